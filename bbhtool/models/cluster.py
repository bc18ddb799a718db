"""The prior on a set of wavelets: any shape, and likelier near one another.

Wavelets form random trees. Each has a Poisson number of children, near its track. A prior says
only where roots lie, and whether there is one or any number. The density sums over all trees, by
the matrix-tree theorem, so it is normalised and no wavelet is special.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bbhtool.models.region import Region
from bbhtool.models.wavelets import BEND, CHIRP, FREQUENCY, HALO, TIME, VARIANCE, WIDTH, lag
from bbhtool.probability import ln_logistic, ln_normal
from bbhtool.series import Array, Interval

TYPICAL_WIDTH, WIDTH_SCATTER = 0.3, 0.9  # σ is log-normal
WIDTH_RANGE = (0.005, 1.6)
STRETCH_SCATTER = 1.8  # asinh(β σ²) is normal: the length over that of an unchirped wavelet
BEND_SCATTER, BEND_LIMIT = 1.5, 4.0
# Logistic in the logarithm, with the tail of sources that fill space.
TYPICAL_VARIANCE, VARIANCE_SCATTER = 20.0, 2 / 3
FREQUENCY_SCATTER = 0.35  # of ln f0 about the parent's, logistic
MEAN_CHILDREN = 0.4
TIME_SCATTER = 1.5  # Cauchy about the parent's track, in the two wavelets' lengths


@dataclass(frozen=True)
class ClusterPrior(ABC):
    """What a prior made of wavelets must say. Parameters have shape (..., wavelet, 6 or 7)."""

    region: Region
    times: Interval  # where wavelets may be centred
    highest: float = np.inf  # Hz: where the data at hand ends, if that is inside the band
    most_wavelets: int = 120

    one_tree: ClassVar[bool]
    chirped_below: ClassVar[float]  # times the lowest frequency: where chirps are worth a search

    @abstractmethod
    def root_rate(self, times: Array) -> Array:
        """The expected number of roots per second."""

    def roots(self, parameters: Array) -> Array:
        """The same per unit of ln f too."""
        low, high = self.region.band
        return self.root_rate(parameters[..., TIME]) / np.log(high / low) + 1e-30

    def ln_density(self, parameters: Array, active: Array, roots: Array | None = None) -> Array:
        """Of the `active` wavelets, in any order. `roots` may replace the prior's own."""
        edges = links(parameters) * (active[..., :, None] & active[..., None, :])
        roots, laplacian = (self.roots(parameters) if roots is None else roots) * active, -edges
        diagonal = np.einsum("...ii->...i", laplacian)
        diagonal[...] = edges.sum(axis=-1) + ~active
        if self.one_tree:
            first = np.arange(active.shape[-1]) == active.argmax(axis=-1)[..., None]
            laplacian = np.where(first[..., None, :], roots[..., None], laplacian)
        else:
            diagonal += roots
        own = np.where(self.allows(parameters), ln_own(parameters) - MEAN_CHILDREN, -np.inf)
        return np.linalg.slogdet(laplacian)[1] + np.where(active, own, 0).sum(axis=-1)

    def place_density(self, wavelets: Array, known: Array) -> Array:
        """The expected number of `wavelets` per unit of t and ln f, beside those `known`."""
        children = MEAN_CHILDREN * link(wavelets[:, None], known).sum(axis=-1) + 1e-30
        return children + (0 if self.one_tree and len(known) else self.roots(wavelets))

    def allows(self, parameters: Array) -> Array:
        low, high = self.limits
        return ((parameters[..., :HALO] >= low) & (parameters[..., :HALO] <= high)).all(axis=-1)

    @cached_property
    def limits(self) -> Array:
        """The lowest and the highest parameters."""
        low, high = self.region.band
        band = np.log([low, min(high, self.highest)])
        bends = (-BEND_LIMIT, BEND_LIMIT)
        return np.array([self.times, band, np.log(WIDTH_RANGE), (-1e6, 1e6), bends, (-10, 30)]).T


