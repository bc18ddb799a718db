"""The `chirp` prior: a carrier, the structure around it, and the binaries that it expects."""
