"""One detector's triggers, each scored as a wave against noise or a glitch.

The score is the log of a ratio of rates, for triggers like this one:

    score = ln( waves / (Gaussian noise + glitches) )
          = -ln( sqrt(2π) b ρ^4.5 exp(-ρ²/2) + g exp(-Δ) )

ρ is the SNR and b the template's rms bandwidth. The first term is Rice's rate of peaks, over the
ρ^-2.5 that is one detector's share of sources spread evenly in volume. Glitches are taken to fall
off with ρ as waves do, at a rate g. Δ is the log of the odds that the template, and not a sum of
wavelets, made the transient. So a chirp that no few wavelets can mimic scores about ρ²/2, and
anything that could be a glitch scores as noise of SNR 6 does, however loud it is.

It depends on one detector alone, so a time slide needs only additions.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import taper
from bbhtool.series import Array
from bbhtool.triggers.bank import RATE, Bank, chirp_bank, wavelet_bank
from bbhtool.triggers.conditioning import WhitenedBlock
from bbhtool.triggers.filtering import SEGMENT, Columns, MatchedFilter, Peaks
from bbhtool.triggers.transients import (
    FIRST_SNR,
    PIECE,
    BlockWavelets,
    cut,
    fit_wavelets,
    group_wavelets,
    half_length,
)

THRESHOLD = 3.0  # SNR of a trigger
# Templates with less than this prior need louder signals in any case, and have most triggers.
RARE_PRIOR, RARE_THRESHOLD = 0.003, 3.5
GLITCH_RATE = 0.005  # g, in Hz, for each glitch in the block that the template fits, and one more
WAVELET_COST = 7.0  # ln of the number of places and shapes open to a glitch's next wavelet
# A template misses a few percent of any wave's SNR², which must not count against a loud one.
# Δ grows ever more slowly once the transient's SNR² is past this.
TRUSTED_ENERGY = 100.0
CHIRP_PIECE, CHIRP_LEAD = 8, 6  # seconds of data around a transient, and before it
INSPIRAL = 2.0  # seconds before a transient in which others may be parts of the same chirp


@dataclass(frozen=True)
class Triggers(Columns):
    """Templates are counted through the chirp bank and then the wavelet bank."""

    template: Array
    time: Array  # GPS
    snr: Array  # complex, with the noise's drift taken out
    score: Array


@dataclass(frozen=True)
class DetectorTriggers:
    """A detector's triggers in one block, and what each template is like in its noise."""

    triggers: Triggers
    frequency: Array  # Hz, the mean
    bandwidth: Array  # Hz, rms
    sensitivity: Array
    transients: Array  # GPS times of what stood out of the noise, glitch or wave


def ln_priors() -> Array:
    """Of each template, in the order that `Triggers` counts them."""
    return np.concatenate([chirp_bank().ln_prior, wavelet_bank().ln_prior])


def find_triggers(data: WhitenedBlock) -> DetectorTriggers:
    """Fit the transients, let the templates contest each, and filter the data that is left."""
    filters = [MatchedFilter(bank, data, SEGMENT) for bank in (chirp_bank(), wavelet_bank())]
    lowest = np.full(len(wavelet_bank()), 0.8 * FIRST_SNR)
    seeds, variance = filters[1].scan(data.sigmas, data.usable, lowest)
    local = MatchedFilter(wavelet_bank(), data, PIECE)
    fit = fit_wavelets(data.sigmas, seeds, variance, local)
    transients = group_wavelets(fit.wavelets, local)

    gate = _gate(fit)
    left, usable = fit.residual * gate, data.usable & (gate == 1)
    scans = [each.scan(left, usable, _thresholds(each.bank)) for each in filters]
    variance = np.concatenate([scan[1] for scan in scans])
    quiet = _numbered(scans[0][0], scans[1][0])
    frequency, bandwidth, sensitivity = (
        np.concatenate([getattr(each, name) for each in filters])
        for name in ("frequency", "bandwidth", "sensitivity")
    )

    contests = _contests(data, fit, transients, variance)
    # Each transient that a template fits no better than wavelets do is a glitch of its kind.
    alike = np.array([_likeness(*each[0]) for each in contests]).reshape(-1, len(frequency))
    ln_rate = np.log(GLITCH_RATE * (1 + alike.sum(axis=0)))

    def scored(peaks: Peaks, ln_glitches: Array) -> Triggers:
        second = np.clip(peaks.time.astype(int), 0, variance.shape[1] - 1)
        snr = peaks.snr / np.sqrt(variance[peaks.template, second]).astype(np.float32)
        size = np.maximum(np.abs(snr), THRESHOLD)
        ln_noise = np.log(2.5 * bandwidth)[peaks.template] + 4.5 * np.log(size) - size**2 / 2
        found = Triggers(
            peaks.template, data.start + peaks.time, snr, -np.logaddexp(ln_noise, ln_glitches)
        )
        return found.take(size > THRESHOLD)

    # What is left under a transient may be the rest of it, and has no odds in its favour.
    # Elsewhere the best wavelet was too weak to be fitted.
    odds = np.where(_under(quiet.time, fit, local), 0, (np.abs(quiet.snr) ** 2 - 20) / 2)
    found = [scored(quiet, ln_rate[quiet.template] - _tempered(np.maximum(odds, 0), 0))]
    for own, contest in zip(alike, contests, strict=True):
        ln_others = np.log(np.exp(ln_rate) - GLITCH_RATE * own)
        found += [scored(peaks, ln_others[peaks.template] - odds) for peaks, odds in contest]
    triggers = Triggers.join(found)
    return DetectorTriggers(
        triggers.take(np.isfinite(ln_priors())[triggers.template]),
        frequency,
        bandwidth,
        sensitivity,
        data.start + np.array([each.time[0] for each in transients]),
    )


