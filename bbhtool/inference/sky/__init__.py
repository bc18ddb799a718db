"""Direction and polarization, with the waveform integrated out."""
