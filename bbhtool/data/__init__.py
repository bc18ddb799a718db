"""From strain to noise spectra and whitened data."""
