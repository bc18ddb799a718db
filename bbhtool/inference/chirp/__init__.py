"""Find a chirp, and sample its posterior."""
