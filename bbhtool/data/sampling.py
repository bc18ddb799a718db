"""Series on and off a grid: stretches and band-limited resampling."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from bbhtool.arrays import find_runs
from bbhtool.data.prediction import extended, reflection_coefficients
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval, Strain

ORDER = 128  # of the model that predicts past the ends of a stretch
PREDICTED = 2048  # samples of the grid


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
    The series is zero where it is not usable.
    """
    offset = strain.start - grid.reference
    first, last = (max(0, int(np.ceil((end - offset) * strain.rate))) for end in span)
    values, offset = strain.values[first:last], offset + first / strain.rate
    series, usable = np.zeros(grid.size), np.zeros(grid.size, bool)
    lost = max(1, round(edge * strain.rate))
    runs = find_runs(np.isfinite(values))
    for first, last in runs[runs[:, 1] - runs[:, 0] >= max(shortest * strain.rate, 2 * lost)]:
        stretch = values[first:last] - values[first:last].mean()
        # A cut or a short taper would spread strong lines to the Nyquist frequency, which rings.
        room = int(grid.duration * strain.rate - len(stretch)) // 2
        count = max(min(round(PREDICTED * strain.rate / grid.rate), room), 0)
        longer = extended(stretch, reflection_coefficients(stretch, ORDER), count)
        spectrum = to_grid(longer, offset + (first - count) / strain.rate, strain.rate, grid)
        start, end = offset + (first + lost) / strain.rate, offset + (last - lost) / strain.rate
        inside = (grid.times >= start) & (grid.times < end)
        series[inside] = grid.to_series(spectrum)[inside]
        usable |= inside
    return series, usable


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
