"""The `chirp+wavelets` hypothesis: what a chirp leaves, fitted from its direction."""

from bbhtool.arrays import squared
from bbhtool.inference.burst import starts as bursts
from bbhtool.inference.burst.fit import BurstFit
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.inference.hypotheses import MISFIT, Fitter, Hypothesis
from bbhtool.inference.pursuit import Pursuit
from bbhtool.models import glitch, wavelets
from bbhtool.models.burst import BesideChirpPrior
from bbhtool.models.chirp import carrier

ECHO = 8.0  # in the region's tolerances: how long after a merger an echo may come


def beside_chirp(
    fitter: Fitter, chirp: Hypothesis[ChirpFit]
) -> tuple[float, Hypothesis[BurstFit] | None]:
    """What wavelets from the chirp's direction add to its ln Z, and their fit, if any."""
    signal, response, peak = (
        chirp.wave.signal,
        chirp.wave.response,
        chirp.wave.best[carrier.TIME],
    )
    prior = BesideChirpPrior(fitter.region, fitter.region.wavelet_times, peak=float(peak))
    residual = fitter.miscalibrated(fitter.data.minus(signal), signal)[0]
    data, ln_kept = fitter.glitch.absorb(chirp.glitches, residual)
    pursuit = Pursuit(data.crop(fitter.region.padded(prior.times)).collapse(response), prior)
    peaks, promise = pursuit.peaks(pursuit.prune(wavelets.NONE))
    options: list[tuple[float, Hypothesis[BurstFit] | None]] = [(float(promise[0]), None)]
    if promise[0] > -1:
        fit = BurstFit.at(fitter.setting, prior, data, response, peaks[:1])
        options = [(fit.fit.ln_evidence, Hypothesis(fit, chirp.glitches, 0.0))]
    starts = bursts.transients(fitter.glitch, chirp.glitches)
    wave_energies = (squared(signal) * fitter.data.power).sum(axis=-1)
    misfits = [one for one in starts if one.energy < MISFIT * wave_energies[one.row]]
    coherent = [one for one in starts if fitter.is_coherent(one, residual, response)]
    for chosen, waveforms in (coherent, 1), (misfits, min(len(fitter.data), 2)):
        if chosen:
            handed = [one for start in chosen for one in bursts.coinciding(start, starts, 0.0)]
            glitches = bursts.without(fitter.glitch, chirp.glitches, handed)
            data, ln_left = fitter.glitch.absorb(glitches, residual)
            moved = chosen[0].seen_through(response)
            fit = BurstFit.at(fitter.setting, prior, data, response, moved, waveforms)
            options.append(
                (fit.fit.ln_evidence + ln_left - ln_kept, Hypothesis(fit, glitches, 0.0))
            )
    return max(options, key=lambda option: option[0])


def without_echoes(fitter: Fitter, chirp: Hypothesis[ChirpFit]) -> Hypothesis[ChirpFit]:
    """For one site, which can tell a glitch from a part of the wave by its shape alone.

    What follows the merger, and is like no common glitch, is left for `chirp+wavelets`.
    """
    peak, region = chirp.wave.best[carrier.TIME], fitter.region
    echoes = [
        one
        for one in bursts.transients(fitter.glitch, chirp.glitches)
        if peak < one.wavelets[:, wavelets.TIME].min() < peak + ECHO * region.tolerance
        and one.energy < chirp.wave.energy
        and not glitch.is_familiar(one.wavelets, region).any()
    ]
    if not echoes:
        return chirp
    glitches = bursts.without(fitter.glitch, chirp.glitches, echoes)
    data, ln_rest = fitter.given(glitches, chirp.wave.signal)
    return Hypothesis(chirp.wave.refit(data), glitches, ln_rest)
