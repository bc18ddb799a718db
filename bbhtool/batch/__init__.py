"""Many events, here or on a cluster."""
