"""Find the peaks of `chirp`: climb from the bank's best, with each way of sharing out the glitches."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.likelihood import CoherentSum
from bbhtool.inference.heterodyne import Heterodyne, Window
from bbhtool.inference.peaks import bank, chirp_starts
from bbhtool.inference.peaks.candidates import (
    CLEAR,
    HOPELESS,
    LOUD,
    Candidate,
    alternate,
    best_of,
    is_clear,
    mode_in,
)
from bbhtool.inference.peaks.chirp_starts import ChirpStart
from bbhtool.inference.peaks.climb import ALIGNED, SCANNED, climb, templates
from bbhtool.inference.sampling.mode import PILOT, Mode
from bbhtool.inference.sampling.proposal import KERNELS
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import FittedResponse, SourceProposal
from bbhtool.models import wavelets
from bbhtool.models.chirp import population, template
from bbhtool.models.state import Hypothesis
from bbhtool.probability import resample
from bbhtool.series import Array, Interval

# Chirp masses in M☉. A long search for light binaries is spared where a heavier one is clear.
LIGHTER = (9.0, 2.6)
LONG = 28.0  # under this the usual bank has holes at rare mass ratios and spins
# What fitting the glitches again can win back, in ln Z and as a share of the wave's. A start
# that lies further behind has dropped the wavelets of a loud glitch.
REGAINED, REGAINED_SHARE = 200.0, 0.1
ARRIVALS = 24
FEW = 4  # wavelets
UNEQUAL = 0.22  # a mass ratio
UNUSUAL = 1.1  # standard deviations of tilt or modulation, on which a wrong template often leans


class ChirpSearch:
    """`candidates` holds every peak that was fitted."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.candidates, self.tried = setting, list[Candidate](), list[ChirpStart]()
        region, near = setting.region, setting.glitch.any_near
        light, heavy = bank.chirp_masses(setting.prior.chirp)
        steps = [] if region.mass else [mass * region.stretch for mass in LIGHTER]
        edges = [heavy, *(step for step in steps if light < step < heavy), light]
        bands = [(low, high) for high, low in pairwise(edges)]
        self._masses = bands[0]
        self._search(bands[0])
        if near(self.best.glitches) or not is_clear(setting, self.best):
            self._search(bands[0], thorough=True)
        for band in bands[1:]:
            # A light binary can pass for a weak, heavier one with glitches before it.
            plain = 3 * population.variance(self._chirp) > LOUD or not near(self.best.glitches)
            if is_clear(setting, self.best) and plain and self._chirp_mass > 1.3 * band[1]:
                break
            self._search(band)
        if self.best.ln_evidence > setting.ln_glitch_only - HOPELESS:
            self._look_again()

    def _look_again(self) -> None:
        """Search more closely if the best chirp may lie on a lesser peak."""
        setting, best = self.setting, self.best
        doubtful = setting.glitch.any_near(best.glitches)
        if best.mode and not doubtful and is_clear(setting, best):
            best.mode.iterate()
            self.candidates[self.candidates.index(best)] = _summarised(setting, best, best.mode)
        touching = setting.glitch.touching(best.glitches, best.signal)
        if setting.prior.network and (any(map(np.any, touching)) or not is_clear(setting, best)):
            for row in range(len(setting.data)):
                if setting.glitch.touching(setting.glitch_only, best.signal)[row].any():
                    self.candidates += _without_detector(setting, row, self._masses)
        mass = self._chirp_mass
        if (doubtful or self._is_unusual) and mass < LONG * setting.region.stretch:
            self._search((mass / 1.55, mass * 1.25), dense=True)
        best = self.best
        if best.mode and self._is_unusual and is_clear(setting, best):
            # Wavelets may hold harmonics that only the right chirp can take from them.
            best.mode.explore()
            self.candidates.remove(best)
            explored = _summarised(setting, best, best.mode)
            self.candidates += alternate(setting, explored, partial(refit, setting))

    @property
    def best(self) -> Candidate:
        return best_of(self.candidates)

    @property
    def _chirp(self) -> Array:
        assert self.best.chirps is not None
        return self.best.chirps[0]

    @property
    def _chirp_mass(self) -> float:
        return float(np.exp(self._chirp[template.CHIRP_MASS]))

    @property
    def _is_unusual(self) -> bool:
        assert self.best.chirps is not None
        typical = np.median(self.best.chirps, axis=0)
        leaning = typical[[population.TILT, population.MODULATION]].max() > UNUSUAL
        return bool(leaning or typical[template.RATIO] < np.log(UNEQUAL))

    def _search(self, masses: Interval, thorough: bool = False, dense: bool = False) -> None:
        for start in chirp_starts.starts(self.setting, masses, thorough, dense)[:3]:
            if not self.candidates or self._may_win(start, thorough):
                self.tried.append(start)
                self.candidates += self._fit_from(start)

    def _fit_from(self, start: ChirpStart) -> list[Candidate]:
        """Wavelets on its track may be the wave's own, so each detector's are tried without too."""
        setting, fits = self.setting, list[Candidate]()
        chirp = np.append(start.parameters, [ALIGNED, 0, 0, 0, 0])
        for glitches in _labellings(setting, start):
            fit = fit_chirp(setting, glitches, chirp, start.response)
            behind = HOPELESS if setting.glitch.any_near(setting.glitch_only) else 0
            if glitches is not start.glitches:
                assert fit.mode is not None
                behind = REGAINED + REGAINED_SHARE * (fit.ln_evidence - fit.mode.density.ln_fixed)
            hopeful = fit.ln_evidence > setting.ln_glitch_only - behind
            fits += alternate(setting, fit, partial(refit, setting)) if hopeful else [fit]
            best = best_of(fits)
            touching = setting.glitch.touching(best.glitches, start.signal)
            # A chirp that gains less than its start was expected to may have swallowed a glitch.
            expected = max(setting.ln_glitch_only + CLEAR, start.ln_evidence)
            if best.ln_evidence > expected and not any(own.any() for own in touching):
                break
        return fits

    def _may_win(self, start: ChirpStart, thorough: bool) -> bool:
        setting, best, time_scale = self.setting, self.best, self.setting.region.time_scale

        def same(other: Array, glitches: Glitches) -> bool:
            apart = np.abs(other[: population.TILT] - start.parameters)
            close = apart[template.TIME] < time_scale / 2 and apart[template.CHIRP_MASS] < 0.2
            return bool(close) and list(map(len, glitches)) == list(map(len, start.glitches))

        # A loud glitch gives any template a high rank, so away from a clear chirp that says nothing.
        away = abs(start.parameters[template.TIME] - self._chirp[template.TIME]) > 2 * time_scale
        ranked = not (away and is_clear(setting, best))
        # A long chirp has lesser peaks close by, which follow only its end.
        if ranked and start.rank > max(other.rank for other in self.tried) + CLEAR:
            return True
        if same(self._chirp, best.glitches) or any(
            same(o.parameters, o.glitches) for o in self.tried
        ):
            return False
        # Wavelets can outdo a template that is only near a long chirp, until that is refined.
        assert best.mode is not None
        if (
            ranked
            and not thorough
            and start.rank > best.ln_evidence - best.mode.density.ln_fixed + CLEAR
        ):
            return True
        # A coarse bank misses about a quarter of what a refined fit gains.
        gain = start.ln_evidence - setting.ln_glitch_only
        gain += 0.3 * max(gain, 0) + 3 * setting.glitch.any_near(setting.glitch_only)
        return gain > best.ln_evidence - setting.ln_glitch_only


