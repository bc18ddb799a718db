"""How close an estimate should be to the true signal (5.17, 5.18)."""

import numpy as np
from scipy import special

from bbhtool.gaussian import overlap
from bbhtool.models.reconstruction import Fidelity
from bbhtool.series import Array


def flat_prior_fidelity(captured: float, bins: float) -> Fidelity:
    """For a projection onto N `bins` that holds an SNR² of `captured` = ρ(s)².

    The mean is 5.18 with ρ² = max(ρ(s)² − N, 0). The range is from the posterior of the angle θ
    between estimate and signal, for a signal in any direction of the subspace and a prior flat
    in its SNR: p(θ) ∝ exp(x²/2) Φ(x) sin^(N−2) θ, with x = ρ(s) cos θ.
    """
    signal = max(captured - bins, 0)
    expected = float(np.sqrt(signal / (signal + bins)))
    angles = np.geomspace(1e-9, np.pi - 1e-9, 20_000)
    sines = np.sin(angles)
    log_density = (max(bins, 2) - 2) * np.log(sines) - captured * sines**2 / 2
    log_density += special.log_ndtr(np.sqrt(captured) * np.cos(angles))
    held = np.cumsum(np.exp(log_density - log_density.max()) * angles)
    upper, lower = np.cos(np.interp([0.05, 0.95], held / held[-1], angles))
    return Fidelity(expected, min(float(lower), expected), max(float(upper), expected))


def fidelity_of_draws(estimate: Array, draws: Array, weight: Array) -> Fidelity:
    """For a proper prior, each posterior draw stands for the true signal."""
    overlaps = [overlap(estimate * weight, draw * weight) for draw in draws]
    lower, upper = np.quantile(overlaps, [0.05, 0.95])
    return Fidelity(float(np.mean(overlaps)), float(lower), float(upper))
