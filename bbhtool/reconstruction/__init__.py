"""The Gaussian solver and the priors on it."""
