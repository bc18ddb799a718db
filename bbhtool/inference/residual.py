"""Whether whitened data looks like noise, and how much power it holds above noise."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft, special

from bbhtool.data.segment import Grid, Segment
from bbhtool.models.linear.extent import Extent
from bbhtool.series import Array, Interval

FEWEST_BINS = 3.0  # a tile with fewer left to test is skipped
SHORTEST_TILE = 0.05  # half-length in the layout's unit; tiles grow fourfold away from the peak
OCTAVES = 6


def residual_p(
    segment: Segment,
    row: int,
    signal: Array,
    span: Interval,
    peak: float = 0.0,
    unit: float = 1.0,
    deviations: Array | None = None,
    part: Grid | None = None,
) -> float:
    """The chance that noise leaves as loud a residual, in detector `row` less a whitened `signal`.

    One χ² over the whole band would bury a misfit among hundreds of quiet bins. So the span is cut
    into octaves and into times around the `peak`, and the least likely tile is corrected for their
    number. `deviations` are whitened posterior draws less their mean, on the grid or a `part` of
    it: their power in a tile is the number of bins that the fit used up there.
    """
    grid, used = segment.grid, segment.weight[row] > 0
    residual = (segment.whitened[row] - signal) * used
    reaches = SHORTEST_TILE * unit * 4.0 ** np.arange(6)
    edges = np.r_[peak - reaches, peak + reaches]
    # An edge close to an end of the span would leave a sliver.
    edges = edges[(edges > span[0] + reaches[0]) & (edges < span[1] - reaches[0])]
    edges = np.sort(np.r_[span, edges])
    chances = []
    for octave in _octaves(used):
        energies = tile_energies(grid, residual, octave, edges)
        bins = 2 * used[octave].sum() * np.diff(edges) / grid.duration
        left = bins
        if deviations is not None:
            factor = grid.size // (part or grid).size
            coarse = slice(-(-octave.start // factor), -(-octave.stop // factor))
            left = bins - tile_energies(part or grid, deviations, coarse, edges).mean(axis=0)
        # Where the fit took most of a tile, what is left is too uncertain to count on.
        left = np.maximum(left, bins / 4)
        chances += list(special.chdtrc(left, energies)[left >= FEWEST_BINS])
    if not chances:
        return 1.0
    return float(-np.expm1(len(chances) * np.log1p(-min(*chances, 1 - 1e-16))))


def energy_in(grid: Grid, whitened: Array, used: Array, extent: Extent) -> tuple[float, float]:
    """The SNR² of whitened spectra inside `extent`, and its mean for noise.

    `used` is the number of independent noise streams at each frequency.
    """
    first, last = np.searchsorted(grid.frequencies, extent.band)
    energy = tile_energies(grid, whitened, slice(first, last), np.array(extent.window)).sum()
    return float(energy), float(2 * used[first:last].sum() * extent.duration / grid.duration)


def tile_energies(grid: Grid, whitened: Array, frequencies: slice, edges: Array) -> Array:
    """The SNR² of a range of frequencies between successive times, along the last axis."""
    part = whitened[..., frequencies] * grid.origin[frequencies].conj().astype(
        np.result_type(whitened, np.complex64)
    )
    count = fft.next_fast_len(2 * max(part.shape[-1], 1))
    power = np.abs(fft.ifft(part, count, norm="ortho")) ** 2
    times = grid.start + (np.arange(count) - 0.5) * grid.duration / count
    step = grid.duration / count
    covered = np.clip((edges[:, None] - times) / step, 0, 1)
    return power @ np.diff(covered, axis=0).T


def _octaves(used: Array) -> Iterator[slice]:
    first, last = np.flatnonzero(used)[[0, -1]]
    count = int(np.clip(round(np.log2((last + 1) / first)), 1, OCTAVES))
    edges = [first, *((last + 1) >> np.arange(count - 1, -1, -1))]
    return (slice(low, high) for low, high in pairwise(edges))
