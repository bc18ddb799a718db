"""Binaries from LAL on the grid of `segments`."""

from dataclasses import replace

import lal
import lalsimulation
import numpy as np
from scipy.interpolate import CubicSpline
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
    """h+ and hx of IMRPhenomTPHM, with its higher harmonics. No prior was tuned on it."""
    heavy, fast = mass / (1 + ratio) * lal.MSUN_SI, replace(GRID, rate=4096.0, size=8192)
    waves = lalsimulation.SimInspiralChooseTDWaveform(
        heavy, heavy * ratio, *spins, 1e25, inclination, phase, 0, 0, 0,
        1 / fast.rate, 900 / mass, 20, None, lalsimulation.IMRPhenomTPHM,
    )  # fmt: skip
    times = float(waves[0].epoch) + np.arange(waves[0].data.length) / fast.rate
    series = [CubicSpline(times, wave.data.data, extrapolate=False)(fast.times) for wave in waves]
    fade = np.sin(np.pi / 2 * np.clip((fast.times - GRID.start) / 0.3, 0, 1)) ** 2
    return fast.to_spectrum(np.nan_to_num(series) * fade)[:, : len(GRID.frequencies)]
