"""What a fitted prior hands on, and the pieces that fitting any prior needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bbhtool import gaussian
from bbhtool.gaussian import correlate
from bbhtool.inference.adaptive.streams import Stream
from bbhtool.series import Array, Interval


@dataclass(frozen=True)
class Shape:
    """One choice of a prior's nonlinear parameters, which leaves a Gaussian prior."""

    basis: Callable[[Array], Array]  # frequencies to (element, frequency)
    variances: Array  # SNR² of each element's quadratures

    def plus(self, other: "Shape") -> "Shape":
        return Shape(
            lambda f: np.concatenate([self.basis(f), other.basis(f)]),
            np.concatenate([self.variances, other.variances]),
        )

    def mean_waveform(self, stream: Stream) -> Array:
        return stream.mean_waveform(self.basis(stream.frequencies), self.variances)


def mean_waveform(shapes: Sequence[Shape], stream: Stream) -> Array:
    return np.mean([shape.mean_waveform(stream) for shape in shapes], axis=0)


def score(
    stream: Stream, basis: Array, posterior: gaussian.GaussianPosterior, derivatives: Array
) -> tuple[Array, Array]:
    """The gradient of ln Z and its Fisher matrix, with the amplitudes integrated out.

    `derivatives` (..., parameter, waveform, frequency) are those of the posterior mean waveform
    at fixed amplitudes. The part of them that the amplitudes can imitate carries no information.
    """
    batch, count = derivatives.shape[:-3], derivatives.shape[-3]
    weighed = stream.weigh(derivatives)
    flat = (*batch, count, -1)
    imitated = correlate(basis[..., None, :, :], weighed).swapaxes(-1, -2).reshape(flat)
    pull = correlate(derivatives.reshape(flat), stream.matched.ravel())
    gradient = pull - np.einsum("...ak,...k->...a", imitated.conj(), posterior.mean)
    absorbed = imitated @ posterior.root.conj()
    fisher = correlate(derivatives.reshape(flat), weighed.reshape(flat)) - correlate(
        absorbed, absorbed
    )
    return gradient.real, fisher.real


def ln_student(offsets: Array, scale: float | Array, freedom: float) -> Array:
    """The log density of Student's t."""
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(np.pi * freedom) / 2
    return constant - np.log(scale) - (freedom + 1) / 2 * np.log1p((offsets / scale) ** 2 / freedom)


def ln_logistic(offsets: Array, scale: float) -> Array:
    """The log density of the logistic distribution, whose tails are exponential."""
    distance = np.abs(offsets) / scale
    return -distance - 2 * np.log1p(np.exp(-distance)) - np.log(scale)


def ln_sum(values: Array, axis: int | None = None) -> Array:
    """ln Σ exp(values), without SciPy's overhead on small arrays."""
    top = np.maximum(np.max(values, axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + np.squeeze(top, axis)


def resample(ln_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices in proportion to the weights, evenly spread and in random order."""
    cumulative = np.cumsum(np.exp(ln_weights - ln_weights.max()))
    marks = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return rng.permutation(np.searchsorted(cumulative, marks))


def shares(ln_weights: Array) -> Array:
    """Weights that sum to one, and whose logarithms are finite."""
    return np.maximum(np.exp(ln_weights - ln_sum(ln_weights)), 1e-300)


def bulk(positions: Array, weights: Array, share: float) -> Interval:
    """The range of `positions` that leaves out `share` of the weights at each end."""
    held = np.cumsum(weights)
    first, last = np.searchsorted(held, held[-1] * np.array([share, 1 - share]))
    return float(positions[first]), float(positions[last])
