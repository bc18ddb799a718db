"""From priors and data to a posterior, and the tests of what it found."""
