"""Weigh the modes of the posterior against one another, and so the hypotheses.

A hypothesis's evidence is the sum over its modes. Every peak that could hold a notable share of
the posterior is sampled. One that could not keeps the search's estimate, by Laplace's method.
"""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.peaks import bursts
from bbhtool.inference.peaks.candidates import HOPELESS, Candidate, best_of
from bbhtool.inference.peaks.chirps import ChirpSearch
from bbhtool.inference.peaks.modes import mode_of
from bbhtool.inference.sampling.mode import Mode
from bbhtool.inference.setting import Setting
from bbhtool.models import wavelets
from bbhtool.models.chirp import template
from bbhtool.models.prior import WEIGHTS
from bbhtool.models.state import Hypothesis
from bbhtool.probability import ln_sum, shares
from bbhtool.series import Array, Progress

DETECTION_THRESHOLD = 3.0  # a ln Bayes factor; docs/validation.md has its false-alarm rate
LAPLACE_ERROR = 1.5  # in ln Z, for each wavelet, added in quadrature
NEGLIGIBLE = 4.5  # in ln Z: a mode that is at best this far behind is not sampled
FAR = 40.0  # and one this far behind is left as the search found it
FEWEST_SAMPLES = 3.0
MOST_MODES = 4  # of one hypothesis
MOST_FREE = 12  # wavelets of a wave or of one detector: an evidence with more is Laplace's
CONTESTED = 1.5  # the SNR² of a wave that a glitch's wavelet must be able to take, to be sampled
EFFORT = 1.7  # for all modes together, in units of that for one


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
    candidates = _search(setting, priors, progress)
    progress("sampling", 0.0)
    no_wave = _no_wave(setting, candidates)
    ln_priors = {own: float(np.log(weight)) for own, weight in priors.items()}
    # The glitch-only model matters until a wave is safely beyond the threshold of detection.
    ln_priors[Hypothesis.NO_WAVE] = DETECTION_THRESHOLD

    def ln_mass(candidate: Candidate) -> float:
        return candidate.ln_evidence + ln_priors[candidate.hypothesis]

    top = max(map(ln_mass, [*candidates, no_wave]))
    signals = [
        own.signal for own in candidates if ln_mass(own) > max(map(ln_mass, candidates)) - HOPELESS
    ]
    everything = [
        _with_halos(setting, own, signals) if own is no_wave or ln_mass(own) > top - FAR else own
        for own in [*candidates, no_wave]
    ]
    best = max(everything[:-1], key=ln_mass)
    least = max(ln_mass(best), everything[-1].ln_evidence) - NEGLIGIBLE
    peaks = [
        _piloted(setting, own, signals, own is best or ln_mass(own) + _doubt(own, best) > least)
        for own in everything
    ]
    peaks = _sampled(peaks, np.array([ln_priors[own.hypothesis] for own in everything]))
    progress("sampling", 1.0)
    return Evidence(_counted_once(peaks[:-1]), peaks[-1], priors)


def _search(
    setting: Setting, priors: dict[Hypothesis, float], progress: Progress
) -> list[Candidate]:
    candidates, chirp = list[Candidate](), None
    if Hypothesis.CHIRP in priors:
        progress("chirp", 0.0)
        candidates = _distinct(setting, ChirpSearch(setting).candidates)
        chirp = candidates[0]
        progress("chirp", 1.0)
    if Hypothesis.BURST in priors:
        progress("wavelets", 0.0)
        candidates += _distinct(setting, bursts.find_bursts(setting, chirp))
        if chirp:
            candidates.append(bursts.beside_chirp(setting, chirp))
        progress("wavelets", 1.0)
    return candidates


