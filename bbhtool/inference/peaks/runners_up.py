"""Wavelets that a candidate's residual hints at, but that fall short of being fitted.

The posterior holds each of them some of the time. A chain would seldom find one by chance, so
they are proposed.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bbhtool.inference.likelihood import CoherentSum
from bbhtool.inference.peaks.candidates import Candidate
from bbhtool.inference.peaks.pursuit import Pursuit
from bbhtool.inference.peaks.refine import refine
from bbhtool.inference.sampling.wavelet_proposal import Anchors
from bbhtool.inference.setting import Setting
from bbhtool.models import wavelets
from bbhtool.models.chirp import template
from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.state import WAVE
from bbhtool.series import Array, Interval

MOST = 4  # of one owner
LEAST_GAIN = -4.5  # in ln Z


def runners_up(setting: Setting, candidate: Candidate) -> list[Anchors]:
    """Those of the wave, and of each detector's glitches on the wave."""
    sources, scale, fitter = candidate.sources, setting.region.time_scale, setting.glitch
    if sources is None:
        return []
    residual = fitter.marginalise(candidate.glitches, setting.data.minus(candidate.signal))[0]
    peak = None if candidate.chirps is None else float(candidate.chirps[0, template.TIME])
    times = np.append(candidate.wavelets[:, wavelets.TIME], [] if peak is None else [peak])
    anchors, span = [], (times.min() - 1.5 * scale, times.max() + scale)
    for row, fit in enumerate(candidate.glitches):
        if fitter.is_simple(fit):
            own = residual.detector(row, fitter.colours[row])
            anchors.append(_search(own, fitter.prior, fit.wavelets, span, row))
    if candidate.hypothesis.has_wavelets:
        response = sources.response_to(sources.best(candidate.part), candidate.part)
        coherent = residual.coherent_sum(response.gains, response.delays)
        span = times.min() - 6 * scale, times.max() + 6 * scale
        anchors.append(_search(coherent, setting.prior.burst(peak), candidate.wavelets, span, WAVE))
    return anchors


def _search(
    residual: CoherentSum, prior: ClusterPrior, known: Array, times: Interval, owner: int
) -> Anchors:
    """Those centred within `times`, in the `residual` of the wavelets `known`."""
    times = max(times[0], prior.times[0]), min(times[1], prior.times[1])
    if times[0] >= times[1]:
        return Anchors.fitted(wavelets.NONE, owner)
    residual = residual.crop(prior.region.padded(times, 4))
    peaks, gains = Pursuit(residual, replace(prior, times=times)).ranked(residual, known)
    peaks, gains = peaks[gains > LEAST_GAIN], gains[gains > LEAST_GAIN]
    kept, presence = wavelets.NONE, list[float]()
    while len(peaks) and len(kept) < MOST:
        kept = np.vstack([kept, refine(residual, prior, peaks[:1], 2)])
        presence.append(special.expit(gains[0] + 0.5))
        apart = wavelets.distances(peaks, peaks[:1])[:, 0] > 1.5
        peaks, gains = peaks[apart], gains[apart]
    return replace(Anchors.fitted(kept, owner), presence=np.clip(presence, 0.03, 0.5))
