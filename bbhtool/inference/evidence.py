"""Weigh the priors against one another, and against noise and glitches alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.inference.beside import beside_chirp, without_echoes
from bbhtool.inference.burst import starts as bursts
from bbhtool.inference.burst.fit import BurstFit
from bbhtool.inference.burst.search import find_burst
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.inference.chirp.search import find_chirp
from bbhtool.inference.glitches import Glitches
from bbhtool.inference.hypotheses import Fitter, Hypothesis
from bbhtool.inference.wave import WaveFit, WavePosterior
from bbhtool.models.reconstruction import Coherence
from bbhtool.probability import ln_sum, shares
from bbhtool.series import Array, Progress

BURST, CHIRP, CHIRP_AND_WAVELETS = "burst", "chirp", "chirp+wavelets"
PRIOR_WEIGHTS = {
    "auto": {BURST: 0.3, CHIRP: 0.65, CHIRP_AND_WAVELETS: 0.05},
    "burst": {BURST: 1.0},
    "chirp": {CHIRP: 1.0},
}
DETECTION_THRESHOLD = 3.0  # a ln Bayes factor; docs/validation.md has its false-alarm rate


@dataclass(frozen=True)
class Candidate:
    """One prior's fit. Its posterior costs more, and is sampled only where it has weight."""

    ln_evidence: float  # over Gaussian noise
    glitches: Glitches
    sample: Callable[[], list[WavePosterior]] | None  # the parts whose sum is the wave


@dataclass(frozen=True)
class Evidence:
    candidates: dict[str, Candidate]
    ln_bayes: dict[str, float]  # over noise and glitches alone
    weights: dict[str, float]  # each prior's posterior probability
    statistic: float  # ln Bayes factor of any wave
    coherence: Coherence | None
    chirp: ChirpFit | None
    ln_merger: float | None  # of the chirp over the wavelets of each detector alone
    wavelets: int  # in the largest fit of a wave

    @property
    def detected(self) -> bool:
        return self.statistic > DETECTION_THRESHOLD


def weigh(fitter: Fitter, method: str, names: tuple[str, ...], progress: Progress) -> Evidence:
    priors, candidates = PRIOR_WEIGHTS[method], dict[str, Candidate]()
    found: list[Hypothesis[WaveFit]] = []
    chirp, ln_floor, most = None, -np.inf, 0
    if CHIRP in priors:
        progress("chirp", 0.0)
        chirp = find_chirp(fitter)
        progress("chirp", 1.0)
    if BURST in priors:
        progress("wavelets", 0.0)
        ln_burst, burst = find_burst(fitter, chirp)
        candidates[BURST] = Candidate(
            ln_burst, burst.glitches, lambda: [_sample_burst(fitter, burst)]
        )
        if ln_burst > (chirp.ln_evidence if chirp else -np.inf) - 10:
            found.append(burst)
        most = len(burst.wave.fit)
        progress("wavelets", 1.0)
    if chirp:
        if CHIRP_AND_WAVELETS in priors and fitter.setting.network is None:
            chirp = without_echoes(fitter, chirp)
        found.append(chirp)
        contends = (
            chirp.ln_evidence > max(fitter.ln_alone, *(one.ln_evidence for one in found)) - 12
        )
        sampled, ln_floor = _sample_chirp(fitter, chirp) if contends else (chirp, -np.inf)
        candidates[CHIRP] = Candidate(sampled.ln_evidence, chirp.glitches, lambda: [sampled.wave])
        if CHIRP_AND_WAVELETS in priors:
            ln_gain, extra = beside_chirp(fitter, chirp)
            sample = (lambda: _sample_both(fitter, sampled.wave, extra)) if extra else None
            most = max(most, len(extra.wave.fit) if extra else 0)
            glitches = extra.glitches if extra else chirp.glitches
            candidates[CHIRP_AND_WAVELETS] = Candidate(
                sampled.ln_evidence + ln_gain, glitches, sample
            )
        chirp = sampled

    ln_no_wave = max(fitter.ln_no_wave(found), ln_floor)
    ln_merger = chirp.ln_evidence - ln_no_wave if chirp else None
    alone = fitter.setting.network is None
    if alone and chirp and BURST in priors and chirp.wave.ln_evidence < DETECTION_THRESHOLD:
        # A chirp that is not there must not take credit for calling the burst a glitch.
        credit = max(chirp.ln_rest - burst.ln_rest, 0)
        for name in CHIRP, CHIRP_AND_WAVELETS:
            candidates[name] = replace(
                candidates[name], ln_evidence=candidates[name].ln_evidence - credit
            )
    ln_masses = np.array(
        [np.log(priors[name]) + one.ln_evidence for name, one in candidates.items()]
    )
    if alone:
        # One site cannot tell a burst from a glitch, so whatever the wave took is no rival to it.
        best = list(candidates.values())[int(ln_masses.argmax())]
        ln_no_wave = max(fitter.glitch.absorb(best.glitches)[1], 0)
    statistic = float(ln_sum(ln_masses) - ln_no_wave)
    return Evidence(
        candidates,
        {name: one.ln_evidence - ln_no_wave for name, one in candidates.items()},
        dict(zip(candidates, shares(ln_masses).tolist(), strict=True)),
        statistic,
        _coherence(fitter, statistic, names) if fitter.setting.network else None,
        chirp.wave if chirp else None,
        ln_merger,
        most,
    )


