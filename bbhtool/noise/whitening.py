"""Resampling and whitening of data with ends and gaps.

An ordinary whitening filter looks both ways in time, so seconds beside each end are corrupted:
strong lines and the low-frequency wall ring where they are cut off. Here the end of a stretch is
whitened by the causal (minimum-phase) form of the filter, which never sees what is missing, and
its start by the anti-causal form. An all-pass filter then restores the zero phase. That equals
filling what is missing with its expected value, and adds no power.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from bbhtool.noise.psd import Run
from bbhtool.noise.segment import Grid
from bbhtool.series import Array, Interval, NoiseCurve, Strain

ROLL_OFF = 8  # power of the frequency with which the filter falls outside the band
FLOOR = 1e-6
# Resampling rings at the Nyquist frequency, so the band stops at this share of it.
USABLE_NYQUIST = 0.99
TOLERANCE = 0.3  # the SNR of the ringing that is left
MAX_STEPS = 60


def find_runs(mask: Array) -> list[Run]:
    """The stretches in which `mask` is true."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(first), int(last)) for first, last in changes.reshape(-1, 2)]


def smooth_step(fraction: Array) -> Array:
    """Rises from 0 to 1 as `fraction` does, with no kink at either end."""
    return np.sin(np.pi / 2 * np.clip(fraction, 0, 1)) ** 2


def resample(
    strain: Strain, grid: Grid, span: Interval, taper: float, shortest: float
) -> tuple[Array, Array]:
    """The strain inside `span` on the grid's times, and a mask of the usable samples.

    `taper` seconds are lost at each end of a stretch, and stretches under `shortest` are dropped.
    """
    offset = strain.start - grid.reference
    first, last = (max(0, int(np.ceil((edge - offset) * strain.rate))) for edge in span)
    values, offset = strain.values[first:last], offset + first / strain.rate
    tapered, usable = np.zeros(len(values)), np.zeros(grid.size, bool)
    count = max(1, round(taper * strain.rate))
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
    spectrum = _transform(tapered, strain.rate, grid) * grid.delay(offset)
    return grid.to_series(spectrum), usable


def _transform(values: Array, rate: float, grid: Grid) -> Array:
    """Strain per hertz on the grid's frequencies, with the phase origin at the first sample."""
    count = int(np.searchsorted(grid.frequencies, rate / 2))
    length = grid.duration * rate
    if abs(length - round(length)) < 1e-6:
        spectrum = fft.rfft(values, round(length))[:count]
    else:
        from scipy.signal import czt

        spectrum = czt(values, count, np.exp(-2j * np.pi / length))
    return np.pad(spectrum, (0, len(grid.frequencies) - count)) / rate


class Whitener:
    """Turns strain on a grid into noise sigmas, inside a band."""

    def __init__(self, grid: Grid, curve: NoiseCurve, band: Interval) -> None:
        frequencies = np.maximum(grid.frequencies, grid.frequencies[1])
        inside = np.clip(frequencies, *band)
        known = np.isfinite(curve.psd)
        # The filter is smooth across the band's edges, which are cut only after whitening.
        # Lines beyond the edges stay notched, or they would ring into the band.
        nodes, levels = np.log(curve.frequencies[known]), np.log(curve.psd[known])
        edge = np.interp(np.log(inside), nodes, levels)
        level = np.clip(
            np.interp(np.log(frequencies), nodes, levels), edge, edge - 2 * np.log(FLOOR)
        )
        fall = np.maximum(-ROLL_OFF * np.abs(np.log(frequencies / inside)), np.log(FLOOR))
        past = (2 * frequencies / grid.rate - USABLE_NYQUIST) / (1 - USABLE_NYQUIST)
        fall += np.log(FLOOR) / 2 * smooth_step(past)
        log_gain = fall - (level + np.log(grid.rate / 2)) / 2
        cepstrum = fft.irfft(log_gain)
        cepstrum[1 : grid.size // 2] *= 2
        cepstrum[grid.size // 2 + 1 :] = 0
        self._causal = np.exp(fft.rfft(cepstrum))
        self._phase = self._causal / np.abs(self._causal)
        self._reverse = self._phase.conj() ** 2
        self._notches = (inside == frequencies) & np.isinf(curve.at(frequencies))

    def __call__(self, values: Array, usable: Array) -> Array:
        """The whitened series, which is zero where the data is not `usable`."""
        whitened = np.zeros(len(values))
        for first, last in find_runs(usable):
            whitened[first:last] = self._whiten_stretch(values[first:last], len(values))
        return whitened

    def _whiten_stretch(self, values: Array, size: int) -> Array:
        # On the circle of the transform, half of the padding is "after" and half is "before".
        end, turn = len(values), (len(values) + size) // 2

        def past_the_ends(causal: Array) -> Array:
            """What a cut at each end removes from a causally whitened series."""
            backward = fft.irfft(fft.rfft(causal) * self._reverse)
            backward[:turn] = 0
            removed = fft.irfft(fft.rfft(backward) * self._reverse.conj())
            removed[end:turn] = 0
            return removed

        series = fft.irfft(fft.rfft(values, size) * self._causal)
        series[end:turn] = 0
        # In a short stretch each end rings as far as the other, so both are solved for together.
        ringing = past_the_ends(series)
        operator = LinearOperator((size, size), past_the_ends, dtype=float)
        series -= cg(operator, ringing, ringing, rtol=0, atol=TOLERANCE, maxiter=MAX_STEPS)[0]
        return fft.irfft(np.where(self._notches, 0, fft.rfft(series) * self._phase.conj()))[:end]


def without(usable: Array, times: Array, holes: Sequence[Interval]) -> Array:
    """The mask with `holes` taken out."""
    usable = usable.copy()
    for start, end in holes:
        usable[np.searchsorted(times, start) : np.searchsorted(times, end)] = False
    return usable
