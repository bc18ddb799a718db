"""What the readers hand to the numerical core: strain and noise curves as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Interval = tuple[float, float]
Progress = Callable[[str, float], None]
"""Told the name of a step and the fraction of it that is done."""


def no_progress(step: str, done: float) -> None:
    """The `Progress` of a caller that does not watch."""


@dataclass(frozen=True)
class Strain:
    """Evenly sampled strain of one detector, in double precision. NaN marks unusable samples."""

    detector: str
    start: float  # GPS seconds of the first sample
    rate: float  # Hz
    values: Array

    @property
    def duration(self) -> float:
        return len(self.values) / self.rate

    @property
    def end(self) -> float:
        return self.start + self.duration


@dataclass(frozen=True)
class NoiseCurve:
    """A one-sided PSD in 1/Hz on rising positive frequencies. Infinity means no information."""

    name: str
    frequencies: Array
    psd: Array
    warnings: tuple[str, ...] = ()  # from reading it, for whoever uses it to pass on

    @property
    def band(self) -> Interval:
        """The lowest and highest frequency with information."""
        known = self.frequencies[np.isfinite(self.psd)]
        return float(known[0]), float(known[-1])

    def at(self, frequencies: Array) -> Array:
        """Log-log interpolation; infinite past the ends and beside an infinite sample."""
        known = np.isfinite(self.psd)
        nodes = np.log(self.frequencies)
        wanted = np.log(np.maximum(frequencies, np.finfo(float).tiny))
        psd = np.exp(np.interp(wanted, nodes[known], np.log(self.psd[known])))
        unknown = np.interp(wanted, nodes, (~known).astype(float), left=1, right=1) > 0
        return np.where(unknown, np.inf, psd)
