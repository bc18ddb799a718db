"""The names of the methods, which settings and numerics share."""

SEARCHING = ("auto", "chirp", "burst")  # these find their own window and band
FLAT = ("projection", "bandpass", "gursel-tinto")
METHODS = (*SEARCHING, "gaussian", *FLAT)
