"""Sample one mode of the posterior, and estimate its evidence."""
