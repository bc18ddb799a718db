"""Pick the candidate that the detectors see best within the light travel time."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from bbhtool.series import Array


@dataclass(frozen=True)
class Peak:
    row: int  # of the bank
    time: float  # in the loudest detector
    loudest: int  # detector
    energy: float  # SNR², summed over the detectors
    rank: float


def coincident_peaks(
    energies: Array, times: Array, light_times: Array, ln_prior: Array, count: int = 1
) -> list[Peak]:
    """The best peak of each of the `count` best rows in `energies` (detector, row, time).

    A detector that is not the loudest is searched over the light travel time and always finds
    something, so only its excess over that is counted.
    """
    step = times[1] - times[0]
    best = np.full(energies.shape[1:], -np.inf, energies.dtype)
    loudest = np.zeros(best.shape, int)
    for first, own in enumerate(energies):
        total = own.copy()
        for second, other in enumerate(energies):
            if second != first:
                width = 2 * int(np.ceil(light_times[first, second] / step)) + 1
                nearby = maximum_filter1d(other, width, axis=-1)
                total += np.minimum(np.maximum(nearby - 4, nearby / 4), own)
        loudest[total > best] = first
        best = np.maximum(best, total)
    ranks = best / 2 + ln_prior
    columns = ranks.argmax(axis=-1)
    rows = np.argsort(-ranks[np.arange(len(ranks)), columns], kind="stable")[:count]
    return [
        Peak(
            int(row),
            float(times[column]),
            int(loudest[row, column]),
            float(best[row, column]),
            float(ranks[row, column]),
        )
        for row, column in zip(rows, columns[rows], strict=True)
    ]
