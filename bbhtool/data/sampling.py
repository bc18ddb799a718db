"""Series on and off a grid: stretches, tapers and band-limited resampling."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bbhtool.arrays import find_runs, smooth_step
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval, Strain


def without(usable: Array, times: Array, holes: Sequence[Interval]) -> Array:
    """The mask with `holes` taken out."""
    usable = usable.copy()
    for start, end in holes:
        usable[np.searchsorted(times, start) : np.searchsorted(times, end)] = False
    return usable


def resample(
    strain: Strain, grid: Grid, span: Interval, edge: float, shortest: float
) -> tuple[Array, Array]:
    """The strain inside `span` on the grid's times, and a mask of the usable samples.

    `edge` seconds are lost at each end of a stretch, and stretches under `shortest` are dropped.
    """
    offset = strain.start - grid.reference
    first, last = (max(0, int(np.ceil((end - offset) * strain.rate))) for end in span)
    values, offset = strain.values[first:last], offset + first / strain.rate
    tapered, usable = np.zeros(len(values)), np.zeros(grid.size, bool)
    count = max(1, round(edge * strain.rate))
    ramp = smooth_step(smooth_step((np.arange(count) + 0.5) / count))
    for first, last in find_runs(np.isfinite(values)):
        if last - first < max(shortest * strain.rate, 2 * count):
            continue
        tapered[first:last] = values[first:last] - values[first:last].mean()
        tapered[first : first + count] *= ramp
        tapered[last - count : last] *= ramp[::-1]
        start, end = offset + (first + count) / strain.rate, offset + (last - count) / strain.rate
        usable |= (grid.times >= start) & (grid.times < end)
    if not usable.any():
        return np.zeros(grid.size), usable
    return grid.to_series(to_grid(tapered, offset, strain.rate, grid)), usable


def to_grid(values: Array, start: float, rate: float, grid: Grid) -> Array:
    """The grid's spectrum of series (last axis) that begin `start` seconds from its reference."""
    count = int(np.searchsorted(grid.frequencies, rate / 2))
    length = grid.duration * rate
    spectrum = np.zeros((*values.shape[:-1], len(grid.frequencies)), complex)
    if abs(length - round(length)) < 1e-6:
        spectrum[..., :count] = fft.rfft(values, round(length))[..., :count]
    else:
        from scipy.signal import czt

        spectrum[..., :count] = czt(values, count, np.exp(-2j * np.pi / length))
    return spectrum * (grid.delay(start) / rate)


def from_grid(spectra: Array, grid: Grid, start: float, rate: float, count: int) -> Array:
    """`count` samples at `rate` from `start` (seconds from the reference) of the grid's spectra."""
    kept = int(np.searchsorted(grid.frequencies, rate / 2))
    shifted = spectra[..., :kept] * grid.delay(-start)[:kept].astype(
        np.result_type(spectra, np.complex64)
    )
    length = grid.duration * rate
    if abs(length - round(length)) < 1e-6:
        return fft.irfft(shifted, round(length))[..., :count] * rate
    from scipy.signal import czt

    shifted[..., 0] /= 2
    return czt(shifted, count, np.exp(2j * np.pi / length)).real * (2 / grid.duration)
