"""How each detector sees the waveforms to be estimated (A8)."""

from dataclasses import dataclass

import numpy as np

from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.series import Array


@dataclass(frozen=True)
class Response:
    """How the detectors see one or two independent waveforms.

    These are h+ and hx at the Earth's centre, or one detector's own strain.
    """

    patterns: Array  # (detector, waveform)
    delays: Array  # seconds after the waveform's own time
    direction: Direction | None = None

    @classmethod
    def alone(cls, row: int = 0, count: int = 1) -> "Response":
        """A signal that only one of `count` detectors sees. One detector is a network of one."""
        return cls(np.eye(count)[:, [row]], np.zeros(count))

    @classmethod
    def toward(cls, network: Network, direction: Direction) -> "Response":
        patterns = network.patterns(direction.ra, direction.dec, direction.psi)
        return cls(patterns, network.delays(direction.ra, direction.dec), direction)

    @property
    def polarizations(self) -> int:
        return self.patterns.shape[1]

    def observe(self, waves: Array, grid: Grid) -> Array:
        """Spectra (..., polarization, frequency) to spectra (..., detector, frequency)."""
        shifts = grid.delay(self.delays).astype(waves.dtype)
        return self.patterns.astype(waves.real.dtype) @ waves * shifts

    def align(self, spectra: Array, grid: Grid) -> Array:
        """Take each detector's delay out of its spectrum."""
        return spectra * grid.delay(-self.delays)
