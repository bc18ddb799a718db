"""Flat and Gaussian priors on a fixed basis, whose posteriors have a closed form."""
