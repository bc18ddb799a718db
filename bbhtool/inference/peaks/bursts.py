"""Find the peaks of `burst` and `chirp+wavelets`, by handing transients to the wave."""

from dataclasses import replace
from functools import partial

import numpy as np

from bbhtool.arrays import squared
from bbhtool.inference.glitches import Glitches
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.peaks import transients
from bbhtool.inference.peaks.candidates import (
    HOPELESS,
    LOUD,
    Candidate,
    alternate,
    best_of,
    is_clear,
)
from bbhtool.inference.peaks.pursuit import Pursuit, WaveletFit
from bbhtool.inference.peaks.transients import Transient
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import POLARIZED, UNPOLARIZED, FittedResponse, SourceProposal
from bbhtool.models import wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.models.chirp import template
from bbhtool.models.state import Hypothesis
from bbhtool.probability import ln_sum
from bbhtool.series import Array

MOST_ROUNDS = 3
REFIT_GAIN = 1.5  # in ln Z, from a better direction
FEW = 6  # wavelets of a transient
DIRECTIONS = 24  # of a chirp, from which its wavelets are tried
MISFIT = 0.03  # of a transient's SNR²: another detector's that is weaker does not echo it
PART_SHARES = (0.7, 0.3)  # of the prior: waves that are nearly polarized, and the others
UNTEMPERED = (1.0, 1.0)


def find_bursts(setting: Setting, chirp: Candidate | None) -> list[Candidate]:
    """`chirp` is the best fit of a chirp, where one was looked for."""
    starts, fits = transients.transients(setting.glitch, setting.glitch_only), list[Candidate]()
    if chirp and starts and is_clear(setting, chirp):
        fit = _in_place_of(setting, chirp, starts)
        if fit.ln_evidence < chirp.ln_evidence - HOPELESS and not transients.any_coincide(
            setting.glitch, chirp.glitches
        ):
            return [fit]
        fits.append(fit)
    margin, own_fits = setting.region.time_scale / 2, list[Candidate]()
    for index, start in enumerate(starts[:4]):
        if (
            own_fits
            and is_clear(setting, best := best_of(own_fits))
            and not setting.glitch.any_near(best.glitches)
        ):
            break
        # A second start at the same time leaves the first one's glitch in place.
        earlier = transients.coinciding(start, starts[:index], margin)
        if earlier and chirp:
            continue
        # A clump of far more wavelets is another thing, which only overlaps this one.
        alike = [other for other in starts if len(other.wavelets) <= 2 * len(start.wavelets) + 4]
        handed = [start] if earlier else transients.coinciding(start, alike, margin)
        own_fits += _fit_from(
            setting, start, transients.without(setting.glitch_only, handed), chirp
        )
    if not own_fits or (not chirp and not is_clear(setting, best_of(own_fits))):
        own_fits += _fit_from(
            setting, transients.coincident_wavelet(setting), setting.glitch_only, chirp
        )
    return fits + own_fits


def with_wavelets(setting: Setting, chirp: Candidate) -> Candidate:
    """The best `chirp+wavelets`: wavelets fitted to this chirp's residual, from its direction."""
    assert chirp.chirps is not None and chirp.sources is not None
    fitter, scale, sources = setting.glitch, setting.region.time_scale, chirp.sources
    peak = float(chirp.chirps[0, template.TIME])
    prior = setting.prior.burst(peak)
    near = max(prior.times[0], peak - 8 * scale), min(prior.times[1], peak + 8 * scale)
    residual = (
        fitter.residual(chirp.signal)
        if fitter.any_near(chirp.glitches)
        else setting.data.minus(chirp.signal)
    )
    ln_before = fitter.marginalise(chirp.glitches, residual)[1]
    clumps = [
        own for own in transients.transients(fitter, chirp.glitches) if len(own.wavelets) <= FEW
    ]
    handings: list[list[Transient]] = [[]]
    for clump in clumps[:2]:
        if (handed := transients.coinciding(clump, clumps, scale / 2)) not in handings:
            handings.append(handed)

    fits = []
    for handed in handings:
        glitches = transients.without(chirp.glitches, handed)
        data, ln_glitches = fitter.marginalise(glitches, residual)
        own = prior if handed else replace(prior, times=near)
        data = data.crop(setting.region.padded(own.times))
        for part in (POLARIZED, UNPOLARIZED) if handed and setting.prior.network else (POLARIZED,):
            response, ln_chance = sources.response_to(sources.best(), part), 0.0
            if part == UNPOLARIZED:
                response, ln_chance = _best_for(setting, data, own, sources, handed[0])
            start = handed[0].seen_through(response) if handed else wavelets.NONE
            fit = Pursuit(data.coherent_sum(response.gains, response.delays), own).run(start)
            ln_gain = (
                ln_glitches - ln_before + fit.ln_evidence + ln_chance + _ln_share(setting, part)
            )
            fits.append(
                replace(
                    chirp,
                    hypothesis=Hypothesis.CHIRP_AND_WAVELETS,
                    ln_evidence=chirp.ln_evidence + ln_gain,
                    glitches=glitches,
                    signal=chirp.signal + _signal(setting, fit, response),
                    wavelets=fit.wavelets,
                    part=part,
                    mode=None,
                )
            )
    return best_of(fits)


