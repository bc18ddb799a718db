"""Binaries from LAL on the grid of `segments`."""

import lal
import lalsimulation
import numpy as np
from segments import GRID


def phenom_d(mass, ratio=1.0, spin=0.0):
    """IMRPhenomD, which played no part in choosing the template's form."""
    heavy = mass / (1 + ratio) * lal.MSUN_SI
    wave = lalsimulation.SimInspiralChooseFDWaveform(
        heavy, heavy * ratio, 0, 0, spin, 0, 0, spin, 1e25, 0, 0, 0, 0, 0,
        1 / GRID.duration, 12, GRID.rate / 2, 20, None, lalsimulation.IMRPhenomD,
    )[0].data.data[: len(GRID.frequencies)]  # fmt: skip
    return wave * np.clip((GRID.frequencies - 1500 / mass) / 5, 0, 1)


def precessing(mass, ratio, spins, inclination, phase):
    """h+ and hx of IMRPhenomXPHM, with its higher harmonics."""
    heavy = mass / (1 + ratio) * lal.MSUN_SI
    waves = lalsimulation.SimInspiralChooseFDWaveform(
        heavy, heavy * ratio, *spins, 1e25, inclination, phase, 0, 0, 0,
        1 / GRID.duration, 12, GRID.rate / 2, 20, None, lalsimulation.IMRPhenomXPHM,
    )  # fmt: skip
    waves = np.array([wave.data.data[: len(GRID.frequencies)] for wave in waves])
    return waves * np.clip((GRID.frequencies - 1500 / mass) / 5, 0, 1)
