"""Noise spectra, whitening and the inner product."""
