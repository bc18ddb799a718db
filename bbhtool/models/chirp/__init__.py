"""The `chirp` prior: a template, the structure around it, and the binaries that it expects."""
