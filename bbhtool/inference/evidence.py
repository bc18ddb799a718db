"""Weigh the modes of the posterior against one another, and so the hypotheses.

A hypothesis's evidence is the sum over its modes. Every peak that could hold a notable share of
the posterior is sampled. One that could not keeps the search's estimate, by Laplace's method.
"""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.inference.glitches import Glitches
from bbhtool.inference.peaks.candidates import HOPELESS, Candidate
from bbhtool.inference.peaks.modes import mode_of
from bbhtool.inference.peaks.search import find_peaks
from bbhtool.inference.sampling.mode import Mode
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import UNPOLARIZED
from bbhtool.models.prior import WEIGHTS
from bbhtool.models.state import Hypothesis
from bbhtool.probability import ln_sum, shares
from bbhtool.series import Array, Progress

DETECTION_THRESHOLD = 3.0  # a ln Bayes factor; docs/validation.md has its false-alarm rate
LAPLACE_ERROR = 1.5  # in ln Z, for each wavelet, added in quadrature
WORTH_SAMPLING = 3.0  # in ln Z: a mode that is at best this far behind keeps its pilot's samples,
NEGLIGIBLE = 4.5  # one this far behind has none,
FAR = 40.0  # and one this far behind is left as the search found it
FEWEST_SAMPLES = 3.0  # effective ones, for a mode's evidence to count
CONTESTED = 1.5  # the SNR² of a wave that a glitch's wavelet must be able to take, to be sampled
EFFORT, LESSER_EFFORT = 1.7, 0.4  # for all modes and for a lesser one, over that for the best


@dataclass(frozen=True)
class Weighed:
    """A peak, its samples if it has any, and its part of the evidence over Gaussian noise."""

    candidate: Candidate
    mode: Mode | None
    ln_evidence: float
    error: float
    laplace: bool  # whether that evidence is only Laplace's
    ln_weights: Array | None = None  # of the mode's samples, less what other modes count


@dataclass(frozen=True)
class Evidence:
    peaks: list[Weighed]  # of waves; the best has samples
    no_wave: Weighed
    prior_weights: dict[Hypothesis, float]

    @property
    def ln_masses(self) -> Array:
        """Each peak's prior times its evidence."""
        priors = [self.prior_weights[peak.candidate.hypothesis] for peak in self.peaks]
        return np.log(priors) + [peak.ln_evidence for peak in self.peaks]

    @property
    def statistic(self) -> float:
        """The ln Bayes factor of any wave, over noise and glitches alone."""
        return float(ln_sum(self.ln_masses)) - self.no_wave.ln_evidence

    @property
    def detected(self) -> bool:
        return self.statistic > DETECTION_THRESHOLD

    def of(self, hypothesis: Hypothesis) -> Weighed:
        """A hypothesis's best peak, with the evidence and the error of them all."""
        own = [peak for peak in self.peaks if peak.candidate.hypothesis == hypothesis]
        ln_evidences = np.array([peak.ln_evidence for peak in own])
        error = np.linalg.norm(shares(ln_evidences) * [peak.error for peak in own])
        best = own[int(ln_evidences.argmax())]
        return replace(best, ln_evidence=float(ln_sum(ln_evidences)), error=float(error))

    @property
    def ln_bayes(self) -> dict[str, float]:
        return {
            str(own): self.of(own).ln_evidence - self.no_wave.ln_evidence
            for own in self.prior_weights
        }

    @property
    def ln_bayes_errors(self) -> dict[str, float]:
        return {
            str(own): float(np.hypot(self.of(own).error, self.no_wave.error))
            for own in self.prior_weights
        }

    @property
    def laplace(self) -> tuple[str, ...]:
        """The hypotheses whose evidence is only Laplace's."""
        everything = [*map(self.of, self.prior_weights), self.no_wave]
        return tuple(str(own.candidate.hypothesis) for own in everything if own.laplace)

    @property
    def weights(self) -> dict[str, float]:
        """Each hypothesis's posterior probability, given that there is a wave."""
        ln_masses = [
            np.log(prior) + self.of(own).ln_evidence for own, prior in self.prior_weights.items()
        ]
        return dict(
            zip(map(str, self.prior_weights), shares(np.array(ln_masses)).tolist(), strict=True)
        )


def weigh(setting: Setting, method: str, progress: Progress) -> Evidence:
    """Find the peaks of the hypotheses that `method` allows, and sample those that matter."""
    priors = WEIGHTS[method]
    candidates = find_peaks(setting, priors, progress)
    progress("sampling", 0.0)
    # The glitch-only model matters until a wave is safely beyond the threshold of detection.
    ln_priors = np.append(
        np.log([priors[own.hypothesis] for own in candidates[:-1]]), DETECTION_THRESHOLD
    )
    ln_masses = ln_priors + [own.ln_evidence for own in candidates]
    hopeful = np.flatnonzero(ln_masses[:-1] > ln_masses[:-1].max() - HOPELESS)
    signals = [candidates[index].signal for index in hopeful]
    for index in {*np.flatnonzero(ln_masses > ln_masses.max() - FAR), len(candidates) - 1}:
        candidates[index] = _with_halos(setting, candidates[index], signals)

    ln_masses = ln_priors + [own.ln_evidence for own in candidates]
    best = candidates[int(ln_masses[:-1].argmax())]
    least = max(ln_masses[:-1].max(), candidates[-1].ln_evidence) - NEGLIGIBLE
    peaks = [
        _piloted(setting, own, signals, own is best or ln_mass + _shortfall(own, best) > least)
        for own, ln_mass in zip(candidates, ln_masses, strict=True)
    ]
    peaks = _sampled(peaks, ln_priors)
    progress("sampling", 1.0)
    return Evidence(_counted_once(peaks[:-1]), peaks[-1], priors)


