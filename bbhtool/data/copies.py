"""One series that was given as two detectors."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy import fft

from bbhtool.data.prediction import kaiser
from bbhtool.series import Strain

PIECES = 8
PIECE_LENGTHS = (256, 4096)  # least and usual, in samples of the slower detector
# The mean phase factor of a cross-spectrum. Independent noise gives under 0.5 in the least piece.
SAME = 0.8


def describe_copies(strains: Iterable[Strain]) -> list[str]:
    """A warning for each pair of detectors whose noise is the same."""
    return [
        f"{first.detector} and {second.detector} hold the same noise, up to its scale, sign and "
        "delay. If one is a copy of the other, noise passes for coherent waves: trust no "
        "detection, and check the files and channels."
        for first, second in combinations(strains, 2)
        if _share_noise(first, second)
    ]


def _share_noise(first: Strain, second: Strain) -> bool:
    """Whether half of some pieces are coherent. A loud wave is, too, but only in one or two."""
    start, end = max(first.start, second.start), min(first.end, second.end)
    rate = min(first.rate, second.rate)
    count = min(int((end - start) * rate / PIECES), PIECE_LENGTHS[1])
    if count < PIECE_LENGTHS[0]:
        return False
    seconds = count / rate
    pieces = [
        [
            one.values[int((time - one.start) * one.rate) :][: round(seconds * one.rate)]
            for one in (first, second)
        ]
        for time in np.linspace(start, end - seconds, 4 * PIECES)
    ]
    whole = [pair for pair in pieces if all(np.isfinite(one).all() for one in pair)]
    coherent = []
    for pair in whole[:: max(len(whole) // PIECES, 1)]:
        # Only phases count, so that a line which both detectors have is one bin among many.
        a, b = (fft.rfft(one * kaiser(len(one)))[1 : int(0.4 * count)] for one in pair)
        phases = np.exp(1j * (np.angle(a) - np.angle(b))) * (a != 0) * (b != 0)
        coherent.append(np.abs(fft.fft(phases, 4 * count)).max() > SAME * len(phases))
    return 2 * sum(coherent) >= max(len(coherent), 3)
