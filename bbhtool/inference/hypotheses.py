"""What every hypothesis shares: the fit with no wave, and fitting a wave beside glitches.

Finding the right peak is the hard part. Each wave starts from several places, and is then fitted
in turn with the glitches beside it. A fit stops once it cannot win.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.burst.fit import BurstFit
from bbhtool.inference.burst.starts import BurstStart
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.pursuit import Pursuit
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting, WaveFit
from bbhtool.models import glitch, wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.models.calibration import Calibration
from bbhtool.series import Array

MOST_TURNS = 3
# In ln Z: a fit that is this far ahead needs no rival, and one this far behind is dropped.
CLEAR, HOPELESS = 12.0, 12.0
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

    def is_clear(self, found: Hypothesis[Fit]) -> bool:
        return found.ln_evidence > self.ln_alone + CLEAR

    def is_coherent(
        self, start: BurstStart, residual: NetworkLikelihood, response: SourceResponse
    ) -> bool:
        """Whether the other detectors hear this transient as they would that source."""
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
                    totals[row] = max(
                        totals[row], ln_glitch + self.ln_as_glitch(one.wave, row, data)
                    )
        return float(totals.sum())

    def ln_as_glitch(self, wave: BurstFit, row: int, data: NetworkLikelihood) -> float:
        """ln Z of a burst's wavelets as a glitch in one detector of `data`."""
        moved = wavelets.delayed(wave.fit.wavelets, wave.response.delays[row])
        fit = Pursuit(data.alone(row), self.burst_prior).prune(moved)
        return fit.ln_evidence + float(np.log(glitch.AT_THE_TIME_GIVEN))
