"""Densities, sums and resampling in logarithms, without SciPy's overhead on small arrays."""

import math

import numpy as np

from bbhtool.series import Array, Interval


def ln_sum(values: Array, axis: int | None = None) -> Array:
    """ln Σ exp(values)."""
    top = np.maximum(np.max(values, axis=axis, keepdims=True), -1e30)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + np.squeeze(top, axis)


def shares(ln_weights: Array, axis: int = -1) -> Array:
    """Weights that sum to one along `axis`."""
    weights = np.exp(ln_weights - np.max(ln_weights, axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def effective_count(ln_weights: Array) -> float:
    """Kish's effective number of samples."""
    return float(1 / np.sum(shares(ln_weights) ** 2))


def tempered(ln_weights: Array, least: float) -> Array:
    """The weights, raised to a power that lets at least `least` of them count."""
    for _ in range(30):
        if effective_count(ln_weights) >= least:
            break
        ln_weights = 0.7 * ln_weights
    return ln_weights


def resample(ln_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices in proportion to the weights, evenly spread and in random order."""
    cumulative = np.cumsum(shares(ln_weights))
    marks = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return rng.permutation(np.searchsorted(cumulative, marks))


def choose(ln_weights: Array, rng: np.random.Generator) -> Array:
    """One index along the last axis, in proportion to the weights."""
    cumulative = np.cumsum(shares(ln_weights), axis=-1)
    marks = rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]
    return (cumulative < marks).sum(axis=-1)


def bulk(positions: Array, weights: Array, share: float) -> Interval:
    """The range of `positions` that leaves out `share` of the weights at each end."""
    held = np.cumsum(weights, dtype=float)
    first, last = np.searchsorted(held, held[-1] * np.array([share, 1 - share]))
    return float(positions[first]), float(positions[last])


def normal(offsets: Array, scale: float) -> Array:
    """The density of the normal distribution."""
    return np.exp(-((offsets / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))


def ln_normal(offsets: Array) -> Array:
    """The log density of the standard normal distribution."""
    return -(offsets**2) / 2 - math.log(2 * math.pi) / 2


def quantiles(positions: Array, density: Array, fractions: Array) -> Array:
    """The inverse of the cumulative distribution of a `density` tabulated at `positions`."""
    held = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(positions)))
    return np.interp(fractions * held[-1], held, positions)


def ln_logistic(offsets: Array, scale: float) -> Array:
    """The log density of the logistic distribution, whose tails are exponential."""
    distance = np.abs(offsets) / scale
    return -distance - 2 * np.log1p(np.exp(-distance)) - np.log(scale)


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Unit variance in the real and in the imaginary part."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]
