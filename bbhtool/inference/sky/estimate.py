"""A sky map from a few hundred samples of the posterior.

This is a kernel density estimate with a parametric start (Hjort and Glad 1995): each sample is
spread over its neighbourhood in proportion to a starting map. The starts are powers of the source
proposal's two parts. Starts and widths are mixed so as to predict held-out samples best, so the
map is as smooth as a start where that start is right, and follows the samples where it is not.
"""

from dataclasses import replace

import numpy as np

from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.sky_grid import Pixels
from bbhtool.detectors.skymap import SkyMap, pixel_area
from bbhtool.inference.sky.proposal import POLARIZED, TEMPERATURES, UNPOLARIZED
from bbhtool.probability import ln_sum, shares
from bbhtool.series import Array

STARTS = (
    (POLARIZED, TEMPERATURES[POLARIZED]),
    (POLARIZED, 0.7),
    (UNPOLARIZED, TEMPERATURES[UNPOLARIZED]),
    (UNPOLARIZED, 0.7),
    (UNPOLARIZED, 0.2),
)
WIDTHS = (0.7, 0.35)  # of the kernels, over the samples' own scatter; besides an infinite one
ITERATIONS = 40


def estimate(pixels: Pixels, ra: Array, dec: Array, groups: Array) -> Pixels:
    """The ln density on the proposal's `pixels`, given samples of equal weight.

    Samples that share one of the `groups` are not independent, and are held out together.
    """
    ln_areas, at = np.log(pixel_area(pixels.levels)), sky_grid.locate(pixels, ra, dec)
    ln_starts = np.array([power * pixels.values[:, part] for part, power in STARTS])
    starts = np.maximum(shares(ln_starts + ln_areas), 1e-30).astype(np.float32)  # (start, pixel)
    # Delays are linear in the unit vector, so its covariance is thin across a ring.
    vectors = sky_grid.unit_vectors(pixels.ra, pixels.dec)
    scatter = np.cov(vectors[at].T) + np.eye(3) * np.exp(ln_areas[at]).mean() / 6
    places = (vectors - vectors[at].mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(scatter)).T
    lengths = (places**2).sum(axis=-1)
    distances = (lengths[at, None] + lengths - 2 * places[at] @ places.T).astype(np.float32)

    others = (groups[:, None] != groups).astype(np.float32)
    others /= np.maximum(others.sum(axis=0), 1)
    maps, predictions = [starts], [starts[:, at]]
    for width in WIDTHS:
        kernels = 1 / (1 + np.abs(distances) * np.float32(1 / (8 * width**2)))
        kernels = np.square(np.square(kernels))  # Student's, whose tails are heavy
        inverse_norms = 1 / (starts @ kernels.T + 1e-30)
        maps.append(starts * (inverse_norms @ kernels) / len(at))
        predictions.append(starts[:, at] * (inverse_norms @ (kernels[:, at] * others)))
    weights = _stack(np.vstack(predictions).astype(float) + 1e-300, len(np.unique(groups)))
    ln_density = np.log(weights @ np.vstack(maps) + 1e-300) - ln_areas
    return replace(pixels, values=ln_density[:, None])


def _stack(predictions: Array, independent: int) -> Array:
    """The mixture of highest likelihood, by expectation-maximisation.

    The components share one more sample, since the next may lie where none has yet.
    """
    weights = np.full(len(predictions), 1 / len(predictions))
    for _ in range(ITERATIONS):
        counts = independent * weights * (predictions / (weights @ predictions)).mean(axis=-1)
        weights = (counts + 1 / len(weights)) / (independent + 1)
    return weights


def sky_map(tilings: list[Pixels], weights: Array) -> SkyMap:
    """The weighted mean of the modes' maps. Its `most_likely` is still to be found."""
    pixels = sky_grid.mix(tilings, weights) if len(tilings) > 1 else tilings[0]
    density = np.exp(pixels.values[:, 0] - ln_sum(pixels.ln_masses))
    best = Direction(float(pixels.ra[density.argmax()]), float(pixels.dec[density.argmax()]))
    return SkyMap(pixels.levels, pixels.indices, density, best, best)
