"""Weigh the priors against one another, against noise, and against glitches."""

from dataclasses import dataclass

import numpy as np

from bbhtool.inference.adaptive.burst import pursuit
from bbhtool.inference.adaptive.candidates import Candidate, Fitter
from bbhtool.inference.adaptive.fit import ln_sum
from bbhtool.inference.vetoes import LEAKAGE
from bbhtool.models.reconstruction import Coherence

BURST, CHIRP, CHIRP_AND_WAVELETS = "burst", "chirp", "chirp+wavelets"
PRIOR_WEIGHTS = {
    "auto": {BURST: 0.4, CHIRP: 0.5, CHIRP_AND_WAVELETS: 0.1},
    "burst": {BURST: 1.0},
    "chirp": {CHIRP: 1.0},
}
# Glitches are clusters of wavelets, and seldom look like mergers.
GLITCH_WEIGHTS = {BURST: 1.0, CHIRP: 0.03, CHIRP_AND_WAVELETS: 0.01}
GLITCH_BESIDE_WAVE = 0.1  # prior odds

# Both are ln Bayes factors. docs/validation.md has the false-alarm rates that they give.
DETECTION_THRESHOLD = 3.0
COHERENCE_THRESHOLD = 1.0


@dataclass(frozen=True)
class Evidence:
    candidates: dict[str, Candidate]
    weights: dict[str, float]  # each prior's posterior probability
    ln_signal: float  # over noise
    coherence: Coherence | None

    @property
    def statistic(self) -> float:
        """ln Bayes factor over the better of noise and glitches, less the latter's handicap."""
        if self.coherence is None:
            return self.ln_signal
        return min(
            self.ln_signal, self.coherence.ln_bayes + DETECTION_THRESHOLD - COHERENCE_THRESHOLD
        )

    @property
    def detected(self) -> bool:
        return self.statistic > DETECTION_THRESHOLD


def weigh(fitter: Fitter, method: str) -> Evidence:
    priors = PRIOR_WEIGHTS[method]
    candidates = {}
    if BURST in priors:
        candidates[BURST] = fitter.burst()
    if CHIRP in priors:
        candidates[CHIRP] = fitter.chirp()
    if CHIRP_AND_WAVELETS in priors:
        candidates[CHIRP_AND_WAVELETS] = fitter.chirp_and_wavelets(candidates[CHIRP])
    ln_masses = np.array(
        [np.log(priors[name]) + one.ln_evidence for name, one in candidates.items()]
    )
    ln_signal = float(ln_sum(ln_masses))
    weights = dict(zip(candidates, np.exp(ln_masses - ln_signal).tolist(), strict=True))
    coherence = _coherence(fitter, candidates, ln_signal) if fitter.network else None
    return Evidence(candidates, weights, ln_signal, coherence)


def _coherence(fitter: Fitter, candidates: dict[str, Candidate], ln_signal: float) -> Coherence:
    """One source, against a transient of its own in one or more of the detectors."""
    ln_glitches = np.array([_ln_glitch(fitter, candidates, row) for row in range(len(fitter.data))])
    ln_any = np.logaddexp(0, ln_glitches).sum()
    # Π(1 + Z) − 1 leaves out the case of no transient at all.
    ln_bayes = float(ln_signal - ln_any - np.log(max(-np.expm1(-ln_any), 1e-300)))
    # Precession and calibration leave a little of a loud wave that no single source explains.
    second_loudest = float(np.sort(ln_glitches)[-2])
    ln_bayes += LEAKAGE * max(second_loudest, 0)
    if ln_bayes < 10 and second_loudest > 0:
        # A wave can also arrive beside a glitch, which the unrelated transients explain for free.
        best = max(candidates.values(), key=lambda one: one.ln_evidence)
        ln_bayes += float(
            np.logaddexp(0, fitter.ln_leftovers(best) + np.log(GLITCH_BESIDE_WAVE)).sum()
        )
    loudest_first = np.argsort(-ln_glitches)
    transients = tuple(
        fitter.data.detectors[row]
        for row in loudest_first
        if ln_glitches[row] > DETECTION_THRESHOLD
    )
    return Coherence(ln_bayes > COHERENCE_THRESHOLD and ln_signal > 0, ln_bayes, transients)


def _ln_glitch(fitter: Fitter, candidates: dict[str, Candidate], row: int) -> float:
    """The evidence for a transient in one detector alone.

    The network's own fits are offered to it too. Otherwise a loud glitch could pass as a wave
    just because the network's fit of it happened to be the better one.
    """
    offered = [
        one.ln_evidences_alone[row] + np.log(GLITCH_WEIGHTS[name])
        for name, one in candidates.items()
    ]
    return float(max(pursuit.total_evidence(fitter.transients[row]), *offered))
