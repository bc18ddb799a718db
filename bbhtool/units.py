"""Constants that turn geometric units (G = c = 1) into seconds, with LAL's values."""

SPEED_OF_LIGHT = 299_792_458.0  # m/s
SOLAR_MASS = 4.925490947641267e-6  # s
MEGAPARSEC = 3.085677581491367e22 / SPEED_OF_LIGHT  # s

RINGDOWN_FREQUENCY = 0.088
"""M f of a usual remnant's ringing, which turns a total mass into a rough frequency."""
