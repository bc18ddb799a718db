"""Richardson's analysis of three runs, in the detector's norm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

LOWEST_ORDER, HIGHEST_ORDER = 0.5, 30.0


@dataclass(frozen=True)
class Convergence:
    """The figures are None, with a reason, where the runs do not converge."""

    converges: bool
    order: float | None = None
    finest_delta: float | None = None  # of the finest run against the continuum
    passing_spacing: float | None = None
    reason: str | None = None


def richardson(
    spacings: Sequence[float], coarse: float, fine: float, across: float, allowed: float
) -> Convergence:
    """Fit h(ε) = h + c ε^p to three runs with falling `spacings` ε.

    `coarse`, `fine` and `across` are Δ between runs 1 and 2, 2 and 3, and 1 and 3. Their roots
    are distances, so sqrt(coarse / fine) = (ε1^p − ε2^p) / (ε2^p − ε3^p).
    """
    if min(coarse, fine) < 1e-20:
        return Convergence(False, reason="two of the runs are the same")
    first, second, _ = np.log(np.array(spacings) / spacings[-1])

    def excess(order: float) -> float:
        expected = np.expm1(order * (first - second)) / -np.expm1(-order * second)
        return float(np.log(expected) - np.log(coarse / fine) / 2)

    if excess(LOWEST_ORDER) > 0:
        return Convergence(False, reason="the differences do not shrink as the grid is refined")
    if across < coarse + fine:  # the two differences are at an obtuse angle
        return Convergence(False, reason="the error changes sign from one refinement to the next")
    highest = min(HIGHEST_ORDER, 500 / first)
    if excess(highest) < 0:
        return Convergence(False, reason="the differences shrink faster than any power law")
    order = float(brentq(excess, LOWEST_ORDER, highest))
    finest = float(fine / np.expm1(order * second) ** 2)
    return Convergence(True, order, finest, spacings[-1] * (allowed / finest) ** (0.5 / order))
