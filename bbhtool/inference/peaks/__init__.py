"""Find the peaks of the posterior. Whatever is found here is only a place to start sampling."""
