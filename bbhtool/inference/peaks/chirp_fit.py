"""Fit one peak of `chirp`: climb from a start, given the glitches, and draw a first few samples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bbhtool.inference.glitches import Glitches
from bbhtool.inference.heterodyne import Heterodyne, Window
from bbhtool.inference.peaks.candidates import (
    Candidate,
)
from bbhtool.inference.peaks.chirp_starts import ChirpStart
from bbhtool.inference.peaks.climb import ALIGNED, SCANNED, climb, templates
from bbhtool.inference.peaks.modes import mode_in
from bbhtool.inference.sampling.mode import PILOT, Mode
from bbhtool.inference.sampling.proposal import KERNELS
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import FittedResponse, SourceProposal
from bbhtool.models import wavelets
from bbhtool.models.chirp import population
from bbhtool.models.state import Hypothesis
from bbhtool.probability import resample
from bbhtool.series import Array

FEW = 4  # wavelets


def fit_chirp(
    setting: Setting,
    glitches: Glitches,
    start: Array,
    response: FittedResponse,
    earlier: Candidate | None = None,
) -> Candidate:
    """The peak near the chirp `start` (4 or 9). An `earlier` fit lends its samples."""
    data, ln_fixed = setting.given(glitches, earlier.signal if earlier else None)
    prior, among_glitches = setting.prior, setting.glitch.any_near(glitches)
    start = prior.chirp.clip(np.append(start, [ALIGNED, 0, 0, 0, 0])[: population.COLUMNS])
    window = Window.around(prior, start, wavelets.NONE, 0.0, lead=0.5)
    heterodyne = Heterodyne(data, setting.glitch.floors, window, 0.0)
    coherent = heterodyne.data.coherent_sum(response.gains, response.delays)
    # Among glitches there are many more fits to make, and the banks have been closer.
    scanned = SCANNED // 4 if earlier or among_glitches else SCANNED
    peaks, heights = climb(coherent, heterodyne.nodes, prior.chirp, start, scanned)
    best = peaks[heights.argmax()]

    waveform = templates(best[None], heterodyne.nodes)
    waveform *= np.sqrt(3 * population.variance(best) / coherent.squared_snrs(waveform))
    source_prior = prior.source(Hypothesis.CHIRP)
    sources = SourceProposal(source_prior, heterodyne.data, waveform[0], waveform, response)
    signal = response.gains * heterodyne.expand(waveform, data.frequencies)
    signal *= data.shifts(response.delays)
    chirps = np.vstack([best, peaks[resample(heights / 2, KERNELS - 1, setting.rng)]])
    candidate = Candidate(Hypothesis.CHIRP, -np.inf, glitches, signal, sources, chirps)
    if earlier and earlier.chirps is not None:
        chirps[1::2], candidate = earlier.chirps[::2], replace(candidate, mode=earlier.mode)
    pilot = PILOT // 2 if among_glitches else PILOT
    return summarised(setting, candidate, mode_in(setting, data, ln_fixed, candidate, pilot=pilot))


def refit(setting: Setting, candidate: Candidate, glitches: Glitches) -> Candidate:
    """The same peak, given other glitches."""
    assert candidate.chirps is not None and candidate.sources is not None
    response = candidate.sources.response_to(candidate.sources.best())
    return fit_chirp(setting, glitches, candidate.chirps[0], response, candidate)


def summarised(setting: Setting, candidate: Candidate, mode: Mode) -> Candidate:
    """The candidate with what the mode's samples say of it."""
    if not len(mode.states):
        return replace(candidate, mode=mode)
    chirps = [
        mode.proposal.at_reference(own).chirps
        for own in (mode.best, mode.resampled(KERNELS - 1, 6))
    ]
    return replace(
        candidate,
        ln_evidence=mode.ln_evidence,
        signal=mode.mean_strain(setting.data.frequencies),
        sources=mode.proposal.sources,
        chirps=np.vstack(chirps),
        mode=mode,
    )


def labellings(setting: Setting, start: ChirpStart) -> Iterator[Glitches]:
    """Its glitches with none of the wavelets on its track, with some of them, and with all."""
    touching = setting.glitch.touching(start.glitches, start.signal)
    rows = [row for row, own in enumerate(touching) if own.any()]
    for dropped in [rows, *([row] for row in rows if len(rows) > 1)] if rows else []:
        yield tuple(
            fit[~touching[row]] if row in dropped else fit for row, fit in enumerate(start.glitches)
        )
    if any(1 < own.sum() <= FEW for own in touching):
        # A blip on the merger is one loud wavelet, and the wave's own lie around it.
        kept = [~own for own in touching]
        for row in rows:
            loudness = start.glitches[row].wavelets[:, wavelets.VARIANCE]
            kept[row][np.argmax(np.where(touching[row], loudness, -np.inf))] = True
        yield tuple(fit[own] for fit, own in zip(start.glitches, kept, strict=True))
    yield start.glitches
