"""Starts for a chirp in data that may hold glitches too.

The glitch-only fit has taken the wave as well as the glitches. So the bank filters several
versions of each detector's data, each with other wavelets left in. Every peak is then offered all
the wavelets, and keeps those that it still needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.arrays import phasor, squared
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.peaks import bank
from bbhtool.inference.peaks.pursuit import WaveletFit
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import FittedResponse
from bbhtool.models import wavelets
from bbhtool.models.chirp import template
from bbhtool.series import Array, Interval

MOST_PLACES = 4  # in each detector, at which wavelets are left in
MOST_PEAKS = 6
GIVE = np.array([1, 0.03, 0.02])  # the variances of the template and of its two slopes
SEEN = 10.0  # SNR² under which a detector's own peak is likely noise


@dataclass(frozen=True)
class ChirpStart:
    parameters: Array
    response: FittedResponse
    glitches: Glitches
    signal: Array  # (detector, frequency): the template, as loud as it could be in each
    rank: float  # the bank's ln Z, as if the wavelets that were left in were all the wave's
    ln_evidence: float  # roughly, with no regard to coherence


def starts(setting: Setting, masses: Interval, thorough: bool, dense: bool) -> list[ChirpStart]:
    """The best first, among these chirp masses. A `thorough` search filters every version."""
    data, fitter, glitch_only = setting.data, setting.glitch, setting.glitch_only
    network = setting.prior.network
    versions = [
        (row, subtracted)
        for row, fit in enumerate(glitch_only)
        for subtracted in _subtractions(fitter, fit, thorough)
    ]
    owners = np.array([row for row, _ in versions])
    glitches = [
        glitch_only[row].amplitudes[0, used] @ glitch_only[row].basis[used] * fitter.colours[row]
        for row, used in versions
    ]
    overwhitened = data.overwhitened[owners] - data.inverse_psd[owners] * np.array(glitches)
    rows = replace(data, overwhitened=overwhitened, inverse_psd=data.inverse_psd[owners])
    light_times = network.light_times if network else np.zeros((1, 1))
    coverage = bank.DENSE if dense else bank.WHOLE if thorough else bank.COMMON
    distinct: list[bank.Peak] = []
    for peak in bank.search(rows, owners, setting.prior.chirp, light_times, masses, coverage):
        if not any(_alike(peak, other, setting.region.time_scale) for other in distinct):
            distinct.append(peak)
    weighed = [_weigh(peak, fitter, glitch_only) for peak in distinct[:MOST_PEAKS]]
    return sorted(weighed, key=lambda start: -start.ln_evidence)


def _subtractions(fitter: GlitchFitter, fit: WaveletFit, thorough: bool) -> Iterator[Array]:
    """Masks of the wavelets to subtract."""
    region, times = fitter.region, fit.wavelets[:, wavelets.TIME]
    start, end = region.padded(region.peak_times, 1)
    loudness, frequencies = fit.wavelets[:, wavelets.VARIANCE], fit.wavelets[:, wavelets.FREQUENCY]
    free = (times >= start) & (times <= end)
    if not thorough:
        yield ~fitter.near(fit)
        return
    yield np.ones(len(fit), bool)
    for place in range(MOST_PLACES):
        if not free.any():
            return
        loudest = np.argmax(np.where(free, loudness, -np.inf))
        before = (times[loudest] - times) / region.time_scale
        rising = (before * (frequencies[loudest] - frequencies) > 0) & (before > -3) & (before < 8)
        left_in = (np.abs(before) < 0.7) | (rising & (loudness < loudness[loudest]))
        yield ~left_in
        if place == 0 and left_in.sum() > 1:
            yield ~left_in | (np.arange(len(fit)) == loudest)
        free &= np.abs(before) > 1.0


def _alike(first: bank.Peak, second: bank.Peak, time_scale: float) -> bool:
    apart = np.abs(first.parameters - second.parameters)
    return bool(apart[template.TIME] < time_scale / 2 and apart[template.CHIRP_MASS] < 0.15)


def _weigh(peak: bank.Peak, fitter: GlitchFitter, glitch_only: Glitches) -> ChirpStart:
    data = fitter.data
    ln_amplitude, phase = template.evaluate(peak.parameters, data.frequencies)
    waveform = phasor(phase) * np.exp(ln_amplitude).astype(np.float32)
    # The bank is coarse, so the template's time and chirp mass may give way a little.
    spread = squared(waveform) * data.inverse_psd.sum(axis=0)
    slopes = np.array([np.ones_like(phase), data.frequencies, data.frequencies ** (-5 / 3)])
    slopes = np.linalg.inv(np.linalg.cholesky((slopes * spread) @ slopes.T)) @ slopes
    functions = (waveform * (slopes / slopes[0, 0])).astype(np.complex64)
    signal = np.zeros_like(data.overwhitened)
    total, glitches, gains = peak.ln_prior, [], np.zeros((len(data), 1), complex)
    for row, (fit, shift) in enumerate(zip(glitch_only, data.shifts(peak.delays), strict=True)):
        basis = functions * shift
        variance = (30 + np.exp(fit.wavelets[:, wavelets.VARIANCE]).clip(max=300).sum()) * GIVE
        given, ln_chirp = data.marginalising(row, basis, variance)
        kept = fitter.pursuit(row, given).prune(fit.wavelets)
        glitches.append(kept if ln_chirp + kept.ln_evidence > fit.ln_evidence - 10 else fit)
        total += max(ln_chirp + kept.ln_evidence, fit.ln_evidence - 3)
        gains[row, 0] = _gain(data, row, basis, glitches[-1].waveform * fitter.colours[row])
        signal[row] = basis[0] * _gain(data, row, basis, np.zeros_like(basis[:1]))
    gains /= np.linalg.norm(gains) + 1e-300
    response = FittedResponse(gains, peak.delays)
    return ChirpStart(peak.parameters, response, tuple(glitches), signal, peak.rank, total)


def _gain(data: NetworkLikelihood, row: int, basis: Array, glitch: Array) -> complex:
    """The template's amplitude in one detector, and next to nothing if it is not seen."""
    own = data.detector(row).minus(glitch)
    d_h, h_h = complex(basis[0].conj() @ own.overwhitened[0]), float(own.squared_snrs(basis)[0])
    return d_h / h_h * (1 if abs(d_h) ** 2 > SEEN * h_h else 0.05) + 1e-20
