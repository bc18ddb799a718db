"""A probability map on a multi-order HEALPix grid."""

from dataclasses import dataclass

import numpy as np

from bbhtool.detectors.geometry import Direction
from bbhtool.series import Array


@dataclass(frozen=True)
class SkyMap:
    """Nested pixels of mixed sizes that tile the sphere once."""

    levels: Array  # nside = 2**level
    pixels: Array
    density: Array  # probability per steradian
    best: Direction  # the posterior's peak
    most_likely: Direction  # the likelihood's peak (A25)

    @property
    def uniq(self) -> Array:
        """The NUNIQ index of each pixel."""
        return 4 * 4 ** self.levels.astype(np.int64) + self.pixels

    def area(self, probability: float) -> float:
        """Square degrees in the smallest region that holds `probability`."""
        order = np.argsort(-self.density)
        areas = pixel_area(self.levels[order])
        held = np.cumsum(self.density[order] * areas)
        return float(np.interp(probability, held, np.cumsum(areas)) * np.degrees(1) ** 2)

    def credible_level(self, ra: Array, dec: Array) -> Array:
        """The probability in all pixels at least as dense as those at these positions."""
        from astropy import units
        from astropy_healpix import lonlat_to_healpix

        order = np.argsort(-self.density)
        held = np.empty(len(order))
        held[order] = np.cumsum((self.density * pixel_area(self.levels))[order])
        finest = int(self.levels.max())
        firsts = self.pixels * 4 ** (finest - self.levels.astype(np.int64))
        wanted = lonlat_to_healpix(ra * units.rad, dec * units.rad, 2**finest, order="nested")
        by_position = np.argsort(firsts)
        return held[by_position[np.searchsorted(firsts[by_position], wanted, side="right") - 1]]


def pixel_area(levels: Array) -> Array:
    """Steradians."""
    return np.pi / (3 * 4.0**levels)