def fit_chirp(
    setting: Setting,
    glitches: Glitches,
    start: Array,
    response: FittedResponse,
    earlier: Candidate | None = None,
) -> Candidate:
    """The peak near the chirp `start`, with these glitches fixed. An `earlier` fit adds its samples."""
    prior, (data, ln_fixed) = (
        setting.prior,
        setting.given(glitches, earlier.signal if earlier else None),
    )
    start = prior.chirp.clip(start)
    window = Window.around(prior, start, wavelets.NONE, 0.0, lead=0.5)
    heterodyne = Heterodyne(data, setting.glitch.floors, window, 0.0)
    coherent = heterodyne.data.coherent_sum(response.gains, response.delays)
    # Among glitches there are many more fits to make, and the banks have been closer.
    quick = earlier or setting.glitch.any_near(glitches)
    peaks, heights = climb(
        coherent, heterodyne.nodes, prior.chirp, start, SCANNED // (4 if quick else 1)
    )
    best = peaks[heights.argmax()]

    waveform = templates(best[None], heterodyne.nodes)
    waveform *= np.sqrt(3 * population.variance(best) / coherent.squared_snrs(waveform))
    sources = SourceProposal(
        prior.source(Hypothesis.CHIRP),
        heterodyne.data,
        waveform[0],
        waveform,
        response,
    )
    seen = (
        response.gains
        * heterodyne.expand(waveform, data.frequencies)
        * data.shifts(response.delays)
    )
    chirps = np.vstack([best, peaks[resample(heights / 2, KERNELS - 1, setting.rng)]])
    if earlier and earlier.chirps is not None:
        chirps[1::2] = earlier.chirps[::2]
    candidate = Candidate(
        Hypothesis.CHIRP, -np.inf, glitches, seen, sources, chirps, mode=earlier and earlier.mode
    )
    mode = mode_in(
        setting,
        data,
        ln_fixed,
        candidate,
        None,
        PILOT // 2 if setting.glitch.any_near(glitches) else PILOT,
    )
    return _summarised(setting, candidate, mode)