def _contests(
    data: WhitenedBlock, fit: BlockWavelets, transients: list[Peaks], variance: Array
) -> list[list[tuple[Peaks, Array]]]:
    """For each transient: every template's peak and Δ, alone and with the transients before it."""
    if not transients:
        return []
    chirps, wavelets = (MatchedFilter(b, data, CHIRP_PIECE) for b in (chirp_bank(), wavelet_bank()))

    def contest(rivals: Peaks, transient: Peaks) -> tuple[Peaks, Array]:
        centre = float(transient.time[0])
        start = round((centre - CHIRP_LEAD) * RATE) / RATE
        spectrum = chirps.spectrum(cut(fit.residual, start, chirps.size))
        for row, time, snr in zip(rivals.template.tolist(), rivals.time, rivals.snr, strict=True):
            spectrum += snr * wavelets.template(row, time - start)
        window = transient.time.min() - 0.05, transient.time.max() + 0.15
        as_chirp, as_burst = (each.peaks(spectrum, window, start) for each in (chirps, wavelets))
        peaks = _numbered(as_chirp, as_burst)
        noise = variance[peaks.template, int(centre)]
        power = np.abs(peaks.snr) ** 2 / noise
        energy = np.sum(np.abs(rivals.snr) ** 2) / noise
        lead = power - np.abs(as_burst.snr).max() ** 2 / noise  # over the best single wavelet
        # The longer a chirp, the further it leads, and the more of it the nearest template misses.
        # No glitch leads by much, so that loss is made up in proportion.
        missed = np.maximum(lead, 0) ** 2 / np.maximum(power, 1)
        odds = (power + missed - energy) / 2 + WAVELET_COST * (len(rivals) - 1)
        # A burst may have further wavelets, as a glitch may. Only its first is in question.
        odds = np.where(peaks.template < len(as_chirp), odds, lead / 2)
        return peaks, _tempered(odds, energy)

    contests = []
    for transient in transients:
        contests.append([contest(transient, transient)])
        lag = fit.wavelets.time - transient.time[0]
        track = np.isin(fit.wavelets.time, transient.time) | ((lag > -INSPIRAL) & (lag < 0.05))
        if track.sum() > len(transient):
            peaks, odds = contest(fit.wavelets.take(track), transient)
            is_chirp = peaks.template < len(chirp_bank())
            contests[-1].append((peaks.take(is_chirp), odds[is_chirp]))
    return contests


def _thresholds(bank: Bank) -> Array:
    thresholds = np.where(bank.ln_prior < np.log(RARE_PRIOR), RARE_THRESHOLD, THRESHOLD)
    return np.where(np.isfinite(bank.ln_prior), thresholds, np.inf)


def _tempered(odds: Array, energy: Array | float) -> Array:
    return odds / (1 + energy / TRUSTED_ENERGY)


def _likeness(peaks: Peaks, odds: Array) -> Array:
    """By template: one where it fits as well as wavelets do, and less if far better or worse."""
    return np.minimum(1, np.exp(2 - np.abs(odds)))[np.argsort(peaks.template)] * (odds.max() < 4)


def _numbered(chirps: Peaks, wavelets: Peaks) -> Peaks:
    shifted = Peaks(wavelets.template + len(chirp_bank()), wavelets.time, wavelets.snr)
    return Peaks.join([chirps, shifted])


def _gate(fit: BlockWavelets) -> Array:
    """One, falling to zero over transients that the wavelets could not exhaust."""
    gate = np.ones(len(fit.residual))
    for start, end in fit.unfinished:
        part = np.arange(max(0, int((start - 0.2) * RATE)), min(len(gate), int((end + 0.2) * RATE)))
        gate[part] *= 1 - taper(part / RATE, (start - 0.05, end + 0.05), (start - 0.2, end + 0.2))
    return gate


def _under(times: Array, fit: BlockWavelets, local: MatchedFilter) -> Array:
    """Whether a template that peaks at each of `times` ends on a fitted wavelet."""
    covered = np.zeros(len(fit.residual), bool)
    lengths = half_length(local.bandwidth[fit.wavelets.template])
    for time, length in zip(fit.wavelets.time, lengths, strict=True):
        covered[max(0, int((time - length - 0.05) * RATE)) : int((time + length + 0.1) * RATE)] = 1
    return covered[(times * RATE).astype(int)]
