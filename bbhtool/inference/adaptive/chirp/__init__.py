"""The `chirp` prior: a carrier times a free, slowly varying complex modulation."""
