"""Measure the gravitational waves of black-hole mergers."""
