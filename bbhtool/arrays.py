"""Tapers, runs and peaks of arrays. Only NumPy is imported, so that light commands start fast."""

import numpy as np

from bbhtool.series import Array, Interval


def find_runs(mask: Array) -> Array:
    """The stretches in which `mask` is true: rows of the first index and the one after the last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def smooth_step(fraction: Array) -> Array:
    """Rises from 0 to 1 as `fraction` does, with no kink at either end."""
    return np.sin(np.pi / 2 * np.clip(fraction, 0, 1)) ** 2


def taper(times: Array, flat: Interval, outer: Interval) -> Array:
    """One over `flat`, falling smoothly to zero at the ends of `outer`."""
    rise = (times - outer[0]) / (flat[0] - outer[0])
    fall = (outer[1] - times) / (outer[1] - flat[1])
    return smooth_step(rise) * smooth_step(fall)


def peak_position(heights: Array) -> float:
    """The fractional index of the maximum, from a parabola through three samples."""
    top = int(np.argmax(heights))
    if top in (0, len(heights) - 1):
        return float(top)
    left, middle, right = heights[top - 1 : top + 2]
    curvature = left - 2 * middle + right
    return top + (float((left - right) / (2 * curvature)) if curvature else 0.0)


def phasor(phase: Array) -> Array:
    """exp(−i phase) in single precision, which is many times faster than `np.exp`."""
    if phase.dtype != np.float32:
        turns = phase * (1 / (2 * np.pi))
        turns -= np.rint(turns)
        phase = turns.astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(phase.shape, np.complex64)
    result.real = np.cos(phase)
    result.imag = np.sin(-phase)
    return result


def squared(values: Array) -> Array:
    """|values|², without the square root."""
    return values.real**2 + values.imag**2
