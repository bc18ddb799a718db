"""A simulation scaled to a mass and laid on the data's grid."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bbhtool.arrays import smooth_step
from bbhtool.data.layout import time_doubt
from bbhtool.data.segment import Grid, Segment
from bbhtool.errors import InputError
from bbhtool.series import Array, Interval
from bbhtool.simulations.waveform import Waveform
from bbhtool.units import RINGDOWN_FREQUENCY, SOLAR_MASS

_COARSEST_STEP = 4.0  # M: a ringdown sampled less often would alias


def mass_range(segment: Segment) -> Interval:
    """The masses, in solar masses, whose merger falls in the band."""
    low, high = segment.band
    mass_at_one_hertz = RINGDOWN_FREQUENCY / SOLAR_MASS
    return mass_at_one_hertz / (2 * high), mass_at_one_hertz / (1.5 * low)


def default_window(mass: float | None) -> Interval:
    """Where the peak is sought: twice as far from --time as it should be."""
    reach = 2 * time_doubt(mass)
    return -reach, reach


def lags_in(grid: Grid, window: Interval) -> Array:
    """The whole numbers of samples from the grid's reference that lie in `window`."""
    first, last = max(window[0], grid.times[0]), min(window[1], grid.times[-1])
    if first > last:
        raise InputError("--window lies outside the data. It counts seconds from --time.")
    return np.arange(int(np.floor(first * grid.rate)), int(np.ceil(last * grid.rate)) + 1)


def spectra_at(waves: Sequence[Waveform], segment: Segment, mass: float, peak_time: float) -> Array:
    """Spectra of the waves at `mass` M☉, with their time `peak_time` at the grid's reference.

    The waves share their times, and must be tapered already. What would come before the
    segment's start is faded out. The scale is arbitrary.
    """
    grid, seconds = segment.grid, mass * SOLAR_MASS
    factor = int(np.ceil(1 / (_COARSEST_STEP * seconds * grid.rate)))
    step = 1 / (factor * grid.rate)
    earliest = max(grid.start, min(start for start, _ in segment.valid))
    start, end = (np.array(waves[0].span) - peak_time) * seconds
    indices = np.arange(
        int(np.ceil(max(start, earliest) / step)), int(min(end, grid.times[-1]) / step) + 1
    )
    fade = (
        smooth_step((indices * step - earliest) / (-0.1 * earliest)) if start < earliest < 0 else 1
    )
    series = np.zeros((len(waves), factor * grid.size), complex)
    for row, wave in zip(series, waves, strict=True):
        row[indices] = wave.at(peak_time + indices * step / seconds) * fade
    return fft.fft(series, overwrite_x=True)[:, : len(grid.frequencies)] * (step / 2)
