"""What every fit to one stretch of data shares."""

from collections.abc import Sequence

import numpy as np

from bbhtool import gaussian
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.models.calibration import Calibration
from bbhtool.models.prior import Prior
from bbhtool.series import Array


class Setting:
    """`glitch_only` is the best fit so far with no wave."""

    def __init__(
        self,
        prior: Prior,
        data: NetworkLikelihood,
        calibrations: Sequence[Calibration | None],
        rng: np.random.Generator,
    ) -> None:
        self.prior, self.data, self.region, self.rng = prior, data, prior.region, rng
        self.calibrations = {row: own for row, own in enumerate(calibrations) if own}
        self.glitch = GlitchFitter(data, prior.glitch())
        self.glitch_only = self.glitch.fit()

    @property
    def ln_glitch_only(self) -> float:
        return sum(fit.ln_evidence for fit in self.glitch_only)

    def given(
        self, glitches: Glitches, signal: Array | None = None, halos: Sequence[Array] = ()
    ) -> tuple[NetworkLikelihood, float]:
        """The likelihood of a wave like `signal` given these glitches, and the ln Z of the rest."""
        data, ln_glitches = self.glitch.marginalise(glitches, halos=halos)
        data, ln_calibration = (data, 0.0) if signal is None else self.miscalibrated(data, signal)
        return data, ln_glitches + ln_calibration

    def miscalibrated(
        self, data: NetworkLikelihood, signal: Array
    ) -> tuple[NetworkLikelihood, float]:
        """With the errors that calibration would leave of this wave integrated out."""
        total = 0.0
        for row, calibration in self.calibrations.items():
            basis = calibration.bumps(data.frequencies) * signal[row]
            data, ln_evidence = data.marginalising(
                row, basis, data.detector(row).squared_snrs(basis)
            )
            total += ln_evidence
        return data, total

    def calibration_errors(self, residual: NetworkLikelihood, signal: Array) -> Array:
        """Their posterior mean (detector, frequency), given the `residual` of this wave."""
        errors = np.zeros(signal.shape, complex)
        for row, calibration in self.calibrations.items():
            own, basis = (
                residual.detector(row),
                calibration.bumps(residual.frequencies) * signal[row],
            )
            errors[row] = (
                gaussian.solve(*own.equations(basis, own.squared_snrs(basis))).mean @ basis
            )
        return errors
