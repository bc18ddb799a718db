"""Glitches away from the event, which are fitted with no wave beside them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.data.event import EventData
from bbhtool.data.segment import Grid
from bbhtool.inference.glitches import GlitchFitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.models.glitch import GlitchPrior
from bbhtool.models.reconstruction import Glitch, Hints
from bbhtool.models.region import Region
from bbhtool.series import Array, Interval

# In the layout's unit: the stretch fitted at once, and its ends, where no glitch is centred.
LENGTH, MARGIN = 8, 1.0


@dataclass(frozen=True)
class RemovedGlitches:
    glitches: tuple[Glitch, ...]
    spectra: Array  # strain (detector, frequency), on the grid of the event's surroundings


def without_distant(event: EventData) -> tuple[EventData, RemovedGlitches]:
    """The event with those outside its segment, or at its very ends, taken out.

    Each detector must still be a site of its own. The surroundings are left as they are.
    """
    wide, grid, unit = event.surroundings, event.segment.grid, event.layout.unit
    first, last = min(span[0] for span in wide.valid), max(span[1] for span in wide.valid)
    outside = (
        (first, grid.start + MARGIN * unit / 2),
        (grid.start + grid.duration - MARGIN * unit / 4, last),
    )
    size = min(2 * round(LENGTH * unit * grid.rate / 2), wide.grid.size)
    spectra, found, left = np.zeros(wide.psd.shape, complex), list[Glitch](), wide
    for times in (
        piece for span in outside for piece in _pieces(span, (LENGTH - 2 * MARGIN) * unit)
    ):
        part = _centred(wide.grid, times, size)
        segment = left.part(part)
        data = NetworkLikelihood.of(segment)
        fitter = GlitchFitter(data, GlitchPrior(Region.of(event.segment, Hints()), times))
        glitches = fitter.fit()
        if any(map(len, glitches)):
            own = fitter.spectra(glitches, data, part.frequencies)
            spectra += wide.grid.from_part(own, part)
            left = replace(wide, whitened=wide.whitened - spectra * wide.weight)
            found += fitter.describe(glitches, wide.detectors)
    if found:
        segment = replace(
            event.segment, whitened=left.part(grid).whitened * (event.segment.weight > 0)
        )
        event = replace(event, segment=segment, by_detector=segment)
    return event, RemovedGlitches(tuple(found), spectra)


def _pieces(span: Interval, longest: float) -> list[Interval]:
    count = max(math.ceil((span[1] - span[0]) / longest), 0)
    edges = np.linspace(*span, count + 1).tolist()
    return [(edges[index], edges[index + 1]) for index in range(count)]


def _centred(grid: Grid, span: Interval, size: int) -> Grid:
    """A part of `grid`, which may wrap round its ends."""
    first = round(((span[0] + span[1]) / 2 - grid.start) * grid.rate - size / 2)
    return Grid(grid.reference, grid.start + first / grid.rate, grid.rate, size)
