"""The `burst` hypothesis: hand transients to the wave, and keep the best fit with its glitches."""

from dataclasses import replace

import numpy as np

from bbhtool.inference.burst import starts as bursts
from bbhtool.inference.burst.fit import BurstFit
from bbhtool.inference.burst.starts import BurstStart
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.inference.glitches import Glitches
from bbhtool.inference.hypotheses import CLEAR, HOPELESS, LOUD, MISFIT, Fitter, Hypothesis
from bbhtool.inference.sky.posterior import SkyPrior
from bbhtool.inference.source import SourceResponse
from bbhtool.models import burst, wavelets
from bbhtool.models.chirp import carrier


def find_burst(
    fitter: Fitter, rival: Hypothesis[ChirpFit] | None
) -> tuple[float, Hypothesis[BurstFit]]:
    """Its ln Z, and the fit."""
    starts = bursts.transients(fitter.glitch, fitter.alone)
    if rival and starts and rival.ln_evidence > fitter.ln_alone + CLEAR:
        found = _burst_like(fitter, rival, starts)
        ln_evidence = found.ln_rest + found.wave.fit.ln_evidence + rival.wave.sampler.sky.ln_gain
        if ln_evidence < rival.ln_evidence - HOPELESS and not _coincide(fitter, rival.glitches):
            return ln_evidence, found
    fits: list[Hypothesis[BurstFit]] = []
    margin = fitter.region.tolerance / 2
    for start in starts[:4]:
        best = max(fits, key=lambda one: one.ln_evidence, default=None)
        if (
            best
            and not fitter.has_near(best.glitches)
            and best.ln_evidence > fitter.ln_alone + CLEAR
        ):
            break
        # A second start at the same time leaves the first one's glitch in place.
        earlier = bursts.coinciding(start, starts[: starts.index(start)], margin)
        if earlier and rival:
            continue
        # A clump of far more wavelets is another thing, which only overlaps this one.
        alike = [one for one in starts if len(one.wavelets) <= 2 * len(start.wavelets) + 4]
        handed = [start] if earlier else bursts.coinciding(start, alike, margin)
        fits.append(
            _burst_from(fitter, start, bursts.without(fitter.glitch, fitter.alone, handed), rival)
        )
    if not fits or (not rival and max(one.ln_evidence for one in fits) < fitter.ln_alone + CLEAR):
        start = bursts.coincident_wavelet(
            fitter.setting, fitter.glitch, fitter.alone, fitter.burst_prior
        )
        fits.append(_burst_from(fitter, start, fitter.alone, rival))
    best = max(fits, key=lambda one: one.ln_evidence)
    if rival and fitter.is_clear(rival) and best.ln_evidence > rival.ln_evidence:
        return best.ln_evidence - _better_glitches(fitter, rival, best.wave), best
    return best.ln_evidence, best


def _better_glitches(fitter: Fitter, rival: Hypothesis[ChirpFit], wave: BurstFit) -> float:
    """What the chirp's glitches would gain in ln Z from the burst's wavelets.

    Two polarizations can imitate one detector's glitch, and must not win by a luckier fit of it.
    """
    gain, residual = 0.0, fitter.data.minus(rival.wave.signal)
    for row, fit in enumerate(rival.glitches):
        if fitter.glitch.near(fit).any():
            own = fit[fitter.glitch.near(fit)].wavelets
            ln_own = fitter.glitch.pursuit(row, residual).prune(own).ln_evidence
            gain += max(fitter.ln_as_glitch(wave, row, residual) - ln_own, 0)
    return gain


def _coincide(fitter: Fitter, glitches: Glitches) -> bool:
    starts = bursts.transients(fitter.glitch, glitches)
    margin = fitter.region.tolerance / 2
    return any(
        len({one.row for one in bursts.coinciding(start, starts, margin)}) > 1 for start in starts
    )


def _burst_like(
    fitter: Fitter, rival: Hypothesis[ChirpFit], starts: list[BurstStart]
) -> Hypothesis[BurstFit]:
    """A burst in the chirp's place, from its direction and beside its glitches."""
    response, peak = rival.wave.response, rival.wave.best[carrier.TIME]
    start = min(
        starts, key=lambda one: np.abs(one.wavelets[:, wavelets.TIME] - peak).min() / one.energy
    )
    moved = start.seen_through(response)
    fit = BurstFit.at(fitter.setting, fitter.burst_prior, rival.wave.data, response, moved)
    return Hypothesis(fit, rival.glitches, rival.ln_rest)


def _burst_from(
    fitter: Fitter, start: BurstStart, glitches: Glitches, rival: Hypothesis[ChirpFit] | None
) -> Hypothesis[BurstFit]:
    setting = fitter.setting
    data, ln_rest = fitter.glitch.absorb(glitches)
    seen = SourceResponse.alone(start.row, len(data))
    sky = SkyPrior(setting.network, setting.direction, burst.BINARY_SHARE)
    sky_posterior = sky.of_fit(data, start.waveform[None] / np.float32(np.sqrt(2)), seen)
    others = bursts.coinciding(
        start, bursts.transients(fitter.glitch, fitter.alone), fitter.region.tolerance / 2
    )
    echoed = sum(one.energy for one in others if one.row != start.row) > MISFIT * start.energy
    if start.energy > LOUD and sky_posterior.ln_gain < -HOPELESS / 2 and not echoed:
        # No other detector heard this, and fitting it again would only repeat the glitch's fit.
        few = replace(fitter.burst_prior, most_wavelets=0)
        fit = BurstFit.at(setting, few, data, sky_posterior.best(), start.wavelets)
        return Hypothesis(fit, glitches, ln_rest)
    fit = BurstFit.at(
        setting, fitter.burst_prior, data, sky_posterior.best(), start.wavelets
    ).settled()
    found = Hypothesis(fit, glitches, ln_rest)
    to_beat = max(fitter.ln_alone, rival.ln_evidence if rival else -np.inf)
    if found.ln_evidence < to_beat - HOPELESS and not _coincide(fitter, fitter.alone):
        return found
    found = _gathered(fitter, fitter.settle(found))
    if setting.network and start.energy > 30:
        # A wavelet may lie wholly in the polarization that has not been looked at.
        both = Hypothesis(fit.toward(fit.locate(2)), glitches, ln_rest)
        if both.ln_evidence > found.ln_evidence - HOPELESS / 2:
            both = replace(both, wave=both.wave.settled())
        if both.ln_evidence > found.ln_evidence:
            return fitter.settle(both)
    return found


def _gathered(fitter: Fitter, found: Hypothesis[BurstFit]) -> Hypothesis[BurstFit]:
    """With any glitch handed to the wave that is better explained as a part of it."""
    wave, starts = found.wave, bursts.transients(fitter.glitch, found.glitches)
    residual, alone = fitter.data.minus(wave.signal), fitter.setting.network is None
    for start in starts[:3]:
        if start in starts and (alone or fitter.is_coherent(start, residual, wave.response)):
            handed = bursts.coinciding(start, starts, 0.0)
            glitches = bursts.without(fitter.glitch, found.glitches, handed)
            data, ln_rest = fitter.given(glitches, wave.signal)
            both = np.vstack([found.wave.fit.wavelets, start.seen_through(wave.response)])
            fit = BurstFit.at(
                fitter.setting, fitter.burst_prior, data, wave.response, both
            ).settled()
            if ln_rest + fit.ln_evidence > found.ln_evidence:
                found = Hypothesis(fit, glitches, ln_rest)
                starts = [one for one in starts if one not in handed]
    return found