def _best_for(
    setting: Setting,
    data: NetworkLikelihood,
    prior: BurstPrior,
    sources: SourceProposal,
    clump: Transient,
) -> tuple[FittedResponse, float]:
    """Of the chirp's likely directions, that which suits an unpolarized transient best.

    Also returns the ln of their mean evidence over that of the best.
    """
    drawn = sources.draw(np.arange(DIRECTIONS) % 2, setting.rng)
    responses = [sources.response_to(source[None], UNPOLARIZED) for source in drawn]
    data, ln_evidences = _around(setting, data, clump.wavelets), np.empty(DIRECTIONS)
    for index, response in enumerate(responses):
        pursuit = Pursuit(data.coherent_sum(response.gains, response.delays), prior)
        ln_evidences[index] = pursuit.prune(clump.seen_through(response)).ln_evidence
    ln_chance = ln_sum(ln_evidences) - np.log(DIRECTIONS) - ln_evidences.max()
    return responses[int(ln_evidences.argmax())], float(ln_chance)


def fit_burst(
    setting: Setting,
    glitches: Glitches,
    start: Array,
    response: FittedResponse,
    signal: Array | None = None,
    rounds: int = MOST_ROUNDS,
    most_wavelets: int | None = None,
) -> Candidate:
    """Fit wavelets through `response`, locate them, and fit again while a better direction gains.

    Its evidence is Laplace's at the last response, times the integral over the sources.
    """
    prior, (data, ln_fixed) = setting.prior.burst(), setting.given(glitches, signal)
    prior = prior if most_wavelets is None else replace(prior, most_wavelets=most_wavelets)
    data, part = data.crop(setting.region.padded(prior.times)), response.gains.shape[1] - 1
    for round_ in range(rounds + 1):
        fit = Pursuit(data.coherent_sum(response.gains, response.delays), prior).run(start)
        sources = _locate(setting, data, fit, response)
        ln_here, better = (
            sources.ln_likelihood(response, part),
            sources.response_to(sources.best(part), part),
        )
        if round_ == rounds or sources.ln_likelihood(better, part) < ln_here + REFIT_GAIN:
            break
        start, response = fit.wavelets, better
    ln_evidence = (
        ln_fixed + fit.ln_evidence + sources.ln_evidences[part] - ln_here + _ln_share(setting, part)
    )
    seen = _signal(setting, fit, response)
    return Candidate(
        Hypothesis.BURST, float(ln_evidence), glitches, seen, sources, None, fit.wavelets, part
    )


def refit(
    setting: Setting, candidate: Candidate, glitches: Glitches, start: Array | None = None
) -> Candidate:
    """The same peak, given other glitches or from other wavelets."""
    assert candidate.sources is not None
    start = candidate.wavelets if start is None else start
    return fit_burst(setting, glitches, start, candidate.sources.response, candidate.signal)


def _ln_share(setting: Setting, part: int) -> float:
    return float(np.log(PART_SHARES[part])) if setting.prior.network else 0.0


def _signal(setting: Setting, fit: WaveletFit, response: FittedResponse) -> Array:
    waveforms = fit.amplitudes @ wavelets.spectra(fit.wavelets, setting.data.frequencies)
    return response.gains.astype(waveforms.dtype) @ waveforms * setting.data.shifts(response.delays)


def _locate(
    setting: Setting, data: NetworkLikelihood, fit: WaveletFit, response: FittedResponse
) -> SourceProposal:
    data = _around(setting, data, fit.wavelets)
    basis = wavelets.spectra(fit.wavelets, data.frequencies)
    weights = squared(response.gains).sum(axis=-1) @ data.inverse_psd
    sizes = np.sqrt(np.exp(fit.wavelets[:, wavelets.VARIANCE]) / (squared(basis) @ weights + 1e-30))
    waveforms = fit.amplitudes @ basis
    loudest = waveforms[
        (squared(waveforms) @ weights * squared(response.gains).sum(axis=0)).argmax()
    ]
    prior = setting.prior.source(Hypothesis.BURST)
    return SourceProposal(
        prior, data, loudest, basis * sizes[:, None], response, temperatures=UNTEMPERED
    )


def _around(setting: Setting, data: NetworkLikelihood, fitted: Array) -> NetworkLikelihood:
    spans = wavelets.spans(fitted, setting.region.band[0], 3.0)
    return data.crop(setting.region.padded((spans.min(), spans.max())), wavelets.highest(fitted))