def _distinct(setting: Setting, candidates: list[Candidate]) -> list[Candidate]:
    """The best few, without lesser fits of the same wave and the same glitches."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda own: -own.ln_evidence):
        if len(kept) < MOST_MODES and not any(_alike(setting, candidate, other) for other in kept):
            kept.append(candidate)
    return kept


def _alike(setting: Setting, first: Candidate, second: Candidate) -> bool:
    weights = setting.data.inverse_psd
    sizes = [
        float((np.abs(signal) ** 2 * weights).sum())
        for signal in (first.signal, second.signal, first.signal - second.signal)
    ]
    touching = [
        [int(own.sum()) for own in setting.glitch.touching(c.glitches, second.signal)]
        for c in (first, second)
    ]
    same_glitches = [min(n, 3) for n in touching[0]] == [min(n, 3) for n in touching[1]]
    close = sizes[2] < 0.3 * min(sizes[:2])
    if first.chirps is not None and second.chirps is not None:
        close &= abs(first.chirps[0] - second.chirps[0])[template.CHIRP_MASS] < 0.3
    return same_glitches and close and (first.part == second.part or len(first.wavelets) < 3)


def _no_wave(setting: Setting, candidates: list[Candidate]) -> Candidate:
    """The glitch-only model, which is also fitted from the wavelets of the best waves.

    Otherwise a loud glitch could pass for a wave because that fit happened to be the better.
    """
    fitter, best = setting.glitch, best_of(candidates)
    starts = []
    if best.ln_evidence > setting.ln_glitch_only - NEGLIGIBLE:
        if fitter.any_near(best.glitches):
            starts.append([fit.wavelets for fit in best.glitches])
        if (
            best.hypothesis == Hypothesis.BURST
            and best.sources
            and best.ln_evidence < setting.ln_glitch_only + 60
        ):
            pairs = zip(best.glitches, best.sources.response.delays, strict=True)
            starts.append(
                [
                    np.vstack([fit.wavelets, wavelets.delayed(best.wavelets, delay)])
                    for fit, delay in pairs
                ]
            )
    for start in starts:
        pairs_of_fits = zip(setting.glitch_only, fitter.fit(starts=start), strict=True)
        setting.glitch_only = tuple(
            max(pair, key=lambda fit: fit.ln_evidence) for pair in pairs_of_fits
        )
    # The hypothesis has a prior of its own on glitches.
    own = GlitchFitter(setting.data, setting.prior.glitch(Hypothesis.NO_WAVE))
    fits = [own.pursuit(row).prune(fit.wavelets) for row, fit in enumerate(setting.glitch_only)]
    ln_evidence = sum(fit.ln_evidence for fit in fits)
    glitches = tuple(fit[np.arange(len(fit))] for fit in fits)
    return Candidate(Hypothesis.NO_WAVE, ln_evidence, glitches, 0 * best.signal)


def _doubt(candidate: Candidate, best: Candidate) -> float:
    """How much the search's estimate of ln Z may fall short, against that of the `best`."""
    extra = max(candidate.wavelet_count - best.wavelet_count, 0) + candidate.part * len(
        candidate.wavelets
    )
    doubt = LAPLACE_ERROR * (
        min(extra, 4) + np.sqrt(min(candidate.wavelet_count, best.wavelet_count, 4))
    )
    return float(doubt + (4 * candidate.mode.error if candidate.mode else 0))


def _free(setting: Setting, glitches: Glitches, signals: list[Array]) -> list[Array]:
    """Which wavelets of each detector's glitches are sampled: those that a wave contests."""
    shared = [setting.glitch.shared(glitches, signal) for signal in signals]
    contested = [np.max(own, axis=0) > CONTESTED for own in zip(*shared, strict=True)]
    return [
        own & setting.glitch.near(fit) & (setting.glitch.near(fit).sum() <= MOST_FREE)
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
        # A pilot with few effective samples most likely falls short.
        hopes = ln_masses + [
            3 * min(peak.error, 1) ** 2 * (1 + len(peak.candidate.wavelets) / 3) for peak in peaks
        ]
        index = max(waiting, key=lambda row: ln_masses[row])
        waiting.remove(index)
        ln_masses[-1] -= DETECTION_THRESHOLD * (index < len(peaks) - 1)
        behind, peak = ln_masses.max() - hopes[index], peaks[index]
        if peak.mode and behind < NEGLIGIBLE - 1.5:
            share = (
                1.0 if ln_masses[index] > ln_masses.max() - 1 and index < len(peaks) - 1 else 0.4
            )
            peak.mode.sample(min(share, max(effort, 0.4)))
            peaks[index] = _from_samples(peak.candidate, peak.mode)
            effort -= share
    return peaks


def _counted_once(peaks: list[Weighed]) -> list[Weighed]:
    """Chains from two peaks may meet. Each state then counts for each mode in proportion to Z q."""
    counted = []
    for peak in peaks:
        if peak.mode is None:
            counted.append(peak)
            continue
        mode, hypothesis = peak.mode, peak.candidate.hypothesis
        rivals = [
            other for other in peaks if other.mode and other.candidate.hypothesis == hypothesis
        ]
        ln_weights = mode.ln_weights - ln_sum(mode.ln_weights)
        if len(rivals) > 1:
            ln_claims = np.array(
                [o.ln_evidence + o.mode.proposal.ln_density(mode.states) for o in rivals if o.mode]
            )
            ln_weights = (
                ln_weights
                + peak.ln_evidence
                + mode.proposal.ln_density(mode.states)
                - ln_sum(ln_claims, 0)
            )
        counted.append(
            replace(
                peak,
                ln_evidence=peak.ln_evidence + float(ln_sum(ln_weights)),
                ln_weights=ln_weights,
            )
        )
    return counted
