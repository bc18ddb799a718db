"""Simulated waveforms: conditioning, accuracy, survey and matching."""
