"""Significance from time slides: how often does the detectors' own noise do as well?"""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.data.segment import Grid, Segment
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.inference import evidence
from bbhtool.inference.posterior import prepare
from bbhtool.models.reconstruction import Hints
from bbhtool.models.region import Region
from bbhtool.series import Array, Progress, no_progress

LENGTH = 8.0  # seconds in each stretch searched, for a ground detector
AFTER = 1.5  # of which this much follows the time searched
SPACING = 5  # between the times searched in one detector, in the region's time scales


@dataclass(frozen=True)
class Slides:
    statistic: float  # of the event
    background: Array  # the same for each slide
    louder: int  # slides that did as well
    false_alarm_probability: float  # (louder + 1) / (slides + 1)


def time_slides(
    segment: Segment,
    network: Network | None,
    method: str,
    hints: Hints,
    count: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Slides:
    """Repeat the search with each detector shifted to a different time away from the event."""
    region = Region.of(segment, hints)
    sigmas = segment.grid.to_sigmas(segment.whitened)

    def search(shifts: Array) -> float:
        cut = _cut(segment, sigmas, shifts, region)
        setting = prepare(cut, network, hints, rng)[0]
        return evidence.weigh(setting, method, no_progress).statistic

    slides = _choose_shifts(segment, sigmas, region, count, rng)
    statistic = search(np.zeros(len(sigmas)))
    background = np.empty(count)
    for index, shifts in enumerate(slides):
        background[index] = search(shifts)
        progress("time slides", (index + 1) / count)
    louder = int((background >= statistic).sum())
    return Slides(statistic, background, louder, (louder + 1) / (count + 1))


def _choose_shifts(
    segment: Segment, sigmas: Array, region: Region, count: int, rng: np.random.Generator
) -> Array:
    """Distinct rows of shifts, no two alike in a row, so that no real wave lines up."""
    grid, (early, late) = segment.grid, region.padded(region.wavelet_times)
    step = SPACING * region.time_scale
    lattice = step * np.arange(np.ceil(grid.start / step), grid.times[-1] // step)
    lattice = lattice[np.abs(lattice) > late - early]
    choices = []
    for row, (start, end) in zip(sigmas, segment.valid, strict=True):
        shifts = lattice[(lattice + early >= start) & (lattice + late <= end)]
        # Gaps and gated glitches hold zeros, which would make the background too quiet.
        held = np.cumsum(row**2)
        local = np.interp(shifts + step / 2, grid.times, held) - np.interp(
            shifts - step / 2, grid.times, held
        )
        choices.append(shifts[local > 0.5 * np.median(local)] if len(shifts) else shifts)
    if all(map(len, choices)):
        trials = np.column_stack([rng.choice(shifts, 30 * count + 100) for shifts in choices])
        trials = np.unique(trials[(np.diff(np.sort(trials), axis=-1) > 0).all(axis=-1)], axis=0)
    else:
        trials = np.empty((0, len(choices)))
    if len(trials) < count:
        raise InputError(
            f"The data around the event allows only {len(trials)} time slides, not {count}. "
            "Give longer files, or lower --slides."
        )
    return rng.permutation(trials)[:count]


def _cut(segment: Segment, sigmas: Array, shifts: Array, region: Region) -> Segment:
    """A short segment in which each detector's time `shifts` has moved to zero."""
    long = segment.grid
    start, end = region.padded(region.wavelet_times)
    start, end = min(start, (AFTER - LENGTH) * region.stretch), max(end, AFTER * region.stretch)
    size = min(2 * round((end - start) * long.rate / 2), long.size)
    first = max(round((start - long.start) * long.rate), 0)
    part = segment.part(Grid(long.reference, long.start + first / long.rate, long.rate, size))
    index = first + np.arange(size) + np.rint(shifts * long.rate).astype(int)[:, None]
    inside = (index >= 0) & (index < long.size)
    series = np.take_along_axis(sigmas, index % long.size, axis=-1) * inside
    valid = tuple(
        (low - shift, high - shift)
        for (low, high), shift in zip(segment.valid, shifts, strict=True)
    )
    return replace(part, whitened=part.grid.from_sigmas(series) * (part.weight > 0), valid=valid)
