"""Loud transients in whitened data, away from the event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bbhtool.arrays import find_runs, squared
from bbhtool.data.layout import hull
from bbhtool.data.psd import column_medians, windowed_spectra
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval

TILE_LENGTHS = (1 / 64, 1 / 16, 1 / 4)  # in the layout's unit
THRESHOLD = 60.0  # SNR² of one tile, which Gaussian noise never reaches
# A transient rings the whitening filter at up to this share of its own SNR².
RINGING = 3e-3
RINGING_TIME = 2.5
# The loudest tile at one time has a median SNR² near 12 in noise.
PERSISTENT = 16.0


@dataclass(frozen=True)
class Gate:
    """A transient that was cut out. Times are seconds from the event."""

    detector: str
    time: float
    span: Interval
    snr: float  # of its loudest time-frequency tile


def find_gates(
    detector: str, sigmas: Array, grid: Grid, protected: Interval, unit: float
) -> list[Gate]:
    """Transients outside `protected` that are not the event's own inspiral or tail.

    Those far weaker than a neighbour may be its ringing, and are left for another pass.
    """
    times, tracks = _tracks(sigmas, grid, unit)
    energy = np.max(tracks, axis=0)
    on_source = (times >= protected[0]) & (times <= protected[1])
    left = np.where(on_source, 0, energy)
    peaks = [(0.0, float(energy[on_source].max()))]
    glitches = []
    while left.max() > THRESHOLD:
        peak = int(left.argmax())
        time, loudness = float(times[peak]), float(left[peak])
        extent = find_runs(energy > max(THRESHOLD / 2, RINGING * loudness))
        first, last = next(run for run in extent if run[0] <= peak < run[1])
        left[first:last] = 0
        between = (times > min(time, 0)) & (times < max(time, 0))
        persists = np.median(tracks[-1][between]) > max(PERSISTENT, loudness / 10)
        rings = any(
            abs(time - other) < RINGING_TIME * unit and loudness < RINGING * louder
            for other, louder in peaks
        )
        joined = on_source[first:last].any() and loudness < peaks[0][1]
        if persists or rings or joined:
            continue
        peaks.append((time, loudness))
        start, end = times[first] - unit / 32, times[last - 1] + unit / 32
        span = (start, min(end, protected[0])) if time < 0 else (max(start, protected[1]), end)
        glitches.append(Gate(detector, time, span, float(np.sqrt(loudness))))
    return glitches


def merge_gates(glitches: Sequence[Gate]) -> list[Gate]:
    """One detector's glitches in order of time, with those that touch joined."""
    merged: list[Gate] = []
    for glitch in sorted(glitches, key=lambda glitch: glitch.span):
        if merged and glitch.span[0] <= merged[-1].span[1]:
            loudest = max(merged[-1], glitch, key=lambda glitch: glitch.snr)
            merged[-1] = replace(loudest, span=hull(merged[-1].span, glitch.span))
        else:
            merged.append(glitch)
    return merged


def describe_gates(glitches: Sequence[Gate], reference: float, unit: float) -> list[str]:
    """A warning for each detector, and one for each transient that two detectors share."""
    warnings = []
    for detector in dict.fromkeys(glitch.detector for glitch in glitches):
        own = [
            f"GPS {reference + glitch.time:.2f} ({glitch.time:+.2f} s, SNR over {int(glitch.snr)})"
            for glitch in glitches
            if glitch.detector == detector
        ]
        what, verb = ("A glitch", "was") if len(own) == 1 else (f"{len(own)} glitches", "were")
        close = any(one.detector == detector and abs(one.time) < unit for one in glitches)
        warnings.append(
            f"{what} in {detector} {verb} left out of the PSD and the analysis: {', '.join(own)}."
            + " If that is the event, give its time as --time." * close
        )
    for first, second in combinations(glitches, 2):
        if first.detector != second.detector and abs(first.time - second.time) < unit / 10:
            warnings.append(
                f"{first.detector} and {second.detector} both hold a transient at GPS "
                f"{reference + first.time:.2f}. It may be a wave: try that as --time."
            )
    return warnings


def loud_spans(sigmas: Array, grid: Grid, unit: float) -> list[Interval]:
    """Every stretch with a tile that Gaussian noise would not give, whatever caused it."""
    times, tracks = _tracks(sigmas, grid, unit)
    energy = np.max(tracks, axis=0)
    return [
        (float(times[first] - unit / 32), float(times[last - 1] + unit / 32))
        for first, last in find_runs(energy > THRESHOLD / 2)
        if energy[first:last].max() > THRESHOLD
    ]


def _tracks(sigmas: Array, grid: Grid, unit: float) -> tuple[Array, list[Array]]:
    """Times, and at them the loudest tile of each length."""
    times = grid.times[:: max(1, round(unit * grid.rate / 256))]
    return times, [_loudest_tiles(sigmas, grid, length * unit, times) for length in TILE_LENGTHS]


def _loudest_tiles(sigmas: Array, grid: Grid, seconds: float, times: Array) -> Array:
    """The largest SNR² over frequency, at each of `times`, of tiles that last `seconds`."""
    length = max(8, 4 * round(seconds * grid.rate / 4))
    starts = np.arange(0, grid.size - length + 1, length // 4)
    energy = 2 * squared(windowed_spectra(sigmas, starts, length)[:, 1:-1])
    # A supplied curve may lie under the data's own noise, which is no glitch.
    filled = energy[sigmas[starts + length // 2] != 0]
    if len(filled):
        typical = column_medians(filled[:: 1 + len(filled) // 256]) / (2 * np.log(2))
        energy /= np.where(typical > 1.3, typical, 1)
    return np.interp(times, grid.times[starts + length // 2], energy.max(axis=1))
