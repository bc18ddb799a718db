"""Errors of calibration, as a smooth complex gain for each detector.

To first order the error is linear: the fitted wave times a few bumps in ln f, with Gaussian
amplitudes. They then integrate out as a glitch's do.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool.series import Array

SPACING = 0.55  # between the bumps, in ln f: the LVK's analyses have ten nodes from 10 to 2000 Hz


@dataclass(frozen=True)
class Calibration:
    """The measured strain over the true strain, and its one-sigma error."""

    frequencies: Array
    gain: Array  # complex: the median
    amplitude_error: Array  # a fraction
    phase_error: Array  # radians

    @classmethod
    def flat(cls, percent: float, degrees: float) -> "Calibration":
        one = np.ones(1)
        return cls(one, one + 0j, one * percent / 100, one * np.radians(degrees))

    def median(self, frequencies: Array) -> Array:
        return np.interp(frequencies, self.frequencies, self.gain)

    def bumps(self, frequencies: Array) -> Array:
        """Rows whose amplitudes have unit variance in each quadrature.

        An amplitude is complex, so the larger of the two errors serves for both.
        """
        error = np.interp(
            frequencies, self.frequencies, np.maximum(self.amplitude_error, self.phase_error)
        )
        position = np.log(frequencies / frequencies[0]) / SPACING
        offsets = position - np.arange(-1, position[-1] + 2)[:, None]
        bumps = np.exp(-(offsets**2))
        return bumps * (error / np.linalg.norm(bumps, axis=0))
