"""How finely a set of simulations covers the signals between them (9.22)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from bbhtool.errors import InputError
from bbhtool.series import NoiseCurve
from bbhtool.simulations.accuracy import Pair
from bbhtool.simulations.waveform import Waveform

_CANDIDATES = 3
_LIKENESS_TIMES = np.arange(-300.0, 50.0)
_LARGEST_STRETCH = 1.3


@dataclass(frozen=True)
class Neighbour:
    """The nearest other member of a set."""

    index: int
    mismatch: float


def nearest_neighbours(
    waves: Sequence[Waveform], curve: NoiseCurve, mass: float
) -> list[Neighbour]:
    """For each wave at `mass` M☉, the other that matches it best over mass, time and phase.

    Only the few that look most alike round the peak are tried, so the cost grows with the set's
    size and not with its square.
    """
    shapes = np.array(
        [
            w.at(w.peak_time + _LIKENESS_TIMES) * w.window(w.peak_time + _LIKENESS_TIMES)
            for w in waves
        ]
    )
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    likeness = np.abs(shapes.conj() @ shapes.T) - 2 * np.eye(len(waves))
    found = []
    for wave, row in zip(waves, likeness, strict=True):
        candidates = np.argsort(-row)[: min(_CANDIDATES, len(waves) - 1)]
        tried = [Neighbour(int(n), _mismatch(waves[n], wave, curve, mass)) for n in candidates]
        found.append(min(tried, key=lambda neighbour: neighbour.mismatch))
    return found


def _mismatch(template: Waveform, signal: Waveform, curve: NoiseCurve, mass: float) -> float:
    """Over the span that both cover, so that a short run is not blamed for its length."""

    def at(stretch: float) -> float:
        times = (template.times - template.peak_time) * stretch + signal.peak_time
        values = template.values * (signal.amplitude.max() / template.amplitude.max())
        try:
            return Pair(Waveform(times, values), signal).compare(curve, mass).mismatch
        except InputError:  # nothing in common, in time or in band
            return 1.0

    bounds = 1 / _LARGEST_STRETCH, _LARGEST_STRETCH
    return min(float(minimize_scalar(at, bounds=bounds, options={"xatol": 3e-4}).fun), at(1.0))
