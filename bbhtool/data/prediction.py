"""Linear prediction of noise, by Burg's method.

It needs no window, so it models a spectrum of any dynamic range without leakage.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special
from scipy.linalg import blas

from bbhtool.series import Array

TRAINING = 2**14  # samples
ROUNDING = 1e-22  # share of the power under which a prediction error is mere rounding
RUNAWAY = 10.0  # times the largest sample
KAISER_SHAPE = 18.0  # β


def reflection_coefficients(values: Array, order: int) -> Array:
    """An autoregressive model of the start of `values`, of at most that `order`."""
    values = values[:TRAINING]
    forward = values.astype(float) / (np.abs(values).max() or 1)
    backward, least, found = forward.copy(), ROUNDING * (forward @ forward), []
    for _ in range(min(order, len(values) // 3)):
        forward, backward = forward[1:], backward[:-1]
        if (power := forward @ forward + backward @ backward) <= least:
            break
        found.append(step := -2 * (forward @ backward) / power)
        # Each gains `step` times the other, in place.
        before = forward.copy()
        forward, backward = (
            blas.daxpy(backward, forward, a=step),
            blas.daxpy(before, backward, a=step),
        )
    return np.array(found)


def error_filter(reflections: Array) -> Array:
    """The taps, starting with 1, that turn the series into its one-step prediction errors."""
    taps = np.zeros(len(reflections) + 1)
    taps[0] = 1
    for order, step in enumerate(reflections, 1):
        taps[: order + 1] += step * taps[order::-1]
    return taps


def extended(values: Array, reflections: Array, count: int) -> Array:
    """`values` between `count` predicted samples on each side, which fade out to zero."""
    order = min(len(reflections), len(values))
    while order and count:
        with np.errstate(all="ignore"):
            before, after = _predict(values, error_filter(reflections[:order]), count)
        # Rounding can make a model of noise-free or low-passed data unstable.
        if np.abs([before, after]).max() <= RUNAWAY * np.abs(values).max():
            slope = kaiser(count)
            fade = np.cumsum(slope[::-1])[::-1] / (slope.sum() or 1)
            return np.concatenate([(before * fade)[::-1], values, after * fade])
        order //= 2
    return np.pad(values, count)


@lru_cache(maxsize=16)
def kaiser(count: int) -> Array:
    """A window that starts from zero, with a main lobe of ±6 bins and sidelobes under -135 dB."""
    window = special.i0(KAISER_SHAPE * np.sqrt(1 - np.linspace(-1, 1, count + 1)[:-1] ** 2)) - 1
    window.flags.writeable = False
    return window


def _predict(values: Array, taps: Array, count: int) -> Array:
    """Rows of the `count` samples before and after, each running away from the data."""
    order = len(taps) - 1
    from_new = np.asfortranarray(linalg.toeplitz(taps[:-1], np.zeros(order)))
    rows = np.empty((2, -(-count // order), order))
    # The same taps predict a stationary series backwards.
    for row, block in zip(rows, (values[:order][::-1], values[-order:]), strict=True):
        for predicted in row:
            from_old = np.convolve(block, taps)[order:]
            block = predicted[:] = blas.dtrsv(from_new, -from_old, lower=True)
    return rows.reshape(2, -1)[:, :count]
