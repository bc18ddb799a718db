"""The inner product (2.3): (a|b) = 4 Re ∫ conj(a) b / S df.

A spectrum is NumPy's transform times the time step, in strain per hertz. Times `noise_weight`
it is *whitened*: noise then has unit variance in the real and in the imaginary part of each bin,
and the inner product is the Euclidean one.
"""

import numpy as np

from bbhtool.series import Array


def noise_weight(psd: Array, frequency_step: float | Array) -> Array:
    """sqrt(4 Δf / S), which is zero where the PSD is infinite."""
    return np.sqrt(4 * frequency_step / psd)


def correlate(first: Array, second: Array) -> Array:
    """Complex inner products of whitened spectra, every row of `first` with every row of `second`.

    The real part is (a|b); the imaginary part is the same for a quarter-cycle shift of a.
    """
    return first.conj() @ (second if second.ndim == 1 else second.swapaxes(-1, -2))


def inner(first: Array, second: Array) -> float:
    """(a|b) of whitened spectra of one shape. A leading axis of detectors sums to the network's."""
    return float(correlate(first.ravel(), second.ravel()).real)


def norm(whitened: Array) -> float:
    """The matched-filter SNR (2.5)."""
    return float(np.sqrt(inner(whitened, whitened)))


def overlap(first: Array, second: Array) -> float:
    """The correlation coefficient (5.17), or zero where either side vanishes."""
    scale = norm(first) * norm(second)
    return inner(first, second) / scale if scale else 0.0
