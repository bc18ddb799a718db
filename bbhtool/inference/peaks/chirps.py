"""Find the peaks of `chirp`, from the bank's best and each way of sharing out the glitches."""

from functools import partial
from itertools import pairwise

import numpy as np

from bbhtool.inference.glitches import Glitches
from bbhtool.inference.peaks import bank, chirp_starts
from bbhtool.inference.peaks.candidates import (
    CLEAR,
    HOPELESS,
    LOUD,
    Candidate,
    alternate,
    best_of,
    is_clear,
)
from bbhtool.inference.peaks.chirp_fit import fit_chirp, labellings, refit, summarised
from bbhtool.inference.peaks.chirp_starts import ChirpStart
from bbhtool.inference.peaks.left_out import without_detector
from bbhtool.inference.setting import Setting
from bbhtool.models.chirp import population, template
from bbhtool.series import Array, Interval

# Chirp masses in M☉. A long search for light binaries is spared where a heavier one is clear.
LIGHTER = (9.0, 2.6)
LONG = 28.0  # under this the usual bank has holes at rare mass ratios and spins
# What fitting the glitches again can win back, in ln Z and as a share of the wave's. A start
# that lies further behind has dropped the wavelets of a loud glitch.
REGAINED, REGAINED_SHARE = 200.0, 0.1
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
            self.candidates[self.candidates.index(best)] = summarised(setting, best, best.mode)
        touching = setting.glitch.touching(best.glitches, best.signal)
        if setting.prior.network and (any(map(np.any, touching)) or not is_clear(setting, best)):
            for row in range(len(setting.data)):
                if setting.glitch.touching(setting.glitch_only, best.signal)[row].any():
                    self.candidates += without_detector(setting, row, self._masses)
        mass = self._chirp_mass
        if (doubtful or self._is_unusual) and mass < LONG * setting.region.stretch:
            self._search((mass / 1.55, mass * 1.25), dense=True)
        best = self.best
        if best.mode and self._is_unusual and is_clear(setting, best):
            # Wavelets may hold harmonics that only the right chirp can take from them.
            best.mode.explore()
            self.candidates.remove(best)
            explored = summarised(setting, best, best.mode)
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
        for glitches in labellings(setting, start):
            fit = fit_chirp(setting, glitches, start.parameters, start.response)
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

        # A loud glitch gives any template a high rank, which says nothing away from a chirp.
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
