"""Evaluate a density on the sky, on HEALPix pixels that are split where the probability is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bbhtool.detectors.skymap import pixel_area
from bbhtool.series import Array

FINEST_LEVEL = 12
DOUBT = 8.0  # in ln density, for pixels 7 degrees wide


@dataclass(frozen=True)
class Pixels:
    """A tiling of the sphere, with what a function gave at each pixel's centre."""

    levels: Array
    indices: Array
    ra: Array
    dec: Array
    values: Array  # (pixel, column); the first column is the log density

    @property
    def ln_masses(self) -> Array:
        return self.values[:, 0] + np.log(pixel_area(self.levels))


@cache
def whole_sky(level: int) -> tuple[Array, Array]:
    """Right ascension and declination of every pixel of one level."""
    count = 12 * 4**level
    return centres(np.full(count, level), np.arange(count))


def centres(levels: Array, indices: Array) -> tuple[Array, Array]:
    from astropy_healpix import healpix_to_lonlat

    ra, dec = healpix_to_lonlat(indices, 2**levels, order="nested")
    return ra.rad, dec.rad


def tile(evaluate: Callable[[Array, Array], Array], level: int) -> Pixels:
    ra, dec = whole_sky(level)
    return Pixels(np.full(len(ra), level), np.arange(len(ra)), ra, dec, evaluate(ra, dec))


def refine(
    pixels: Pixels, evaluate: Callable[[Array, Array], Array], count: int, largest_share: float
) -> Pixels:
    """Split the `count` most probable pixels, until none holds more than `largest_share`."""
    for round_ in range(FINEST_LEVEL):
        masses = pixels.ln_masses
        if round_ and np.exp(masses - masses.max()).sum() > 1 / largest_share:
            break
        # A large pixel's centre can miss a fringe that runs through it, so it gets the benefit
        # of the doubt.
        promise = masses + DOUBT / 2.0 ** (pixels.levels - 3)
        order = np.argsort(np.where(pixels.levels < FINEST_LEVEL, -promise, np.inf), kind="stable")
        split, kept = order[:count], order[count:]
        levels = np.repeat(pixels.levels[split] + 1, 4)
        indices = (4 * pixels.indices[split, None] + np.arange(4)).ravel()
        ra, dec = centres(levels, indices)
        old = (pixels.levels, pixels.indices, pixels.ra, pixels.dec, pixels.values)
        new = (levels, indices, ra, dec, evaluate(ra, dec))
        pixels = Pixels(*(np.concatenate([a[kept], b]) for a, b in zip(old, new, strict=True)))
    return pixels
