"""How many bits a merger carries, and how many imperfect templates lose (section IX, appendix B).

`snr` is the matched-filter SNR rho, and `bins` the dimension N = 2 T Δf of the signal's space.
"""

import math

import numpy as np

from bbhtool.series import Array

TYPICAL_PARAMETERS = 10
"""The paper's count of the parameters on which a merger depends noticeably."""


def total_bits(snr: float, bins: float) -> float:
    """I_total ≈ (N/2) log2(1 + rho²/N) (9.8)."""
    return bins / 2 * math.log1p(snr**2 / bins) / math.log(2)


def approximation_holds(snr: float, bins: float) -> bool:
    """Whether the signal outweighs the scatter of the noise's power, as 9.8 needs (9.4, 9.9)."""
    return snr**2 > math.sqrt(2 * bins)


def source_bits(snr: float, parameters: float, bins: float) -> float:
    """I_source (9.12). No more parameters count than there are bins to measure them with."""
    return total_bits(snr, min(parameters, bins))


def bits_lost(snr: float, delta: float, parameters: float, bins: float) -> float:
    """The loss in I_source to a template error Δ (8.1), or to a grid mismatch of the same size.

    The error acts as extra noise (9.16, 9.18). To first order this is 9.20 or 9.24 over ln 2.
    """
    degraded = snr / math.sqrt(1 + 2 * delta * snr**2 / bins)
    return source_bits(snr, parameters, bins) - source_bits(degraded, parameters, bins)


def max_delta(snr: float, parameters: float, bins: float) -> float | None:
    """The Δ at which `bits_lost` is one, or None where there is not one bit to lose."""
    remaining = source_bits(snr, parameters, bins) - 1
    if remaining <= 0:
        return None
    counted = min(parameters, bins)
    degraded_squared = counted * math.expm1(2 * math.log(2) * remaining / counted)
    return bins / 2 * (1 / degraded_squared - 1 / snr**2)


def rate_loss(mismatch: float) -> float:
    """The fraction of events missed when that fraction of the SNR is lost: about three times it."""
    return 1 - max(1 - mismatch, 0) ** 3


def total_bits_exact(magnitude: float, bins: float) -> float:
    """I_total (9.2) for data of magnitude rho(s), with a prior flat in SNR. Needs N ≥ 1.

    This is B13 with +<G>. Its constant is ln F_N(0), so it is the mean, over the posterior of the
    signal's SNR h (B15), of what the data tell about the signal's direction in the N dimensions.
    """
    likeliest = max(magnitude**2 - bins, 0)
    reach = 12 * math.sqrt(4 * likeliest + 2 * bins) + 144  # twelve standard deviations of h²
    low, high = math.sqrt(max(likeliest - reach, 0)), math.sqrt(likeliest + reach)
    nodes, weights = np.polynomial.legendre.leggauss(160)
    snrs = low + (high - low) * (nodes + 1) / 2

    ln_mean, shortfall = _angular_integrals(magnitude * snrs, bins)
    ln_posterior = ln_mean - (snrs - magnitude) ** 2 / 2
    posterior = weights * np.exp(ln_posterior - ln_posterior.max())
    return max(float(np.average(-shortfall - ln_mean, weights=posterior)) / math.log(2), 0.0)


def _angular_integrals(x: Array, bins: float) -> tuple[Array, Array]:
    """ln[exp(-x) F_N(x) / F_N(0)] and x [1 - F_N'(x) / F_N(x)], for F_N of B7.

    F_N is a Bessel function, which under- and overflows over the range needed. With cos θ = tanh t
    it is the integral of one smooth peak, which the trapezoid rule sums to rounding error.
    """
    power = bins - 1
    if power < 1e-3:  # one dimension has only two directions
        reverse = np.exp(-2 * x)
        return np.log((1 + reverse) / 2), 2 * x * reverse / (1 + reverse)

    x = x[:, None]
    peak = np.arcsinh(2 * x / power) / 2
    curvature = (2 * x * np.tanh(peak) + power) / np.cosh(peak) ** 2
    width = np.minimum(curvature**-0.5, 1)
    steps, step = np.linspace(-11, 11, 1101, retstep=True)
    t = peak + width * np.sinh(steps)

    shortfall = 2 * x * np.exp(-np.logaddexp(0, 2 * t))  # x (1 - cos θ)
    ln_terms = -shortfall - power * (np.logaddexp(t, -t) - math.log(2))
    ln_terms += np.log(width * np.cosh(steps) * step)
    largest = ln_terms.max(axis=1)
    terms = np.exp(ln_terms - largest[:, None])
    ln_at_zero = math.log(math.pi) / 2 + math.lgamma(power / 2) - math.lgamma(bins / 2)
    ln_mean = largest + np.log(terms.sum(axis=1)) - ln_at_zero
    return ln_mean, np.average(shortfall, axis=1, weights=terms)
