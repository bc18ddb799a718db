"""Whitening of data with ends and gaps.

An ordinary whitening filter looks both ways in time, so seconds beside each end are corrupted:
strong lines and the low-frequency wall ring where they are cut off. Here the end of a stretch is
whitened by the causal (minimum-phase) form of the filter, which never sees what is missing, and
its start by the anti-causal form. An all-pass filter then restores the zero phase. That equals
filling what is missing with its expected value, and adds no power.

That cancels the ringing of a cut only in part, and the ringing can be 10⁸ times the noise. So each
stretch is first continued by linear prediction, which leaves little to cancel.
"""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from bbhtool.arrays import find_runs, smooth_step
from bbhtool.data.prediction import extended, reflection_coefficients
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval, NoiseCurve

ROLL_OFF = 8  # power of the frequency with which the filter falls outside the band
FLOOR = 1e-6
# Resampling rings at the Nyquist frequency, so the band stops at this share of it.
USABLE_NYQUIST = 0.99
TOLERANCE = 0.3  # the SNR of the ringing that is left
MAX_STEPS = 60
ORDER = 512  # of the model that predicts past the ends of a stretch
PREDICTED = 2**14  # samples, at most
STOP_BAND = 0.05  # in ln f: nothing passes from further outside the band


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
        # An abrupt end to the cepstrum would echo the start of the data half a grid later.
        cepstrum[1:] *= 2 * smooth_step(2 - 4 * np.arange(1, grid.size) / grid.size)
        self._causal = np.exp(fft.rfft(cepstrum))
        self._phase = self._causal / np.abs(self._causal)
        self._reverse = self._phase.conj() ** 2
        # A supplied curve seldom knows how strong the data is outside the band.
        self._passed = smooth_step(1 - np.abs(np.log(frequencies / inside)) / STOP_BAND)
        self._notches = (inside == frequencies) & np.isinf(curve.at(frequencies))

    def __call__(self, values: Array, usable: Array) -> Array:
        """The whitened series, which is zero where the data is not `usable`."""
        whitened = np.zeros(len(values))
        if not len(runs := find_runs(usable)):
            return whitened
        first, last = max(runs, key=lambda run: run[1] - run[0])
        model = reflection_coefficients(values[first:last], ORDER)
        for first, last in runs:
            whitened[first:last] = self._whiten_stretch(values[first:last], len(values), model)
        return whitened

    def _whiten_stretch(self, values: Array, size: int, model: Array) -> Array:
        # On the circle of the transform, half of the padding is "after" and half is "before".
        end, turn = len(values), (len(values) + size) // 2

        def past_the_ends(causal: Array) -> Array:
            """What a cut at each end removes from a causally whitened series."""
            backward = fft.irfft(fft.rfft(causal) * self._reverse)
            backward[:turn] = 0
            removed = fft.irfft(fft.rfft(backward) * self._reverse.conj())
            removed[end:turn] = 0
            return removed

        count = min((size - end) // 2, PREDICTED)
        longer = extended(values, model, count)
        longer = np.roll(np.pad(longer, (0, size - len(longer))), -count)
        series = fft.irfft(fft.rfft(longer) * self._causal * self._passed)
        series[end:turn] = 0
        # In a short stretch each end rings as far as the other, so both are solved for together.
        ringing = past_the_ends(series)
        operator = LinearOperator((size, size), past_the_ends, dtype=float)
        series -= cg(operator, ringing, ringing, rtol=0, atol=TOLERANCE, maxiter=MAX_STEPS)[0]
        return fft.irfft(np.where(self._notches, 0, fft.rfft(series) * self._phase.conj()))[:end]
