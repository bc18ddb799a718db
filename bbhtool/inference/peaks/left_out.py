"""Find a chirp with one detector left out, and fit that detector's glitches to what it leaves.

Where a glitch lies on the merger, every fit that looks at it may split the two wrongly.
"""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from bbhtool.inference.glitches import GlitchFitter
from bbhtool.inference.peaks import chirp_starts
from bbhtool.inference.peaks.candidates import (
    HOPELESS,
    Candidate,
    alternate,
)
from bbhtool.inference.peaks.chirp_fit import fit_chirp, labellings, refit
from bbhtool.inference.peaks.pursuit import WaveletFit
from bbhtool.inference.setting import Setting
from bbhtool.models import wavelets
from bbhtool.series import Array, Interval

ARRIVALS, FITTED = 24, 4  # draws of the wave in that detector, and those that get a whole fit


def without_detector(setting: Setting, row: int, masses: Interval) -> list[Candidate]:
    """Peaks of `chirp` among these chirp masses, or none if no other detector has a transient."""
    blind = _blinded(setting, row)
    if not blind.glitch.any_near(blind.glitch_only):
        return []
    start = chirp_starts.starts(blind, masses, thorough=False, dense=False)[0]
    others = fit_chirp(blind, next(labellings(blind, start)), start.parameters, start.response)
    mode, sources = others.mode, others.sources
    if mode is None or sources is None or not len(mode.states):
        return []

    # The other detectors say little of when and how the wave arrives here, so many are tried.
    states = mode.resampled(ARRIVALS, ARRIVALS / 4)
    on_nodes = mode.density.strain(mode.density.waves(states, 0, setting.rng))[0]
    signals = mode.density.heterodyne.expand(on_nodes, setting.data.frequencies)
    index, fit = _best_split(setting, row, signals)
    glitches = tuple(fit if other == row else kept for other, kept in enumerate(others.glitches))
    state = mode.proposal.at_reference(states[index : index + 1])
    whole = fit_chirp(setting, glitches, state.chirps[0], sources.response_to(state.sources))
    if whole.ln_evidence < setting.ln_glitch_only - HOPELESS:
        return [whole]
    return alternate(setting, whole, partial(refit, setting))


def _blinded(setting: Setting, row: int) -> Setting:
    """The same with one detector's data silent, and its noise far louder."""
    blind, data = copy(setting), setting.data
    overwhitened, inverse_psd = data.overwhitened.copy(), data.inverse_psd.copy()
    overwhitened[row] = 0
    inverse_psd[row] *= 1e-6
    blind.data = replace(data, overwhitened=overwhitened, inverse_psd=inverse_psd)
    blind.glitch, blind.calibrations = GlitchFitter(blind.data, setting.glitch.prior), {}
    fits = enumerate(setting.glitch_only)
    blind.glitch_only = tuple(fit[np.arange(0)] if other == row else fit for other, fit in fits)
    return blind


def _best_split(setting: Setting, row: int, signals: Array) -> tuple[int, WaveletFit]:
    """Which of these waves best explains the detector's data with a glitch, and that glitch."""
    data, known = setting.data.detector(row), setting.glitch_only[row].wavelets
    start = known[np.argsort(-known[:, wavelets.VARIANCE])[: max(len(known) - 1, 1)]]
    d_h = (signals[:, row].conj() @ data.overwhitened[0]).real
    ln_likelihoods = d_h - data.squared_snrs(signals[:, row]) / 2
    pursuits = [setting.glitch.pursuit(row, setting.data.minus(signal)) for signal in signals]
    rough = ln_likelihoods + [pursuit.prune(start).ln_evidence for pursuit in pursuits]
    fits = [(int(index), pursuits[index].run(start)) for index in np.argsort(-rough)[:FITTED]]
    return max(fits, key=lambda pair: ln_likelihoods[pair[0]] + pair[1].ln_evidence)
