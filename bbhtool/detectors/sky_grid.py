"""Evaluate a density on the sky, on HEALPix pixels that are split where the probability is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bbhtool.detectors.skymap import pixel_area
from bbhtool.probability import ln_sum
from bbhtool.series import Array

FINEST_LEVEL = 12
MOST_ROUNDS = 16
FRINGES = 6.0  # a sharpness that every map has, from the antenna patterns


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


def locate(pixels: Pixels, ra: Array, dec: Array) -> Array:
    """The row of the pixel that holds each direction."""
    from astropy import units
    from astropy_healpix import lonlat_to_healpix

    firsts = pixels.indices * 4 ** (FINEST_LEVEL - pixels.levels.astype(np.int64))
    wanted = lonlat_to_healpix(ra * units.rad, dec * units.rad, 2**FINEST_LEVEL, order="nested")
    order = np.argsort(firsts)
    return order[np.searchsorted(firsts[order], wanted, side="right") - 1]


def unit_vectors(ra: Array, dec: Array) -> Array:
    """In equatorial coordinates, along a last axis."""
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def turned(ra: Array, dec: Array, axes: Array, angles: Array) -> tuple[Array, Array]:
    """Each direction, rotated about an axis of its own by Rodrigues' formula."""
    old, axes = unit_vectors(ra, dec), axes / np.linalg.norm(axes, axis=-1, keepdims=True)
    along = axes * (axes * old).sum(axis=-1, keepdims=True)
    new = (
        along
        + (old - along) * np.cos(angles)[:, None]
        + np.cross(axes, old) * np.sin(angles)[:, None]
    )
    return np.arctan2(new[:, 1], new[:, 0]) % (2 * np.pi), np.arcsin(new[:, 2].clip(-1, 1))


def tile(evaluate: Callable[[Array, Array], Array], level: int) -> Pixels:
    ra, dec = whole_sky(level)
    return Pixels(np.full(len(ra), level), np.arange(len(ra)), ra, dec, evaluate(ra, dec))


def refine(
    pixels: Pixels,
    evaluate: Callable[[Array, Array], Array],
    count: int,
    largest_share: float,
    sharpness: float = 0.0,
    column: int = 0,
) -> Pixels:
    """Split `count` pixels at a time, until none may hold more than `largest_share`.

    Over θ radians the ln density may fall by (`sharpness` θ)², so a large pixel's centre can miss a
    ring that runs through it, and it gets the benefit of that doubt. `column` holds the density.
    """
    for _ in range(MOST_ROUNDS):
        areas, ln_density = pixel_area(pixels.levels), pixels.values[:, column]
        drop = ln_density.max() - ln_density
        doubt = np.sqrt(areas) * (sharpness / 2 + FRINGES)
        hopes = np.log(areas) - np.maximum(np.sqrt(drop) - doubt, 0) ** 2
        hopes[pixels.levels >= FINEST_LEVEL] = -np.inf
        if hopes.max() < np.log(largest_share * areas @ np.exp(-drop)):
            break
        order = np.argsort(1e-6 * drop - hopes, kind="stable")
        split, kept = order[:count], order[count:]
        levels = np.repeat(pixels.levels[split] + 1, 4)
        indices = (4 * pixels.indices[split, None] + np.arange(4)).ravel()
        ra, dec = centres(levels, indices)
        old = (pixels.levels, pixels.indices, pixels.ra, pixels.dec, pixels.values)
        new = (levels, indices, ra, dec, evaluate(ra, dec))
        pixels = Pixels(*(np.concatenate([a[kept], b]) for a, b in zip(old, new, strict=True)))
    return pixels


def mix(tilings: list[Pixels], weights: Array) -> Pixels:
    """The weighted mean of densities, each normalised, on the finest of their pixels."""
    firsts = [one.indices * 4 ** (FINEST_LEVEL - one.levels.astype(np.int64)) for one in tilings]
    starts = np.unique(np.concatenate(firsts))
    sizes = np.diff(starts, append=12 * 4**FINEST_LEVEL)
    levels = FINEST_LEVEL - np.rint(np.log2(sizes) / 2).astype(int)
    parts = []
    for one, first, weight in zip(tilings, firsts, weights, strict=True):
        order = np.argsort(first)
        rows = order[np.searchsorted(first[order], starts, side="right") - 1]
        parts.append(one.values[rows, 0] - ln_sum(one.ln_masses) + np.log(weight))
    indices = starts // sizes
    return Pixels(levels, indices, *centres(levels, indices), ln_sum(np.array(parts), 0)[:, None])
