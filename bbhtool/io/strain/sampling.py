"""The sampling rate that was meant, from a step or a column of times that was rounded."""

import math
from collections.abc import Callable

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.strain.source import TIME_TOLERANCE, Run
from bbhtool.series import Array

RATES = (1e-6, 1e7)
"""Hz. A rate outside these is damage, or a step in another unit."""

_GPS_GRAIN = 2.0**-22  # the spacing of doubles near 10⁹


def checked_rate(rate: float, where: str) -> float:
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(
            f"{where} has a sampling rate of {rate:g} Hz, which cannot be right. The file may be "
            "corrupt, or its times may not be in seconds: write it again."
        )
    return rate


def rate_of_step(step: float, where: str) -> tuple[float, str | None]:
    """The rate for a stored step, and a warning if they differ by more than a part in 10⁶.

    A step loses digits when it is printed, kept in single precision, or taken as the difference
    of two GPS times. 0.000244 s is 4096 Hz: read as it stands, it drifts 10 ms in 16 s.
    """
    literal = checked_rate(1 / step if step else math.inf, where)
    rate = _round_rate(step, 2e-7 * step)
    if rate is None:
        digits, exponent = np.format_float_scientific(step, trim="-").split("e")
        places = len(digits.replace(".", ""))
        slack = 10.0 ** (int(exponent) - places + 1) if places >= 3 else 0.0
        if (2 * step / _GPS_GRAIN).is_integer():
            slack = max(slack, _GPS_GRAIN)
        rate = _round_rate(step, slack) or literal
    if abs(rate / literal - 1) < 1e-6:
        return rate, None
    return rate, f"{where}: its step of {step:.10g} s was taken as a rounded 1/{rate:g} s."


def _round_rate(step: float, slack: float) -> float | None:
    """The roundest rate whose step is within `slack` of `step`."""
    rate = 1 / step
    candidates = [2.0 ** round(math.log2(rate)), round(rate, -3), round(rate, -2)]
    if slack < 1e-5 * step:  # or else some whole number would fit by chance
        candidates += [round(rate, 0), 1 / round(step) if step >= 1 else 0]
    return next((each for each in candidates if each and abs(1 / each - step) <= slack), None)


def runs_of_times(times: Array, read: Callable[[int, int], Array], where: str) -> list[Run]:
    """The unbroken runs in a rising column of times, which may be rounded and may have gaps."""
    if not np.all(np.abs(times) < 1e11):
        raise InputError(
            f"{where}: a row has no time, or one that is not in GPS seconds. Correct or remove it."
        )
    if len(times) < 2 or not np.all(np.diff(times) > 0):
        raise InputError(
            f"{where}: the times repeat or fall. They may have been written with "
            "too few digits: write them again in full, as with the format %.17g."
        )
    steps = np.diff(times)
    checked_rate(1 / float(np.median(steps)), where)
    # Coarse rounding can look like gaps, so try one run first.
    for gaps in (np.array([], int), np.flatnonzero(steps > 1.5 * np.median(steps)) + 1):
        edges = list(zip([0, *gaps], [*gaps, len(times)], strict=True))
        rate = _fitted_rate(times[slice(*max(edges, key=lambda edge: edge[1] - edge[0]))])
        starts = [_fitted_start(times[first:stop], rate) for first, stop in edges]
        if None not in starts:
            return [
                Run(start, rate, int(stop - first), _shifted(read, int(first)))
                for start, (first, stop) in zip(starts, edges, strict=True)
            ]
    raise InputError(
        f"{where}: the times are not evenly spaced (steps from {steps.min():.6g} to "
        f"{steps.max():.6g} s). Resample the strain, or write its times with more digits."
    )


def _fitted_rate(times: Array) -> float:
    elapsed, intervals = times - times[0], len(times) - 1
    step = float(elapsed[-1]) / intervals
    scatter = float(np.abs(elapsed - step * np.arange(len(times))).max())
    return _round_rate(step, 2 * (min(scatter, step / 4) + _GPS_GRAIN) / intervals) or 1 / step


def _fitted_start(times: Array, rate: float) -> float | None:
    """None if the times stray from an even grid by more than rounding can explain."""
    errors = times - times[0] - np.arange(len(times)) / rate
    offset = float(errors.mean())
    if np.abs(errors - offset).max() * rate > 0.3:
        return None
    # The first time stands as written unless the others show that it was rounded.
    doubt = TIME_TOLERANCE / 4 + 3 * errors.std() / math.sqrt(len(times))
    return float(times[0]) + (offset if abs(offset) > doubt else 0.0)


def _shifted(read: Callable[[int, int], Array], offset: int) -> Callable[[int, int], Array]:
    return lambda first, stop: read(offset + first, offset + stop)
