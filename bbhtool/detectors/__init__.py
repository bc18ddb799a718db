"""Geometry, co-located sites and the sky."""