def _faint_glitches(fitter: Fitter, glitches: Glitches, signal: Array) -> Glitches:
    glitches = fitter.glitch.with_slopes(glitches, signal)
    return fitter.glitch.with_faint(glitches, fitter.data.minus(signal), fitter.setting.rng)


def _sample_chirp(
    fitter: Fitter, found: Hypothesis[ChirpFit]
) -> tuple[Hypothesis[ChirpFit], float]:
    """The same with its posterior sampled, and a lower bound on ln Z with no wave."""
    if not fitter.has_near(found.glitches):
        return replace(found, wave=found.wave.posterior()), -np.inf
    signal = found.wave.signal
    glitches = _faint_glitches(fitter, found.glitches, signal)
    data, ln_rest = fitter.given(glitches, signal)
    # The other hypotheses' glitches have no faint wavelets, so what these gain is not counted.
    residual = fitter.data.minus(signal)
    ln_faint = (
        fitter.glitch.absorb(glitches, residual)[1]
        - fitter.glitch.absorb(found.glitches, residual)[1]
    )
    wave = found.wave.refit(data).posterior()
    return Hypothesis(wave, found.glitches, ln_rest - ln_faint), fitter.glitch.absorb(glitches)[
        1
    ] - ln_faint


def _sample_burst(fitter: Fitter, found: Hypothesis[BurstFit]) -> WavePosterior:
    wave = found.wave
    if fitter.has_near(found.glitches):
        glitches = _faint_glitches(fitter, found.glitches, wave.signal)
        wave = replace(wave, data=fitter.given(glitches, wave.signal)[0])
    return wave.posterior()


def _sample_both(
    fitter: Fitter, chirp: ChirpFit, extra: Hypothesis[BurstFit]
) -> list[WavePosterior]:
    """The chirp given the wavelets' mean, and the wavelets given the chirp's."""
    data = fitter.given(extra.glitches, chirp.signal)[0]
    chirp = chirp.refit(data.minus(extra.wave.signal)).posterior()
    beside = BurstFit.at(
        fitter.setting, extra.wave.prior, data.minus(chirp.signal), chirp.response,
        extra.wave.fit.wavelets, extra.wave.waveforms,
    )  # fmt: skip
    return [chirp, beside.posterior(chirp.sky)]


def _coherence(fitter: Fitter, statistic: float, names: tuple[str, ...]) -> Coherence:
    """One source, against a transient of its own in one or more of the detectors."""
    rows = dict.fromkeys(one.row for one in bursts.transients(fitter.glitch, fitter.alone))
    # With no glitch in the best fit, the rival is the best wavelet that was not worth fitting.
    ln_any = 0.0 if rows else min(float(ln_sum(np.array([fit.ln_next for fit in fitter.alone]))), 0)
    return Coherence(
        statistic > DETECTION_THRESHOLD,
        statistic - max(ln_any, -20),
        tuple(names[row] for row in rows),
    )
