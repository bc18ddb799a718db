"""The `burst` prior: a cluster of wavelets, averaged over their number and shapes."""
