"""How each detector sees the waveforms to be estimated (A8)."""

from dataclasses import dataclass

import numpy as np

from bbhtool.detectors.geometry import Direction, Network
from bbhtool.noise.segment import Grid
from bbhtool.series import Array


@dataclass(frozen=True)
class Response:
    """Two polarizations at the Earth's centre, or one detector's own strain."""

    patterns: Array  # (detector, polarization)
    delays: Array  # seconds
    direction: Direction | None = None

    @classmethod
    def alone(cls) -> "Response":
        """One detector is a network of one, which sees a single waveform as it is."""
        return cls(np.ones((1, 1)), np.zeros(1))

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
