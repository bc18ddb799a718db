"""Where a ground detector's spectrum is noise, and where a filter has taken the noise away.

A detector's noise is a basin: it rises to a wall at low frequency, and gently at high frequency.
A filtered spectrum dips far below that, and whatever trusts the dip sees a better detector than
any that exists.
"""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.series import Array, Interval, NoiseCurve

BUCKET = (100.0, 300.0)  # Hz: near the best sensitivity of every ground detector
BELOW_ANY_DETECTOR = 1e-51  # 1/Hz: Cosmic Explorer's design reaches 4e-50
WALL = 30.0  # how far the spectrum must fall under its wall's top, to count as filtered
STEEP = 8.0  # slope of ln S against ln f that a filter's edge exceeds, and a basin's side does not
LOWEST_LINE = 25.0  # Hz: a lower peak may be the wall of high-passed data
NOTCH = 30.0  # depth under the neighbouring level


@dataclass(frozen=True)
class PassBand:
    """The frequencies, in Hz, that no filter has removed: `band` less the `holes`."""

    band: Interval
    holes: tuple[Interval, ...] = ()


def log_samples(curve: NoiseCurve, band: Interval) -> tuple[Array, Array]:
    """Frequencies evenly spaced in the logarithm, and the curve there."""
    low, high = np.clip(band, *curve.band)
    frequencies = np.geomspace(low, high, 202)[1:-1]
    return frequencies, curve.at(frequencies)


def without_lines(curve: NoiseCurve) -> NoiseCurve:
    """A running median over ±6% in frequency, which also bridges the curve's holes."""
    known = np.isfinite(curve.psd)
    low, high = np.log(curve.band)
    nodes = np.linspace(low, high, max(2, round(500 * (high - low))))
    levels = np.interp(nodes, np.log(curve.frequencies[known]), np.log(curve.psd[known]))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(levels, 30, "reflect"), 61)
    return NoiseCurve(curve.name, np.exp(nodes), np.exp(np.median(windows, axis=1)))


def reaches_bucket(curve: NoiseCurve) -> bool:
    """Whether the curve covers enough of the bucket to be judged as a ground detector's."""
    return curve.band[0] < BUCKET[0] and curve.band[1] > 2 * BUCKET[0]


def pass_band(continuum: NoiseCurve, band: Interval) -> PassBand:
    """The part of `band` in which a spectrum without lines is a detector's noise."""
    if not reaches_bucket(continuum) or (floor := _floor(continuum)) is None:
        return PassBand(band)
    span = min(band[0], BUCKET[0]), max(band[1], BUCKET[1])
    frequencies, levels = log_samples(continuum, span)
    low, high = band
    below = np.flatnonzero(frequencies < BUCKET[0])
    if len(below):
        wall = int(levels[below].argmax())
        while (foot := _foot_of_line(frequencies, levels, wall, floor)) is not None:
            wall = int(levels[: foot + 1].argmax())
        if levels[: wall + 1].min() < levels[wall] / WALL:
            low = max(low, float(frequencies[wall]))
    slopes = np.abs(np.gradient(np.log(levels), np.log(frequencies)))
    holes = []
    for first, stop in find_runs(levels < floor / 2):
        depth = floor / levels[first:stop].min()
        if stop == len(levels):
            if depth > 100 and first > 0:
                high = min(high, float(frequencies[first - 1]))
        elif depth > 10 and first == 0:
            shoulder = stop + (int(levels[below[stop:]].argmax()) if stop < len(below) else 0)
            low = max(low, float(frequencies[shoulder]))
        elif depth > 10 and slopes[(first + stop) // 2 : stop + 1].max() > STEEP:
            holes.append((float(frequencies[first - 1]), float(frequencies[stop])))
    return PassBand((low, high), tuple(each for each in holes if each[1] > low and each[0] < high))


def without_filtered(curve: NoiseCurve) -> NoiseCurve:
    """A curve that may have been measured, with no information wherever it is not noise."""
    if not reaches_bucket(curve):
        return curve
    smooth = without_lines(curve)
    passed = pass_band(smooth, curve.band)
    frequencies = curve.frequencies
    removed = (frequencies < passed.band[0]) | (frequencies > passed.band[1])
    depths = smooth.at(np.clip(frequencies, *smooth.band)) / curve.psd
    # One low sample is the scatter of a short average. A notch has flanks.
    for first, stop in find_runs(np.isfinite(depths) & (depths > 2)):
        removed[first:stop] |= stop - first > 2 and depths[first:stop].max() > NOTCH
    trimmed = with_holes(replace(curve, psd=np.where(removed, np.inf, curve.psd)), passed.holes)
    return trimmed if np.isfinite(trimmed.psd).sum() > 1 else curve


def with_holes(curve: NoiseCurve, holes: tuple[Interval, ...]) -> NoiseCurve:
    """The curve with no information in `holes`, however coarsely it is sampled."""
    if not holes:
        return curve
    edges = np.clip(np.ravel(holes), *curve.band)
    frequencies = np.union1d(curve.frequencies, [*edges, *edges.reshape(-1, 2).mean(axis=1)])
    psd = curve.at(frequencies)
    for low, high in holes:
        psd[(frequencies > low) & (frequencies < high)] = np.inf
    return replace(curve, frequencies=frequencies, psd=psd)


def _foot_of_line(frequencies: Array, levels: Array, peak: int, floor: float) -> int | None:
    """Where the skirt of a strong line at `peak` ends below it. None if that is no line.

    Under a filtered wall the spectrum goes on falling. Under a line it levels off, near its level
    on the other side.
    """
    if frequencies[peak] < LOWEST_LINE:
        return None
    lower = levels[np.searchsorted(frequencies, frequencies[:peak] / 1.1)]
    level = (lower > levels[:peak] / 1.5) & (frequencies[:peak] > 1.05 * frequencies[0])
    feet = np.flatnonzero(level & (levels[:peak] < levels[peak] / WALL))
    if not len(feet):
        return None
    foot = int(feet[-1])
    beyond = levels[peak : peak + 2 * (peak - foot) + 1].min()
    return foot if levels[foot] > max(floor / 2, beyond / 10) else None


def _floor(continuum: NoiseCurve) -> float | None:
    """The level of the bucket, or of what a filter has left beside it."""
    for band, fewest, deepest in (BUCKET, 100, 100), ((40.0, np.inf), 5, 1000):
        levels = log_samples(continuum, band)[1]
        levels = levels[np.isfinite(levels) & (levels > BELOW_ANY_DETECTOR)]
        if len(levels) > fewest:
            return float(np.quantile(levels[levels > np.quantile(levels, 0.9) / deepest], 0.25))
    return None
