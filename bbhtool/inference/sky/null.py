"""The maximum-likelihood direction (A25): where the energy that no wave explains (A23) is least."""

import numpy as np

from bbhtool.arrays import phasor, squared, taper
from bbhtool.data.segment import Segment
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.models.linear.extent import Extent
from bbhtool.series import Array

SPLIT, LARGEST_SHARE = 40, 0.05


def least_null(segment: Segment, network: Network, extent: Extent) -> Direction:
    """For three sites or more, and the data in `extent` or within the light travel time of it."""
    reach = network.light_times.max()
    (start, end), long = extent.window, segment.grid
    grid = long.around((start - 2 * reach, end + 2 * reach))
    series = long.to_sigmas(segment.whitened)[:, long.samples_of(grid)]
    series *= taper(grid.times, (start - reach / 2, end + reach / 2), (start - reach, end + reach))
    inside = slice(*np.searchsorted(grid.frequencies, extent.band))
    frequencies, weight = grid.frequencies[inside], segment.weight_on(grid)[:, inside]
    weight = (weight / weight.max()).astype(np.float32)
    matched = (grid.from_sigmas(series)[:, inside] * weight).astype(np.complex64)

    def explained(ra: Array, dec: Array) -> Array:
        """Half the SNR² of the best wave from each direction: ln L, up to a constant."""
        patterns = network.patterns(ra, dec).astype(np.float32)
        phases = np.multiply.outer(-2 * np.pi * network.delays(ra, dec), frequencies)
        aligned = (phasor(phases.astype(np.float32)) * matched).view(np.float32)
        plus, cross = (patterns.swapaxes(1, 2) @ aligned).view(np.complex64).swapaxes(0, 1)
        first, both, second = (
            (patterns[..., a] * patterns[..., b]) @ weight**2 for a, b in ((0, 0), (0, 1), (1, 1))
        )
        slope = both / (first + 1e-12)
        rest = second - slope * both + 1e-6 * second + 1e-12
        fit = squared(plus) / (first + 1e-12) + squared(cross - slope * plus) / rest
        return fit.sum(axis=-1, dtype=float)[:, None] / 2

    pixels = sky_grid.refine(sky_grid.tile(explained, 4), explained, SPLIT, LARGEST_SHARE)
    best = pixels.values[:, 0].argmax()
    return Direction(float(pixels.ra[best]), float(pixels.dec[best]))