def _without_detector(setting: Setting, row: int, masses: Interval) -> list[Candidate]:
    """Find the chirp in the other detectors, and fit this one's glitches to what that leaves.

    Where a glitch lies on the merger, every fit that looks at it may split the two wrongly.
    """
    others = np.arange(len(setting.data)) != row
    if not any(
        setting.glitch.near(fit).any()
        for fit, own in zip(setting.glitch_only, others, strict=True)
        if own
    ):
        return []
    blind = copy(setting)
    blind.data = replace(
        setting.data,
        overwhitened=setting.data.overwhitened * others[:, None],
        inverse_psd=setting.data.inverse_psd
        * np.where(others, 1, 1e-6).astype(np.float32)[:, None],
    )
    blind.glitch, blind.calibrations = GlitchFitter(blind.data, setting.glitch.prior), {}
    blind.glitch_only = tuple(
        fit if own else fit[np.arange(0)]
        for fit, own in zip(setting.glitch_only, others, strict=True)
    )
    start = chirp_starts.starts(blind, masses, False, False)[0]
    chirp = np.append(start.parameters, [ALIGNED, 0, 0, 0, 0])
    found = fit_chirp(blind, next(_labellings(blind, start)), chirp, start.response)
    assert found.mode is not None and found.chirps is not None and found.sources is not None

    # The other detectors say little of when and how the wave arrives here, so many are tried.
    mode, own = found.mode, setting.data.detector(row)
    states = mode.resampled(ARRIVALS, ARRIVALS / 4)
    strain = mode.density.strain(mode.density.waves(states, 0, setting.rng))[0]
    strain = mode.density.heterodyne.expand(strain, own.frequencies)
    trials = []
    near = setting.glitch_only[row].wavelets
    loudest = near[np.argsort(-near[:, wavelets.VARIANCE])[: max(len(near) - 1, 1)]]
    for signal in strain:
        fit = setting.glitch.pursuit(row, setting.data.minus(signal)).prune(loudest)
        trials.append(fit.ln_evidence + _ln_likelihood(own, signal[row]))
    fits = []
    for index in np.argsort(trials)[::-1][:FEW]:
        fit = setting.glitch.pursuit(row, setting.data.minus(strain[index])).run(loudest)
        fits.append((fit.ln_evidence + _ln_likelihood(own, strain[index, row]), index, fit))
    _, index, fit = max(fits, key=lambda trial: trial[0])
    glitches = tuple(fit if other == row else kept for other, kept in enumerate(found.glitches))
    state = states[index : index + 1]
    response = found.sources.response_to(state.sources)
    again = fit_chirp(setting, glitches, mode.proposal.at_reference(state).chirps[0], response)
    if again.ln_evidence < setting.ln_glitch_only - HOPELESS:
        return [again]
    return alternate(setting, again, partial(refit, setting))


def _ln_likelihood(data: CoherentSum, strain: Array) -> float:
    d_h = (strain.conj() @ data.overwhitened[0]).real
    return float(d_h - data.squared_snrs(strain) / 2)


def refit(setting: Setting, candidate: Candidate, glitches: Glitches) -> Candidate:
    """The same peak, given other glitches."""
    assert candidate.chirps is not None and candidate.sources is not None
    response = candidate.sources.response_to(candidate.sources.best())
    return fit_chirp(setting, glitches, candidate.chirps[0], response, candidate)


def _summarised(setting: Setting, candidate: Candidate, mode: Mode) -> Candidate:
    """The candidate with what the mode's samples say of it."""
    if not len(mode.states):
        return replace(candidate, mode=mode)
    best = mode.states[mode.ln_posteriors.argmax()[None]]
    chirps = [
        mode.proposal.at_reference(own).chirps for own in (best, mode.resampled(KERNELS - 1, 6))
    ]
    return replace(
        candidate,
        ln_evidence=mode.ln_evidence,
        signal=mode.mean_strain(setting.data.frequencies),
        sources=mode.proposal.sources,
        chirps=np.vstack(chirps),
        mode=mode,
    )


def _labellings(setting: Setting, start: ChirpStart) -> Iterator[Glitches]:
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
