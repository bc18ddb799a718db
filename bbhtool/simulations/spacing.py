"""How finely a set of simulations covers the signals between them (9.22)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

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
class Gap:
    """Two members of a set, and their mismatch over mass, time and phase."""

    between: tuple[int, int]
    mismatch: float

    @property
    def midway_mismatch(self) -> float:
        """That of a signal halfway across with either side. A match is the cosine of an angle."""
        return float(1 - np.cos(np.arccos(np.clip(1 - self.mismatch, 0, 1)) / 2))


def widest_gap(waves: Sequence[Waveform], curve: NoiseCurve, mass: float) -> Gap:
    """The longest step that a path through all the waves must take, at `mass` solar masses.

    That is the longest edge of their minimum spanning tree. A family of signals that joins them
    crosses the gap, so its covering radius is about the gap's `midway_mismatch` or more. Nothing
    limits it from above: the waves say nothing of what lies beside them.

    Only the few pairs that look most alike round the peak are tried at each step, so the cost
    grows with the set's size and not with its square.
    """
    shapes = np.array(
        [
            w.at(w.peak_time + _LIKENESS_TIMES) * w.window(w.peak_time + _LIKENESS_TIMES)
            for w in waves
        ]
    )
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    likeness = np.abs(shapes.conj() @ shapes.T)

    @cache
    def gap(inside: int, outside: int) -> Gap:
        return Gap((inside, outside), _mismatch(waves[outside], waves[inside], curve, mass))

    joined, steps = np.arange(len(waves)) == 0, []
    while not joined.all():
        pairs = np.argwhere(joined[:, None] & ~joined)
        likeliest = pairs[np.argsort(-likeness[pairs[:, 0], pairs[:, 1]])[:_CANDIDATES]]
        steps.append(min((gap(*pair) for pair in likeliest.tolist()), key=lambda g: g.mismatch))
        joined[steps[-1].between[1]] = True
    return max(steps, key=lambda step: step.mismatch)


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
