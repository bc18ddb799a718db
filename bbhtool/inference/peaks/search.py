"""The whole search: the distinct peaks of every hypothesis, and that of glitches alone."""

from collections.abc import Collection

import numpy as np

from bbhtool.arrays import squared
from bbhtool.inference.glitches import GlitchFitter
from bbhtool.inference.peaks import bursts
from bbhtool.inference.peaks.candidates import Candidate, best_of
from bbhtool.inference.peaks.chirps import ChirpSearch
from bbhtool.inference.setting import Setting
from bbhtool.models import wavelets
from bbhtool.models.chirp import template
from bbhtool.models.state import Hypothesis
from bbhtool.series import Array, Progress

MOST_PEAKS = 4  # of one hypothesis
ALIKE = 0.3  # of their SNR², by which two waves may differ, and of their ln chirp masses
# In ln Z. A wave that is less far behind the glitches lends them its glitches, and a burst that
# is less far ahead lends them its wavelets.
BEHIND, AHEAD = 4.5, 60.0


def find_peaks(
    setting: Setting, hypotheses: Collection[Hypothesis], progress: Progress
) -> list[Candidate]:
    """Those of these kinds of wave, and last that of no wave."""
    candidates, chirp = list[Candidate](), None
    if Hypothesis.CHIRP in hypotheses:
        progress("chirp", 0.0)
        candidates = _distinct(setting, ChirpSearch(setting).candidates)
        chirp = candidates[0]
        progress("chirp", 1.0)
    if Hypothesis.BURST in hypotheses:
        progress("wavelets", 0.0)
        candidates += _distinct(setting, bursts.find_bursts(setting, chirp))
        if chirp:
            candidates.append(bursts.with_wavelets(setting, chirp))
        progress("wavelets", 1.0)
    return [*candidates, _no_wave(setting, best_of(candidates))]


def _distinct(setting: Setting, candidates: list[Candidate]) -> list[Candidate]:
    """The best few, without lesser fits of the same wave and the same glitches."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda own: -own.ln_evidence):
        if len(kept) < MOST_PEAKS and not any(_alike(setting, candidate, other) for other in kept):
            kept.append(candidate)
    return kept


def _alike(setting: Setting, lesser: Candidate, better: Candidate) -> bool:
    def squared_snr(signal: Array) -> float:
        return float((squared(signal) * setting.data.inverse_psd).sum())

    def split(candidate: Candidate) -> list[int]:
        touching = setting.glitch.touching(candidate.glitches, better.signal)
        return [min(int(own.sum()), 3) for own in touching]

    if (
        lesser.chirps is not None
        and better.chirps is not None
        and abs(lesser.chirps[0] - better.chirps[0])[template.CHIRP_MASS] >= ALIKE
    ):
        return False
    # Chains of many wavelets seldom pass between one polarization and two.
    if lesser.part != better.part and len(lesser.wavelets) >= 3:
        return False
    weaker = min(squared_snr(lesser.signal), squared_snr(better.signal))
    return squared_snr(lesser.signal - better.signal) < ALIKE * weaker and split(lesser) == split(
        better
    )


def _no_wave(setting: Setting, best: Candidate) -> Candidate:
    """The glitch-only model, which is also fitted from the wavelets of the `best` wave.

    Otherwise a loud glitch could pass for a wave because that fit happened to be the better.
    """
    lead, starts = best.ln_evidence - setting.ln_glitch_only, []
    if lead > -BEHIND and setting.glitch.any_near(best.glitches):
        starts.append([fit.wavelets for fit in best.glitches])
    if -BEHIND < lead < AHEAD and best.hypothesis == Hypothesis.BURST and best.sources:
        arriving = (
            wavelets.delayed(best.wavelets, delay) for delay in best.sources.response.delays
        )
        pairs = zip(best.glitches, arriving, strict=True)
        starts.append([np.vstack([fit.wavelets, own]) for fit, own in pairs])
    for start in starts:
        rivals = zip(setting.glitch_only, setting.glitch.fit(starts=start), strict=True)
        setting.glitch_only = tuple(max(pair, key=lambda fit: fit.ln_evidence) for pair in rivals)
    # The hypothesis has a prior of its own on glitches.
    fitter = GlitchFitter(setting.data, setting.prior.glitch(Hypothesis.NO_WAVE))
    fits = [fitter.pursuit(row).prune(fit.wavelets) for row, fit in enumerate(setting.glitch_only)]
    glitches = tuple(fit[np.arange(len(fit))] for fit in fits)
    ln_evidence = sum(fit.ln_evidence for fit in fits)
    return Candidate(Hypothesis.NO_WAVE, ln_evidence, glitches, 0 * best.signal)
