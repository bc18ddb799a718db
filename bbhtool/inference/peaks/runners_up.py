"""Wavelets that a candidate's residual hints at, but that fall short of being fitted.

The posterior holds each of them some of the time. A chain would seldom find one by chance, so
they are proposed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bbhtool.inference.likelihood import CoherentSum
from bbhtool.inference.peaks.pursuit import Pursuit
from bbhtool.inference.peaks.refine import refine
from bbhtool.models import wavelets
from bbhtool.models.cluster import ClusterPrior
from bbhtool.series import Array, Interval

MOST = 4  # of one owner
LEAST_GAIN = -4.5  # in ln Z


@dataclass(frozen=True)
class RunnersUp:
    wavelets: Array  # (wavelet, 6)
    presence: Array  # a rough posterior probability of each


def runners_up(
    residual: CoherentSum, prior: ClusterPrior, known: Array, times: Interval
) -> RunnersUp:
    """Those centred within `times`, in the `residual` of the wavelets `known`."""
    times = max(times[0], prior.times[0]), min(times[1], prior.times[1])
    if times[0] >= times[1]:
        return RunnersUp(wavelets.NONE, np.empty(0))
    residual = residual.crop(prior.region.padded(times, 4))
    peaks, gains = Pursuit(residual, replace(prior, times=times)).ranked(residual, known)
    peaks, gains, kept = peaks[gains > LEAST_GAIN], gains[gains > LEAST_GAIN], []
    while len(peaks) and len(kept) < MOST:
        kept.append((refine(residual, prior, peaks[:1], 2)[0], gains[0]))
        apart = wavelets.distances(peaks, peaks[:1])[:, 0] > 1.5
        peaks, gains = peaks[apart], gains[apart]
    presence = special.expit([gain + 0.5 for _, gain in kept]).clip(0.03, 0.5)
    return RunnersUp(np.reshape([peak for peak, _ in kept], (-1, 6)), presence)
