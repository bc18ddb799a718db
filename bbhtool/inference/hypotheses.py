"""Fit every hypothesis: no wave, `chirp`, `chirp+wavelets` and `burst`, each with any glitches.

Finding the right peak is the hard part. Each wave starts from several places, and is then fitted
in turn with the glitches beside it. A fit stops once it cannot win.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.burst import find as bursts
from bbhtool.inference.burst.find import BurstStart
from bbhtool.inference.burst.fit import BurstFit
from bbhtool.inference.chirp import bank
from bbhtool.inference.chirp import find as chirps
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.pursuit import Pursuit
from bbhtool.inference.sky.posterior import SkyPrior
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting, WaveFit
from bbhtool.models import burst, glitch, wavelets
from bbhtool.models.burst import BesideChirpPrior, BurstPrior
from bbhtool.models.calibration import Calibration
from bbhtool.models.chirp import carrier
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.series import Array, Interval

MOST_TURNS = 3
# In ln Z: a fit that is this far ahead needs no rival, and one this far behind is dropped.
CLEAR, HOPELESS = 12.0, 12.0
# Light binaries take a long search, which is spared where a heavier one is clear. In M☉ of chirp mass.
LIGHTER = (9.0, 2.6)
LONG = 14.0  # under this chirp mass the usual bank has holes at rare mass ratios and spins
ECHO = 8.0  # in the region's tolerances: how long after a merger an echo may come
LOUD = 150.0  # SNR²
MISFIT = 0.03  # of a wave's SNR²: a weaker transient on it may be the prior's own shortcoming

Fit = TypeVar("Fit", bound=WaveFit, covariant=True)


@dataclass(frozen=True)
class Hypothesis(Generic[Fit]):
    """Evidences are over Gaussian noise."""

    wave: Fit
    glitches: Glitches
    ln_rest: float  # of all that is integrated out of the wave's likelihood

    @property
    def ln_evidence(self) -> float:
        return self.ln_rest + self.wave.ln_evidence


class Fitter:
    """`alone` is the fit with no wave."""

    def __init__(
        self,
        setting: Setting,
        data: NetworkLikelihood,
        calibrations: Sequence[Calibration | None],
        glitch_times: tuple[float, float],
    ) -> None:
        self.setting, self.data, self.region = setting, data, setting.region
        self.calibrations = {row: one for row, one in enumerate(calibrations) if one}
        self.glitch = GlitchFitter(data, self.region, glitch_times)
        self.burst_prior = BurstPrior(self.region, self.region.wavelet_times)
        self.alone = self.glitch.fit()

    @property
    def ln_alone(self) -> float:
        return sum(fit.ln_evidence for fit in self.alone)

    def has_near(self, glitches: Glitches) -> bool:
        return any(self.glitch.near(fit).any() for fit in glitches)

    def miscalibrated(
        self, data: NetworkLikelihood, signal: Array
    ) -> tuple[NetworkLikelihood, float]:
        """With the errors that calibration would leave of this wave integrated out."""
        total = 0.0
        for row, calibration in self.calibrations.items():
            basis = calibration.bumps(data.frequencies) * signal[row]
            data, ln_evidence = data.absorbing(row, basis, data.alone(row).energies(basis))
            total += ln_evidence
        return data, total

    def calibration_errors(self, residual: NetworkLikelihood, signal: Array) -> Array:
        """Their posterior mean (detector, frequency), given the `residual` of this wave."""
        found = np.zeros(signal.shape, complex)
        for row, calibration in self.calibrations.items():
            stream, basis = (
                residual.alone(row),
                calibration.bumps(residual.frequencies) * signal[row],
            )
            found[row] = (
                gaussian.solve(*stream.equations(basis, stream.energies(basis))).mean @ basis
            )
        return found

    def given(self, glitches: Glitches, signal: Array) -> tuple[NetworkLikelihood, float]:
        data, ln_glitches = self.glitch.absorb(glitches)
        data, ln_calibration = self.miscalibrated(data, signal)
        return data, ln_glitches + ln_calibration

    def settle(self, found: Hypothesis[Fit]) -> Hypothesis[Fit]:
        """Fit the glitches beside the wave and the wave beside the glitches, until both rest."""
        for turn in range(MOST_TURNS):
            signal = found.wave.signal
            beside = self.miscalibrated(self.glitch.beside(signal), signal)[0]
            glitches = self.glitch.fit(beside, [fit.wavelets for fit in found.glitches])
            same = [len(new) == len(old) for new, old in zip(glitches, found.glitches, strict=True)]
            first_calibration = bool(self.calibrations) and not turn
            if (
                all(same)
                and not any(one.any() for one in self.glitch.touching(glitches, signal))
                and not first_calibration
            ):
                break
            data, ln_rest = self.given(glitches, signal)
            again = Hypothesis(found.wave.refit(data), glitches, ln_rest)
            gain = again.ln_evidence - found.ln_evidence
            if gain > -1 or first_calibration:
                found = again  # type: ignore[assignment]
            if gain < 3 and not first_calibration:
                break
        return found

    def chirp(self) -> Hypothesis[ChirpFit]:
        light, heavy = bank.chirp_masses(ChirpPrior(self.region))
        steps = [] if self.region.mass else [mass * self.region.stretch for mass in LIGHTER]
        bands = [
            (low, high)
            for high, low in pairwise(
                [heavy, *(one for one in steps if light < one < heavy), light]
            )
        ]
        tried: list[chirps.ChirpStart] = []
        best = self._search(None, tried, bands[0])
        if self.has_near(self.alone) and (self.has_near(best.glitches) or not self._is_clear(best)):
            best = self._search(best, tried, bands[0], thorough=True)
        for band in bands[1:]:
            # A light binary can pass for a weak, heavier one with glitches before it.
            plain = best.wave.energy > LOUD or not self.has_near(best.glitches)
            if self._is_clear(best) and plain and best.wave.chirp_mass > 1.3 * band[1]:
                break
            best = self._search(best, tried, band)
        mass, strained = best.wave.chirp_mass, self.has_near(best.glitches) or best.wave.is_strained
        if strained and mass < LONG * self.region.stretch and best.ln_evidence > self.ln_alone:
            best = self._search(best, tried, (mass / 1.45, mass * 1.3), dense=True)
        return best

    def _search(
        self,
        best: Hypothesis[ChirpFit] | None,
        tried: list[chirps.ChirpStart],
        masses: Interval,
        thorough: bool = False,
        dense: bool = False,
    ) -> Hypothesis[ChirpFit]:
        """The better of `best` and what a bank finds. `tried` grows with the starts fitted."""
        for start in chirps.starts(self.setting, self.glitch, self.alone, masses, thorough, dense)[
            :3
        ]:
            if best is None or self._may_win(start, best, tried):
                tried.append(start)
                found = self._chirp_from(start)
                best = found if best is None or found.ln_evidence > best.ln_evidence else best
        assert best is not None
        return best

    def _chirp_from(self, start: chirps.ChirpStart) -> Hypothesis[ChirpFit]:
        """Wavelets on its track may be the wave's own, so each detector's are tried without too."""
        touching = self.glitch.touching(start.glitches, start.signal)
        rows = [row for row, one in enumerate(touching) if one.any()]
        best: Hypothesis[ChirpFit] | None = None
        for dropped in [rows, *([row] for row in rows if len(rows) > 1), []] if rows else [[]]:
            glitches = tuple(
                fit[~touching[row]] if row in dropped else fit
                for row, fit in enumerate(start.glitches)
            )
            data, ln_rest = self.glitch.absorb(glitches)
            found = Hypothesis(
                ChirpFit(self.setting, data, start.parameters, start.response), glitches, ln_rest
            )
            if dropped or found.ln_evidence > self.ln_alone - (
                HOPELESS if self.has_near(self.alone) else 0
            ):
                found = self.settle(found)
            best = found if best is None or found.ln_evidence > best.ln_evidence else best
            left = self.glitch.touching(best.glitches, start.signal)
            if best.ln_evidence > self.ln_alone + CLEAR and not any(one.any() for one in left):
                break
        assert best is not None
        return best

    def _is_clear(self, found: Hypothesis[Fit]) -> bool:
        return found.ln_evidence > self.ln_alone + CLEAR

    def _may_win(
        self, start: chirps.ChirpStart, best: Hypothesis[ChirpFit], tried: list[chirps.ChirpStart]
    ) -> bool:
        def same(other: Array, glitches: Glitches) -> bool:
            apart = np.abs(other - start.parameters)
            close = (
                apart[carrier.TIME] < self.region.tolerance / 2 and apart[carrier.CHIRP_MASS] < 0.2
            )
            return bool(close) and list(map(len, glitches)) == list(map(len, start.glitches))

        if same(best.wave.best, best.glitches) or any(
            same(one.parameters, one.glitches) for one in tried
        ):
            return False
        # A coarse bank misses about a quarter of what a refined fit gains.
        gain = start.ln_evidence - self.ln_alone
        return (
            gain + 0.3 * max(gain, 0) + 3 * self.has_near(self.alone)
            > best.ln_evidence - self.ln_alone
        )

    def burst(self, rival: Hypothesis[ChirpFit] | None) -> tuple[float, Hypothesis[BurstFit]]:
        """Its ln Z, and the fit."""
        starts = bursts.transients(self.glitch, self.alone)
        if rival and starts and rival.ln_evidence > self.ln_alone + CLEAR:
            found = self._burst_like(rival, starts)
            ln_evidence = (
                found.ln_rest + found.wave.fit.ln_evidence + rival.wave.sampler.sky.ln_gain
            )
            if ln_evidence < rival.ln_evidence - HOPELESS and not self._coincide(rival.glitches):
                return ln_evidence, found
        fits: list[Hypothesis[BurstFit]] = []
        margin = self.region.tolerance / 2
        for start in starts[:3]:
            best = max(fits, key=lambda one: one.ln_evidence, default=None)
            if (
                best
                and not self.has_near(best.glitches)
                and best.ln_evidence > self.ln_alone + CLEAR
            ):
                break
            # A second start at the same time leaves the first one's glitch in place.
            earlier = bursts.coinciding(start, starts[: starts.index(start)], margin)
            if earlier and rival:
                continue
            handed = [start] if earlier else bursts.coinciding(start, starts, margin)
            fits.append(
                self._burst_from(start, bursts.without(self.glitch, self.alone, handed), rival)
            )
        if not fits or (not rival and max(one.ln_evidence for one in fits) < self.ln_alone + CLEAR):
            start = bursts.coincident_wavelet(
                self.setting, self.glitch, self.alone, self.burst_prior
            )
            fits.append(self._burst_from(start, self.alone, rival))
        best = max(fits, key=lambda one: one.ln_evidence)
        return best.ln_evidence, best

    def _coincide(self, glitches: Glitches) -> bool:
        starts = bursts.transients(self.glitch, glitches)
        margin = self.region.tolerance / 2
        return any(
            len({one.row for one in bursts.coinciding(start, starts, margin)}) > 1
            for start in starts
        )

    def _burst_like(
        self, rival: Hypothesis[ChirpFit], starts: list[BurstStart]
    ) -> Hypothesis[BurstFit]:
        """A burst in the chirp's place, from its direction and beside its glitches."""
        response, peak = rival.wave.response, rival.wave.best[carrier.TIME]
        start = min(
            starts, key=lambda one: np.abs(one.wavelets[:, wavelets.TIME] - peak).min() / one.energy
        )
        moved = start.seen_through(response)
        fit = BurstFit.at(self.setting, self.burst_prior, rival.wave.data, response, moved)
        return Hypothesis(fit, rival.glitches, rival.ln_rest)

    def _burst_from(
        self, start: BurstStart, glitches: Glitches, rival: Hypothesis[ChirpFit] | None
    ) -> Hypothesis[BurstFit]:
        setting = self.setting
        data, ln_rest = self.glitch.absorb(glitches)
        seen = SourceResponse.alone(start.row, len(data))
        sky = SkyPrior(setting.network, setting.direction, burst.BINARY_SHARE)
        sky_posterior = sky.of_fit(data, start.waveform[None] / np.float32(np.sqrt(2)), seen)
        others = bursts.coinciding(
            start, bursts.transients(self.glitch, self.alone), self.region.tolerance / 2
        )
        echoed = sum(one.energy for one in others if one.row != start.row) > MISFIT * start.energy
        if start.energy > LOUD and sky_posterior.ln_gain < -HOPELESS / 2 and not echoed:
            # No other detector heard this, and fitting it again would only repeat the glitch's fit.
            few = replace(self.burst_prior, most_wavelets=0)
            fit = BurstFit.at(setting, few, data, sky_posterior.best(), start.wavelets)
            return Hypothesis(fit, glitches, ln_rest)
        fit = BurstFit.at(
            setting, self.burst_prior, data, sky_posterior.best(), start.wavelets
        ).settled()
        found = Hypothesis(fit, glitches, ln_rest)
        to_beat = max(self.ln_alone, rival.ln_evidence if rival else -np.inf)
        if found.ln_evidence < to_beat - HOPELESS and not self._coincide(self.alone):
            return found
        found = self._gathered(self.settle(found))
        if setting.network and start.energy > 30:
            # A wavelet may lie wholly in the polarization that has not been looked at.
            both = Hypothesis(fit.toward(fit.locate(2)), glitches, ln_rest)
            if both.ln_evidence > found.ln_evidence - HOPELESS / 2:
                both = replace(both, wave=both.wave.settled())
            if both.ln_evidence > found.ln_evidence:
                return self.settle(both)
        return found

    def _gathered(self, found: Hypothesis[BurstFit]) -> Hypothesis[BurstFit]:
        """With any glitch handed to the wave that is better explained as a part of it."""
        wave, starts = found.wave, bursts.transients(self.glitch, found.glitches)
        residual, alone = self.data.minus(wave.signal), self.setting.network is None
        for start in starts[:3]:
            if start in starts and (alone or self._is_coherent(start, residual, wave.response)):
                handed = bursts.coinciding(start, starts, 0.0)
                glitches = bursts.without(self.glitch, found.glitches, handed)
                data, ln_rest = self.given(glitches, wave.signal)
                both = np.vstack([found.wave.fit.wavelets, start.seen_through(wave.response)])
                fit = BurstFit.at(
                    self.setting, self.burst_prior, data, wave.response, both
                ).settled()
                if ln_rest + fit.ln_evidence > found.ln_evidence:
                    found = Hypothesis(fit, glitches, ln_rest)
                    starts = [one for one in starts if one not in handed]
        return found

    def beside_chirp(
        self, chirp: Hypothesis[ChirpFit]
    ) -> tuple[float, Hypothesis[BurstFit] | None]:
        """What wavelets from the chirp's direction add to its ln Z, and their fit, if any."""
        signal, response, peak = (
            chirp.wave.signal,
            chirp.wave.response,
            chirp.wave.best[carrier.TIME],
        )
        prior = BesideChirpPrior(self.region, self.region.wavelet_times, peak=float(peak))
        residual = self.miscalibrated(self.data.minus(signal), signal)[0]
        data, ln_kept = self.glitch.absorb(chirp.glitches, residual)
        pursuit = Pursuit(data.crop(self.region.padded(prior.times)).collapse(response), prior)
        peaks, promise = pursuit.peaks(pursuit.prune(wavelets.NONE))
        options: list[tuple[float, Hypothesis[BurstFit] | None]] = [(float(promise[0]), None)]
        if promise[0] > -1:
            fit = BurstFit.at(self.setting, prior, data, response, peaks[:1])
            options = [(fit.fit.ln_evidence, Hypothesis(fit, chirp.glitches, 0.0))]
        starts = bursts.transients(self.glitch, chirp.glitches)
        wave_energies = (squared(signal) * self.data.power).sum(axis=-1)
        misfits = [one for one in starts if one.energy < MISFIT * wave_energies[one.row]]
        coherent = [one for one in starts if self._is_coherent(one, residual, response)]
        for chosen, waveforms in (coherent, 1), (misfits, min(len(self.data), 2)):
            if chosen:
                handed = [one for start in chosen for one in bursts.coinciding(start, starts, 0.0)]
                glitches = bursts.without(self.glitch, chirp.glitches, handed)
                data, ln_left = self.glitch.absorb(glitches, residual)
                moved = chosen[0].seen_through(response)
                fit = BurstFit.at(self.setting, prior, data, response, moved, waveforms)
                options.append(
                    (fit.fit.ln_evidence + ln_left - ln_kept, Hypothesis(fit, glitches, 0.0))
                )
        return max(options, key=lambda option: option[0])

    def without_echoes(self, chirp: Hypothesis[ChirpFit]) -> Hypothesis[ChirpFit]:
        """For one site, which can tell a glitch from a part of the wave by its shape alone.

        What follows the merger, and is like no common glitch, is left for `chirp+wavelets`.
        """
        peak, region = chirp.wave.best[carrier.TIME], self.region
        echoes = [
            one
            for one in bursts.transients(self.glitch, chirp.glitches)
            if peak < one.wavelets[:, wavelets.TIME].min() < peak + ECHO * region.tolerance
            and one.energy < chirp.wave.energy
            and not glitch.is_familiar(one.wavelets, region).any()
        ]
        if not echoes:
            return chirp
        glitches = bursts.without(self.glitch, chirp.glitches, echoes)
        data, ln_rest = self.given(glitches, chirp.wave.signal)
        return Hypothesis(chirp.wave.refit(data), glitches, ln_rest)

    def _is_coherent(
        self, start: BurstStart, residual: NetworkLikelihood, response: SourceResponse
    ) -> bool:
        """Whether the other detectors hear this transient as a source in that direction would be."""
        shares = squared(response.gains[:, 0]) * (residual.power @ squared(start.waveform))
        if shares[start.row] > 0.9 * shares.sum():  # they cannot say, and glitches are commoner
            return False
        stream = residual.collapse(response)
        waveform = start.waveform * residual.shifts(-response.delays[start.row])
        heard = squared(waveform.conj() @ stream.matched[0]) / stream.energies(waveform)
        return bool(heard > start.energy - 6)

    def ln_no_wave(self, found: Sequence[Hypothesis[WaveFit]]) -> float:
        """ln Z of glitches alone, which are offered every wave's fit too.

        Otherwise a loud glitch could pass for a wave because that fit happened to be the better.
        """
        best = max(found, key=lambda one: one.ln_evidence)
        if self.has_near(best.glitches) and best.ln_evidence > self.ln_alone:
            again = self.glitch.fit(starts=[fit.wavelets for fit in best.glitches])
            self.alone = tuple(
                max(pair, key=lambda fit: fit.ln_evidence)
                for pair in zip(self.alone, again, strict=True)
            )
        totals = np.array([fit.ln_evidence for fit in self.alone])
        for one in found:
            if isinstance(one.wave, BurstFit) and one.ln_evidence > self.ln_alone - 3:
                for row, fit in enumerate(one.glitches):
                    own = tuple(
                        fit if other == row else fit[np.zeros(0, int)]
                        for other in range(len(totals))
                    )
                    data, ln_glitch = self.glitch.absorb(own)
                    moved = wavelets.delayed(one.wave.fit.wavelets, one.wave.response.delays[row])
                    ln_burst = Pursuit(data.alone(row), self.burst_prior).prune(moved).ln_evidence
                    totals[row] = max(
                        totals[row], ln_glitch + ln_burst + np.log(glitch.AT_THE_TIME_GIVEN)
                    )
        return float(totals.sum())