def _in_place_of(setting: Setting, chirp: Candidate, starts: list[Transient]) -> Candidate:
    """A burst from the chirp's direction, with the chirp's glitches."""
    assert chirp.chirps is not None and chirp.sources is not None
    response, peak = chirp.sources.response_to(chirp.sources.best()), chirp.chirps[0, template.TIME]
    start = min(
        starts,
        key=lambda own: np.abs(own.wavelets[:, wavelets.TIME] - peak).min() / own.squared_snr,
    )
    return fit_burst(
        setting, chirp.glitches, start.seen_through(response), response, chirp.signal, rounds=0
    )


def _fit_from(
    setting: Setting, start: Transient, glitches: Glitches, chirp: Candidate | None
) -> list[Candidate]:
    data, network = setting.given(glitches)[0], setting.prior.network
    one_detector = FittedResponse(np.eye(len(data))[:, [start.row]] + 0j, np.zeros(len(data)))
    cropped = _around(setting, data, start.wavelets)
    step = round(
        (cropped.frequencies[1] - cropped.frequencies[0])
        / (data.frequencies[1] - data.frequencies[0])
    )
    first = int(np.abs(data.frequencies - cropped.frequencies[0]).argmin())
    waveform = start.waveform[first::step][: len(cropped.frequencies)]
    prior = setting.prior.source(Hypothesis.BURST)
    sources = SourceProposal(
        prior, cropped, waveform, waveform[None], one_detector, temperatures=UNTEMPERED
    )
    response = sources.response_to(sources.best())
    clumps = transients.transients(setting.glitch, setting.glitch_only)
    others = transients.coinciding(start, clumps, setting.region.time_scale / 2)
    echoed = sum(o.squared_snr for o in others if o.row != start.row) > MISFIT * start.squared_snr
    ln_gain = sources.ln_evidences[POLARIZED] - sources.ln_likelihood(one_detector, POLARIZED)
    if start.squared_snr > LOUD and ln_gain < -HOPELESS / 2 and not echoed:
        # No other detector saw this, and fitting it again would only repeat the glitch's fit.
        return [fit_burst(setting, glitches, start.wavelets, response, rounds=0, most_wavelets=0)]
    fit = fit_burst(setting, glitches, start.wavelets, response)
    to_beat = max(setting.ln_glitch_only, chirp.ln_evidence if chirp else -np.inf)
    if fit.ln_evidence < to_beat - HOPELESS and not transients.any_coincide(
        setting.glitch, setting.glitch_only
    ):
        return [fit]
    fits = alternate(setting, fit, partial(refit, setting))
    fits = _gathered(setting, fits[0]) + fits
    if network and start.squared_snr > 30:
        # A wavelet may lie wholly in the polarization that has not been looked at.
        assert fit.sources is not None
        both = fit.sources.response_to(fit.sources.best(UNPOLARIZED), UNPOLARIZED)
        seen = [other.seen_through(both) for other in others if len(other.wavelets) <= FEW]
        second = fit_burst(setting, glitches, np.vstack([fit.wavelets, *seen]), both, rounds=0)
        if second.ln_evidence > best_of(fits).ln_evidence - HOPELESS:
            second = refit(setting, second, glitches)
        ahead = second.ln_evidence > best_of(fits).ln_evidence
        fits += alternate(setting, second, partial(refit, setting)) if ahead else [second]
    return fits


def _gathered(setting: Setting, burst: Candidate) -> list[Candidate]:
    """Fits in which further transients are handed to the wave, if the other detectors allow it."""
    assert burst.sources is not None
    clumps, fits = transients.transients(setting.glitch, burst.glitches), list[Candidate]()
    residual = setting.data.minus(burst.signal)
    for clump in clumps[:3]:
        assert burst.sources is not None
        response = burst.sources.response
        if clump in clumps and (
            setting.prior.network is None or _is_coherent(clump, residual, response)
        ):
            handed = transients.coinciding(clump, clumps, 0.0)
            both = np.vstack([burst.wavelets, clump.seen_through(response)])
            fits.append(refit(setting, burst, transients.without(burst.glitches, handed), both))
            if fits[-1].ln_evidence > burst.ln_evidence:
                burst, clumps = fits[-1], [other for other in clumps if other not in handed]
    return fits


def _is_coherent(clump: Transient, residual: NetworkLikelihood, response: FittedResponse) -> bool:
    """Whether the other detectors see this transient as they would that source."""
    coherent = residual.coherent_sum(response.gains[:, :1], response.delays)
    waveform = clump.waveform * residual.shifts(-response.delays[clump.row])
    fitted = squared(waveform.conj() @ coherent.overwhitened[0]) / coherent.squared_snrs(waveform)
    return bool(fitted > clump.squared_snr - 12)
