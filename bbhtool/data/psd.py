"""The noise spectrum of data that may hold a signal, glitches and gaps.

An error of relative variance ε in the PSD wastes a share ε of every SNR² and inflates false
alarms. So periodograms are averaged by their mean, which scatters half as much as their median,
outliers are cut beforehand, and the continuum is smoothed between the lines.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from bbhtool.arrays import squared
from bbhtool.data.prediction import KAISER_SHAPE, kaiser
from bbhtool.series import Array, Interval, NoiseCurve

FEWEST_AVERAGES = 6.0
LEAKY_BINS = 7  # the lowest bins of a periodogram hold leakage, not noise
BLOCK = 16  # frequency bins that are cut together from a periodogram
OUTLIER = 3.0  # times the median: a block of Gaussian noise passes it once in 10^4
SMOOTHING = 0.04  # half-width of the continuum's window, as a share of the frequency
FEWEST_BINS = 6  # and its least half-width
FALSE_LINES = 3e-4  # per bin
# Hann windows: the span of data, in window lengths, and the width in bins, of one independent value
INDEPENDENT_SPAN = 0.52
INDEPENDENT_BINS = 1.94
KAISER_BINS = 6  # half-width of the Kaiser window's main lobe
STRONG_LINE = 1e4  # range of the PSD across that lobe
LEAKAGE = 3.0  # Hann's estimate over Kaiser's, which the scatter of noise seldom reaches


@dataclass(frozen=True)
class PsdEstimate:
    """An estimated PSD, and the smooth floor under its lines."""

    curve: NoiseCurve
    continuum: NoiseCurve
    band: Interval  # where they can be trusted


def estimate_psd(
    values: Array, rate: float, runs: Array, lengths: Sequence[int]
) -> PsdEstimate | None:
    """The one-sided PSD of the `runs` of `values`, or None where they are too short.

    It uses the first of the periodogram `lengths`, in samples, that leaves enough averages.
    """
    for length in lengths:
        starts, averages = tile(runs, length)
        if averages >= FEWEST_AVERAGES:
            break
    else:
        return None
    # Second differences flatten the low-frequency wall, which would leak past any window.
    bends = np.pad(np.diff(values, 2), 1)
    gain = (2 * np.sin(np.pi * np.arange(1, length // 2 + 1) / length)) ** 4

    def average(window: Array | None) -> Array:
        spectra = windowed_spectra(bends, starts, length, window)
        power = squared(spectra[:, 1:]) * (2 / rate / gain)
        power[:, -1] = power[:, -2]  # the Nyquist bin has half the degrees of freedom
        return np.maximum(_mean_without_outliers(power), 1e-30 * power.max() + 1e-300)

    mean = _without_leakage(average(None), average(kaiser(length)))
    continuum, lines = _separate_lines(mean, averages)
    frequencies = fft.rfftfreq(length, 1 / rate)[1:]
    psd = np.where(lines, np.maximum(mean, continuum), continuum)
    band = float(frequencies[min(LEAKY_BINS, len(psd) - 1)]), rate / 2
    return PsdEstimate(
        NoiseCurve("estimated", frequencies, psd),
        NoiseCurve("continuum", frequencies, continuum),
        band,
    )


def with_resolved_lines(curve: NoiseCurve, duration: float) -> NoiseCurve:
    """A curve whose strongest lines are as wide as periodograms of `duration` seconds show them.

    Finite data spreads a line that far, and would leak past a narrower notch.
    """
    frequencies, psd, reach = curve.frequencies, curve.psd, KAISER_BINS / duration
    level = np.maximum(curve.at(frequencies - reach), curve.at(frequencies + reach))
    strong = np.isfinite(psd) & (psd > STRONG_LINE * level)
    if not strong.any():
        return curve
    step, half = 1 / (4 * duration), 4 * (KAISER_BINS + 2)
    bins = np.round(frequencies[strong] / step).astype(int)
    power = np.bincount(bins, (psd * np.gradient(frequencies))[strong])
    # The main lobe of a Kaiser window is close to a Gaussian.
    lobe = np.exp(-((np.pi * np.arange(-half, half + 1) / 4) ** 2) / KAISER_SHAPE)
    skirts = np.convolve(power, lobe / (lobe.sum() * step))[half:]
    mesh = step * np.arange(len(skirts))
    added = mesh[(skirts > 0) & (mesh > frequencies[0]) & (mesh < frequencies[-1])]
    nodes = np.union1d(frequencies, added)
    widened = np.exp(np.interp(nodes, mesh, np.log(skirts + 1e-300), right=-np.inf))
    return replace(curve, frequencies=nodes, psd=np.maximum(curve.at(nodes), widened))


def tile(runs: Array, length: int) -> tuple[Array, float]:
    """Starts of windows that overlap by about 3/4, and how many independent ones they are worth."""
    starts, averages = [np.zeros(0, int)], 0.0
    for first, last in runs:
        if (spare := last - first - length) >= 0:
            count = 1 + round(4 * spare / length)
            starts.append(np.linspace(first, first + spare, count).round().astype(int))
            averages += 1 + spare / (INDEPENDENT_SPAN * length)
    return np.concatenate(starts), averages


def windowed_spectra(
    values: Array, starts: Array, length: int, window: Array | None = None
) -> Array:
    """Transforms, one a row, in which unit white noise has a mean square of one. Default: Hann."""
    window = np.hanning(length + 1)[:-1] if window is None else window
    pieces = np.lib.stride_tricks.sliding_window_view(values, length)[starts]
    return fft.rfft(pieces * (window / np.linalg.norm(window)))


def column_medians(values: Array) -> Array:
    """np.median along the first axis. A vectorised sort is several times faster than its search."""
    ranked = np.sort(values, axis=0)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def running_mean(values: Array, half_widths: Array) -> Array:
    """The mean around each sample, with a half-width of its own, cut off at the ends."""
    index = np.arange(len(values))
    first, last = (
        np.maximum(index - half_widths, 0),
        np.minimum(index + half_widths + 1, len(index)),
    )
    total = np.concatenate([[0], np.cumsum(values)])
    return (total[last] - total[first]) / (last - first)


def _without_leakage(hann: Array, clean: Array) -> Array:
    """The Hann estimate, but the `clean` one of a Kaiser window round the strongest features.

    Hann's sidelobes bury tens of hertz beside them. And a line that falls on a bin has none, which
    leaves a notch too narrow for data of finite length.
    """
    padded = np.pad(clean, KAISER_BINS, "edge")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * KAISER_BINS + 1)
    steep = around.max(axis=1) > STRONG_LINE * around.min(axis=1)
    return np.where(steep | (hann > LEAKAGE * clean), clean, hann)


def _mean_without_outliers(power: Array) -> Array:
    """Average the rows, leaving out the blocks in which a row is far louder than the others."""
    typical = column_medians(power) + 1e-300
    edges = np.arange(0, power.shape[1] - BLOCK + 1, BLOCK)
    widths = np.diff(edges, append=power.shape[1])
    loudness = np.add.reduceat(power / typical, edges, axis=1)
    keep = np.repeat(loudness <= OUTLIER * np.median(loudness, axis=0), widths, axis=1)
    return np.sum(power * keep, axis=0) / keep.sum(axis=0)


def _separate_lines(mean: Array, averages: float) -> tuple[Array, Array]:
    """The continuum, and a mask of the bins that stand above it."""
    bins = np.arange(1, len(mean) + 1)
    half_widths = np.maximum(FEWEST_BINS, SMOOTHING * bins).astype(int)
    # A running median follows the steep low-frequency wall, and ignores lines.
    knots, levels, knot = [], [], 0
    while knot < len(mean):
        half = min(2 * half_widths[knot], knot)
        knots.append(knot)
        levels.append(column_medians(mean[knot - half : knot + half + 1]))
        knot += max(1, half // 4)
    continuum = np.exp(np.interp(bins - 1, knots, np.log(levels)))
    for _ in range(2):
        ratio = mean / continuum
        lines = ratio > _chance_level(averages)
        bumps = running_mean(np.minimum(ratio, 3), np.full(len(mean), 3))
        lines |= bumps > _chance_level(averages * 7 / INDEPENDENT_BINS)
        lines = np.convolve(lines, np.ones(3), "same") > 0
        correction = running_mean(np.where(lines, 1, ratio), half_widths)
        rough = np.log(continuum * correction)
        continuum = np.exp(running_mean(rough, np.minimum(half_widths // 2, bins // 8)))
    return continuum, lines


def _chance_level(averages: float) -> float:
    """The ratio to its expectation that a mean of periodograms passes only by rare chance."""
    return float(special.gammainccinv(averages, FALSE_LINES) / averages)
