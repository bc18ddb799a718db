"""How the detectors see a source whose direction and polarization are fitted."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bbhtool.series import Array


@dataclass(frozen=True)
class SourceResponse:
    """The response to a source's two waveforms. Leading axes hold separate samples.

    The first waveform has the polarization that the network hears best, and the second is the
    part of the other polarization that the network can tell from it.
    """

    gains: Array  # (..., detector, waveform), complex
    delays: Array  # (..., detector): seconds after the waveforms' own time
    ellipses: Array  # (..., 2, waveform): the h+ and hx of each waveform
    centre_delay: Array  # (...): that of the Earth's centre
    ln_odds: Array  # (...): the density from which it was drawn, over the prior's

    @classmethod
    def alone(cls, row: int = 0, count: int = 1) -> "SourceResponse":
        """A signal that only one of `count` detectors sees. One detector is a network of one."""
        gains = np.zeros((count, 2), complex)
        gains[row, 0] = 1
        return cls(gains, np.zeros(count), np.eye(2) + 0j, np.zeros(()), np.zeros(()))

    @classmethod
    def join(cls, parts: list["SourceResponse"]) -> "SourceResponse":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, index: Any) -> "SourceResponse":
        return SourceResponse(*(getattr(self, field.name)[index] for field in fields(self)))

    def repeated(self, count: int) -> "SourceResponse":
        return self[None][np.zeros(count, int)]

    def at_centre(self, psi: float) -> "SourceResponse":
        """That of two detectors of h+ and hx at the Earth's centre, turned by the angle `psi`."""
        cos, sin = np.cos(2 * psi), np.sin(2 * psi)
        gains = np.array([[cos, sin], [-sin, cos]]) @ self.ellipses
        delays = np.stack([self.centre_delay] * 2, axis=-1)
        return SourceResponse(gains, delays, self.ellipses, self.centre_delay, self.ln_odds)
