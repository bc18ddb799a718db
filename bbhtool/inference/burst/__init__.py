"""Find a burst, and sample its posterior."""
