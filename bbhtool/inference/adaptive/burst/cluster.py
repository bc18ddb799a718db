"""The prior on a burst's wavelets: any shape, and likelier near one another.

The wavelets form a random tree. Its root lies near --time, at any frequency. Every other wavelet
lies near the track of its parent. The density sums over all trees, by the matrix-tree theorem,
so it is normalised and no wavelet is special.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbhtool.inference.adaptive.burst.chirplets import (
    BEND,
    CHIRP,
    FREQUENCY,
    TIME,
    VARIANCE,
    WIDTH,
    lag,
)
from bbhtool.inference.adaptive.fit import ln_logistic, ln_student
from bbhtool.inference.adaptive.region import Region
from bbhtool.series import Array, Interval

TYPICAL_WIDTH, WIDTH_SCATTER = 0.3, 0.9  # σ is log-normal
WIDTH_RANGE = (0.005, 1.6)
STRETCH_SCATTER = 1.8  # asinh(β σ²) is normal: the length over that of an unchirped wavelet
BEND_SCATTER, BEND_LIMIT = 1.5, 4.0
TYPICAL_VARIANCE, VARIANCE_SCATTER = 20.0, 2 / 3  # logistic in the logarithm
FREQUENCY_SCATTER = 0.35  # of ln f0 about the parent's, logistic
TIME_SCATTER = 1.5  # Cauchy about the parent's track, in the two wavelets' lengths
ROOT_TAILS = 2.0


@dataclass(frozen=True)
class ClusterPrior:
    region: Region
    times: Interval
    band: Interval
    highest: float = np.inf  # Hz: where the data at hand ends, if that is inside the band

    def ln_density(self, parameters: Array, active: Array) -> Array:
        """Of the number of wavelets and of their parameters (..., wavelet, 6), in order."""
        count = active.sum(axis=-1)
        edges = links(parameters) * (active[..., :, None] & active[..., None, :])
        roots = np.exp(self.ln_root(parameters)) * active
        # A root so unlikely that two never pay turns the sum over forests into one over trees.
        rarity = (
            1e-7
            / np.maximum(roots.sum(axis=-1, keepdims=True), 1e-300)
            * np.minimum(1, _weakest(edges, active))
        )
        laplacian = -edges
        np.einsum("...ii->...i", laplacian)[...] = edges.sum(axis=-1) + rarity * roots + ~active
        trees = np.linalg.slogdet(laplacian)[1] - np.log(rarity[..., 0])
        own = np.where(active, np.where(self.allows(parameters), ln_own(parameters), -np.inf), 0)
        number = np.maximum(count, 1)
        return (
            trees - (number - 1) * np.log(number) + own.sum(axis=-1) - np.log(number * (number + 1))
        )

    def ln_root(self, parameters: Array) -> Array:
        return self.ln_root_time(parameters[..., TIME]) - np.log(
            np.log(self.band[1] / self.band[0])
        )

    def ln_root_time(self, times: Array) -> Array:
        if self.region.window is not None:
            return np.full(times.shape, -np.log(self.times[1] - self.times[0]))
        return ln_student(times, self.region.tolerance, ROOT_TAILS)

    def allows(self, parameters: Array) -> Array:
        low, high = self.limits
        return ((parameters >= low) & (parameters <= high)).all(axis=-1)

    @cached_property
    def limits(self) -> Array:
        """The lowest and the highest parameters."""
        band = self.band[0], min(self.band[1], self.highest)
        ranges = [
            self.times,
            np.log(band),
            np.log(WIDTH_RANGE),
            (-1e6, 1e6),
            (-BEND_LIMIT, BEND_LIMIT),
            (-10, 30),
        ]
        return np.array(ranges).T


def _weakest(edges: Array, active: Array) -> Array:
    attached = np.where(active & (active.sum(axis=-1, keepdims=True) > 1), edges.sum(axis=-1), 1)
    return np.maximum(attached.min(axis=-1, keepdims=True), 1e-30)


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
    return 2 * ln_width - normal / 2 - constant + loudness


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
    """The density (..., child, parent) of each wavelet's time and frequency given another's."""
    children, parents = parameters[..., :, None, :], parameters[..., None, :, :]
    density = link(children[..., TIME], children, parents)
    np.einsum("...ii->...i", density)[...] = 0
    return density


def link(times: Array, children: Array, parents: Array) -> Array:
    """The density of children at `times` and their own frequencies, given their parents."""
    centre, scale = _expected_time(children, parents)
    near = np.exp(
        ln_logistic(children[..., FREQUENCY] - parents[..., FREQUENCY], FREQUENCY_SCATTER)
    )
    return near * scale / np.pi / (scale**2 + (times - centre) ** 2)


def draw_children(parents: Array, rng: np.random.Generator) -> Array:
    """One child for each row of `parents`, from `link` times `ln_own`."""
    count = len(parents)
    children = np.empty((count, 6))
    normal, logistic = rng.standard_normal((3, count)), rng.logistic(size=(2, count))
    children[:, FREQUENCY] = parents[:, FREQUENCY] + FREQUENCY_SCATTER * logistic[0]
    children[:, WIDTH] = np.log(TYPICAL_WIDTH) + WIDTH_SCATTER * normal[0]
    children[:, CHIRP] = np.sinh(STRETCH_SCATTER * normal[1]) * np.exp(-2 * children[:, WIDTH])
    children[:, BEND] = BEND_SCATTER * normal[2]
    children[:, VARIANCE] = np.log(TYPICAL_VARIANCE) + VARIANCE_SCATTER * logistic[1]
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
