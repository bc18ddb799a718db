"""What a wave may look like, and how the detectors see it."""
