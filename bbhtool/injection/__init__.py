"""Data with a known signal in it: sources, simulated noise, and the sum of the two."""
