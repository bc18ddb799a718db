"""Starts for a chirp in data that may hold glitches too.

The wavelets of each detector alone have taken the wave as well as the glitches. So the bank
filters several versions of each detector's data, each with other wavelets left in. Every peak is
then offered all the wavelets, and keeps those that it still needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.arrays import phasor, squared
from bbhtool.inference.chirp import bank
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.pursuit import WaveletFit
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting
from bbhtool.models import wavelets
from bbhtool.models.chirp import carrier
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.series import Array, Interval

MOST_PLACES = 4  # in each detector, at which wavelets are left in
MOST_PEAKS = 6
GIVE = np.array([1, 0.03, 0.02])  # the variances of the template and of its two slopes
HEARD = 10.0  # SNR² under which a detector's own peak is likely noise


@dataclass(frozen=True)
class ChirpStart:
    parameters: Array
    response: SourceResponse
    glitches: Glitches
    signal: Array  # (detector, frequency): the template, as loud as it could be in each
    rank: float  # the bank's ln Z, as if the wavelets that were left in were all the wave's
    ln_evidence: float  # roughly, with no regard to coherence


def starts(
    setting: Setting,
    fitter: GlitchFitter,
    alone: Glitches,
    masses: Interval,
    thorough: bool,
    dense: bool,
) -> list[ChirpStart]:
    """The best first, among these chirp masses. A `thorough` search filters every version."""
    data = fitter.data
    versions = [
        (row, subtracted)
        for row, fit in enumerate(alone)
        for subtracted in _subtractions(fitter, fit, thorough)
    ]
    owners = np.array([row for row, _ in versions])
    glitches = [
        alone[row].amplitudes[0, used] @ alone[row].basis[used] * fitter.colours[row]
        for row, used in versions
    ]
    matched = data.matched[owners] - data.power[owners] * np.array(glitches)
    rows = replace(data, matched=matched, power=data.power[owners])
    light_times = setting.network.light_times if setting.network else np.zeros((1, 1))
    coverage = bank.DENSE if dense else bank.WHOLE if thorough else bank.COMMON
    distinct: list[bank.Peak] = []
    for peak in bank.search(
        rows, owners, ChirpPrior(setting.region), light_times, masses, coverage
    ):
        if not any(_alike(peak, other, setting.region.tolerance) for other in distinct):
            distinct.append(peak)
    found = [_weigh(peak, fitter, alone) for peak in distinct[:MOST_PEAKS]]
    return sorted(found, key=lambda start: -start.ln_evidence)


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
        before = (times[loudest] - times) / region.tolerance
        rising = (before * (frequencies[loudest] - frequencies) > 0) & (before > -3) & (before < 8)
        left_in = (np.abs(before) < 0.7) | (rising & (loudness < loudness[loudest]))
        yield ~left_in
        if place == 0 and left_in.sum() > 1:
            yield ~left_in | (np.arange(len(fit)) == loudest)
        free &= np.abs(before) > 1.0


def _alike(first: bank.Peak, second: bank.Peak, tolerance: float) -> bool:
    apart = np.abs(first.parameters - second.parameters)
    return bool(apart[carrier.TIME] < tolerance / 2 and apart[carrier.CHIRP_MASS] < 0.15)


def _weigh(peak: bank.Peak, fitter: GlitchFitter, alone: Glitches) -> ChirpStart:
    data = fitter.data
    ln_amplitude, phase = carrier.evaluate(peak.parameters, data.frequencies)
    template = phasor(phase) * np.exp(ln_amplitude).astype(np.float32)
    # The bank is coarse, so the template's time and chirp mass may give way a little.
    spread = squared(template) * data.power.sum(axis=0)
    slopes = np.array([np.ones_like(phase), data.frequencies, data.frequencies ** (-5 / 3)])
    slopes = np.linalg.inv(np.linalg.cholesky((slopes * spread) @ slopes.T)) @ slopes
    elements = (template * (slopes / slopes[0, 0])).astype(np.complex64)
    signal = np.zeros_like(data.matched)
    total, glitches, gains = peak.ln_prior, [], np.zeros((len(data), 2), complex)
    for row, (fit, shift) in enumerate(zip(alone, data.shifts(peak.delays), strict=True)):
        basis = elements * shift
        variance = (30 + np.exp(fit.wavelets[:, wavelets.VARIANCE]).clip(max=300).sum()) * GIVE
        given, ln_chirp = data.absorbing(row, basis, variance)
        kept = fitter.pursuit(row, given).prune(fit.wavelets)
        glitches.append(kept if ln_chirp + kept.ln_evidence > fit.ln_evidence - 10 else fit)
        total += max(ln_chirp + kept.ln_evidence, fit.ln_evidence - 3)
        gains[row, 0] = _gain(data, row, basis, glitches[-1].waveform * fitter.colours[row])
        signal[row] = basis[0] * _gain(data, row, basis, np.zeros_like(basis[:1]))
    gains /= np.linalg.norm(gains) + 1e-300
    response = replace(SourceResponse.alone(0, len(data)), gains=gains, delays=peak.delays)
    return ChirpStart(peak.parameters, response, tuple(glitches), signal, peak.rank, total)


def _gain(data: NetworkLikelihood, row: int, basis: Array, glitch: Array) -> complex:
    """The template's amplitude in one detector, and next to nothing if it is not heard."""
    stream = data.alone(row).minus(glitch)
    heard, size = complex(basis[0].conj() @ stream.matched[0]), float(stream.energies(basis)[0])
    return heard / size * (1 if abs(heard) ** 2 > HEARD * size else 0.05) + 1e-20