def _shortfall(candidate: Candidate, best: Candidate) -> float:
    """How much the search's estimate of ln Z may fall short, against that of the `best`."""
    extra = max(candidate.wavelet_count - best.wavelet_count, 0)
    extra += len(candidate.wavelets) * (candidate.part == UNPOLARIZED)
    common = min(candidate.wavelet_count, best.wavelet_count, 4)
    sampled = 4 * candidate.mode.error if candidate.mode else 0
    return float(LAPLACE_ERROR * (min(extra, 4) + np.sqrt(common)) + sampled)


def _free(setting: Setting, glitches: Glitches, signals: list[Array]) -> list[Array]:
    """Which wavelets of each detector's glitches are sampled: those that a wave contests."""
    shared = [setting.glitch.shared(glitches, signal) for signal in signals]
    contested = [np.max(own, axis=0) > CONTESTED for own in zip(*shared, strict=True)]
    return [
        own & setting.glitch.near(fit) & setting.glitch.is_simple(fit)
        for own, fit in zip(contested, glitches, strict=True)
    ]


def _with_halos(setting: Setting, candidate: Candidate, signals: list[Array]) -> Candidate:
    """With the evidence of the halos of its fixed wavelets, which the search left out."""
    glitches = candidate.glitches
    free = _free(setting, glitches, signals)
    halos = [setting.glitch.near(fit) & ~own for fit, own in zip(glitches, free, strict=True)]
    if not any(map(np.any, halos)):
        return candidate
    gain = setting.glitch.ln_halo_gain(glitches, halos, candidate.signal)
    return replace(candidate, ln_evidence=candidate.ln_evidence + gain)


def _piloted(
    setting: Setting, candidate: Candidate, signals: list[Array], contends: bool
) -> Weighed:
    """With a first round of samples, if it `contends`. `signals` are the contending waves."""
    error, glitches = _laplace_error(candidate), candidate.glitches
    free = _free(setting, glitches, signals)
    if candidate.mode and not setting.glitch.any_near(glitches):
        mode = candidate.mode
    elif contends and (candidate.sources or any(map(np.any, free))):
        mode = mode_of(setting, candidate, free, 96 if candidate.wavelet_count < 20 else 32)
    else:
        return Weighed(candidate, None, candidate.ln_evidence, error, bool(error))
    if not len(mode.states):
        return Weighed(candidate, None, max(candidate.ln_evidence, -1e3), error, True)
    return _from_samples(candidate, mode)


def _from_samples(candidate: Candidate, mode: Mode) -> Weighed:
    """Samples that have missed the bulk of a mode fall short of its evidence, by any amount."""
    missed = mode.effective_samples < FEWEST_SAMPLES or mode.error > LAPLACE_ERROR
    if missed and candidate.wavelet_count and mode.ln_evidence < candidate.ln_evidence:
        return Weighed(candidate, mode, candidate.ln_evidence, _laplace_error(candidate), True)
    return Weighed(candidate, mode, mode.ln_evidence, mode.error, False)


def _laplace_error(candidate: Candidate) -> float:
    return LAPLACE_ERROR * float(np.sqrt(candidate.wavelet_count))


def _sampled(peaks: list[Weighed], ln_priors: Array) -> list[Weighed]:
    """Sample the modes in turn, for as long as one could hold a notable share of the posterior."""
    peaks, effort = list(peaks), EFFORT
    waiting = {index for index, peak in enumerate(peaks) if peak.mode and not peak.mode.is_sampled}
    while waiting and effort > 0:
        ln_masses = ln_priors + [peak.ln_evidence for peak in peaks]
        index = max(waiting, key=ln_masses.__getitem__)
        waiting.remove(index)
        peak, is_wave = peaks[index], index < len(peaks) - 1
        # A pilot with few effective samples most likely falls short.
        hope = ln_masses[index] + min(peak.error, 1) ** 2 * (3 + len(peak.candidate.wavelets))
        ln_masses[-1] -= DETECTION_THRESHOLD * is_wave
        if peak.mode and hope > ln_masses.max() - WORTH_SAMPLING:
            share = 1.0 if is_wave and ln_masses[index] > ln_masses.max() - 1 else LESSER_EFFORT
            peak.mode.sample(min(share, max(effort, LESSER_EFFORT)))
            peaks[index] = _from_samples(peak.candidate, peak.mode)
            effort -= share
    return peaks


def _counted_once(peaks: list[Weighed]) -> list[Weighed]:
    """Chains from two peaks may meet. Each state then counts for each mode in proportion to Z q."""
    counted = list(peaks)
    for index, peak in enumerate(peaks):
        if (mode := peak.mode) is None:
            continue
        rivals = [
            (other.ln_evidence, other.mode.proposal)
            for other in peaks
            if other.mode and other.candidate.hypothesis == peak.candidate.hypothesis
        ]
        ln_weights = mode.ln_weights - ln_sum(mode.ln_weights)
        if len(rivals) > 1:
            ln_claims = np.array([ln_z + own.ln_density(mode.states) for ln_z, own in rivals])
            ln_weights += peak.ln_evidence + mode.proposal.ln_density(mode.states)
            ln_weights -= ln_sum(ln_claims, 0)
        ln_evidence = peak.ln_evidence + float(ln_sum(ln_weights))
        counted[index] = replace(peak, ln_evidence=ln_evidence, ln_weights=ln_weights)
    return counted