def ln_own(parameters: Array) -> Array:
    """The density of the parameters that do not depend on other wavelets."""
    ln_width = parameters[..., WIDTH]
    stretch = parameters[..., CHIRP] * np.exp(2 * ln_width)
    normal = (
        ((ln_width - np.log(TYPICAL_WIDTH)) / WIDTH_SCATTER) ** 2
        + (np.arcsinh(stretch) / STRETCH_SCATTER) ** 2
        + (parameters[..., BEND] / BEND_SCATTER) ** 2
        + np.log1p(stretch**2)
    )
    constant = np.log((2 * np.pi) ** 1.5 * WIDTH_SCATTER * STRETCH_SCATTER * BEND_SCATTER)
    loudness = ln_logistic(parameters[..., VARIANCE] - np.log(TYPICAL_VARIANCE), VARIANCE_SCATTER)
    halo = ln_normal(parameters[..., HALO:]).sum(axis=-1)
    return 2 * ln_width - normal / 2 - constant + loudness + halo


def stiffness(parameters: Array) -> Array:
    """The prior's rough precision (..., 5) for each of a wavelet's shape parameters."""
    width, frequency = np.exp(parameters[..., WIDTH]), np.exp(parameters[..., FREQUENCY])
    result = np.empty((*width.shape, 5))
    result[..., TIME] = (frequency * width / 2) ** 2
    result[..., FREQUENCY] = 1 / (2 * FREQUENCY_SCATTER) ** 2
    result[..., WIDTH] = 1 / WIDTH_SCATTER**2
    result[..., CHIRP] = (
        width**4 / (1 + (parameters[..., CHIRP] * width**2) ** 2) / STRETCH_SCATTER**2
    )
    result[..., BEND] = 1 / BEND_SCATTER**2
    return result


def links(parameters: Array) -> Array:
    """The expected children (..., child, parent) per unit of t and ln f, at each wavelet."""
    density = MEAN_CHILDREN * link(parameters[..., :, None, :], parameters[..., None, :, :]) + 1e-30
    np.einsum("...ii->...i", density)[...] = 0
    return density


def link(children: Array, parents: Array) -> Array:
    """The density of children's times and ln frequencies, given their parents."""
    centre, scale = _expected_time(children, parents)
    fall = np.exp(np.abs(children[..., FREQUENCY] - parents[..., FREQUENCY]) / -FREQUENCY_SCATTER)
    near = fall / (1 + fall) ** 2 / (np.pi * FREQUENCY_SCATTER)
    return near * scale / (scale**2 + (children[..., TIME] - centre) ** 2)


def draw_shapes(count: int, rng: np.random.Generator) -> Array:
    """Wavelets (count, 7) from `ln_own`, whose time and frequency are still to be set."""
    shapes, normal = np.zeros((count, 7)), rng.standard_normal((4, count))
    shapes[:, WIDTH] = np.log(TYPICAL_WIDTH) + WIDTH_SCATTER * normal[0]
    shapes[:, CHIRP] = np.sinh(STRETCH_SCATTER * normal[1]) * np.exp(-2 * shapes[:, WIDTH])
    shapes[:, BEND], shapes[:, HALO] = BEND_SCATTER * normal[2], normal[3]
    shapes[:, VARIANCE] = np.log(TYPICAL_VARIANCE) + VARIANCE_SCATTER * rng.logistic(size=count)
    return shapes


def draw_children(parents: Array, rng: np.random.Generator) -> Array:
    """One child for each row of `parents`, from `link` times `ln_own`."""
    count = len(parents)
    children = draw_shapes(count, rng)
    children[:, FREQUENCY] = parents[:, FREQUENCY] + FREQUENCY_SCATTER * rng.logistic(size=count)
    centre, scale = _expected_time(children, parents)
    children[:, TIME] = centre + scale * rng.standard_cauchy(count)
    return children


def _expected_time(children: Array, parents: Array) -> tuple[Array, Array]:
    reach = 2 * np.exp(parents[..., WIDTH])
    offset = np.minimum(
        np.maximum(children[..., FREQUENCY] - parents[..., FREQUENCY], -reach), reach
    )
    along = lag(parents, offset)
    lengths = sum(
        np.exp(-2 * (one[..., FREQUENCY] + one[..., WIDTH])) for one in (children, parents)
    )
    scale = np.sqrt(lengths * (TIME_SCATTER / (2 * np.pi)) ** 2 + (0.3 * along) ** 2)
    return parents[..., TIME] + along, scale
