"""The (2,2) template: one rising track that ends in a ringdown, as a spectrum A exp(−iΨ).

With v = (π M f)^(1/3), x the frequency over the ringdown frequency, and u = (x − 1) / width,

    Ψ    = 3 / (128 η v⁵) + Σ c_j v^(p_j) + Σ c_k u_k / √(1 + u_k²) + 2π f t
    ln A = −7/6 ln x + Σ a_j x^(q_j) + Σ a_k √(1 + u_k²)

The first terms are the leading-order inspiral, and the last make the track linger at the ringdown
frequency. The coefficients are polynomials in the mass ratio and the spin, which
scripts/fit/template.py fits to the (2,2) mode of binaries with equal, aligned spins. They need not
be exact, because the prior multiplies the template by a free modulation.

Functions take parameters (..., 4 or more) and frequencies (F,) in Hz, and return (..., F).
"""

import numpy as np

from bbhtool.models.constants import learned
from bbhtool.series import Array
from bbhtool.units import SOLAR_MASS

CHIRP_MASS, RATIO, SPIN, TIME = range(4)
"""Columns: ln of the redshifted chirp mass in M☉, ln(m2 / m1), the spin, and the peak's time."""

LOWEST_RATIO, HIGHEST_SPIN = 1 / 30, 0.98
PHASE_POWERS = np.array([-3, -2, -1, 1, 2, 3, 4, 5])
AMPLITUDE_POWERS = np.array([2, 3, 4]) / 3
WIDTHS = np.array([0.12, 0.3])  # of the ringdown's line, over its frequency
CUT_OFF = 1.7  # x above which the template is negligible
RATIO_DEGREE, SPIN_DEGREE = 4, 5


def symmetric_ratio(parameters: Array) -> Array:
    """η = m1 m2 / M²."""
    return 0.25 / np.cosh(parameters[..., RATIO] / 2) ** 2


def total_mass(parameters: Array) -> Array:
    """Redshifted, in M☉."""
    return np.exp(parameters[..., CHIRP_MASS]) * symmetric_ratio(parameters) ** -0.6


def from_masses(total: Array, ratio: Array, spin: Array, time: Array | float = 0.0) -> Array:
    """The parameters for a total mass in M☉ and a `ratio` m2 / m1."""
    chirp_mass = total * (ratio / (1 + ratio) ** 2) ** 0.6
    return np.stack(np.broadcast_arrays(np.log(chirp_mass), np.log(ratio), spin, time), axis=-1)


def ringdown_frequency(parameters: Array) -> Array:
    """In Hz."""
    dimensionless = np.exp(polynomials(parameters) @ learned("template")["ringdown"])
    return dimensionless / (total_mass(parameters) * SOLAR_MASS)


def evaluate(parameters: Array, frequencies: Array, precision: type = float) -> tuple[Array, Array]:
    """ln A, which is zero at the ringdown frequency, and Ψ. Single `precision` serves a search."""
    table, terms = learned("template"), polynomials(parameters)
    mass, eta = total_mass(parameters) * SOLAR_MASS, symmetric_ratio(parameters)
    ringdown = np.exp(terms @ table["ringdown"]) / mass
    phase_weights, sizes = terms @ table["phase"] / eta[..., None], terms @ table["amplitude"]
    # Each power law is a factor of the binary's times one of the frequency's.
    count, powers = len(PHASE_POWERS), np.append(PHASE_POWERS, [-5, 3])
    extra = np.stack([3 / 128 / eta, 2 * parameters[..., TIME] / mass], axis=-1)
    factors = np.concatenate([phase_weights[..., :count], extra], axis=-1)
    factors *= np.exp(np.log(np.pi * mass[..., None]) * (powers / 3))
    phase = (factors @ np.cbrt(frequencies) ** powers[:, None]).astype(precision, copy=False)
    factors = sizes[..., : len(AMPLITUDE_POWERS)] * ringdown[..., None] ** -AMPLITUDE_POWERS
    constant = 7 / 6 * np.log(ringdown) - sizes.sum(axis=-1)
    factors = np.concatenate([factors, np.stack([constant, 0 * constant - 7 / 6], -1)], axis=-1)
    functions = [*frequencies ** AMPLITUDE_POWERS[:, None], frequencies**0, np.log(frequencies)]
    ln_amplitude = (factors @ np.array(functions)).astype(precision, copy=False)
    past = frequencies.astype(precision) * (1 / ringdown[..., None]).astype(precision) - 1
    for index, width in enumerate(WIDTHS.tolist()):
        root = np.sqrt(width**2 + past**2)
        phase += phase_weights[..., count + index, None].astype(precision) * (past / root)
        ln_amplitude += (sizes[..., len(AMPLITUDE_POWERS) + index, None] / width).astype(
            precision
        ) * root
    # The fit ends here, and its power laws would soon turn round.
    ln_amplitude -= 8 * np.maximum(past - 0.35, 0) ** 2
    return ln_amplitude, phase


def arrival(parameters: Array, frequencies: Array) -> Array:
    """The time in seconds at which the track passes each frequency: Ψ′ / 2π."""
    step = 1e-4
    later, earlier = (evaluate(parameters, frequencies * (1 + s))[1] for s in (step, -step))
    times = (later - earlier) / (4 * np.pi * step * frequencies)
    past = frequencies > 1.2 * ringdown_frequency(parameters)[..., None]
    return np.where(past, parameters[..., TIME, None], times)


def polynomials(parameters: Array) -> Array:
    """The products (..., term) of powers of the mass ratio and the spin that the fit uses."""
    ratio = 3.1 * (np.sqrt(4 * symmetric_ratio(parameters)) - 0.675)  # within ±1
    first, second = (
        np.vander(values.ravel(), degree + 1, increasing=True).reshape(*values.shape, -1)
        for values, degree in ((ratio, RATIO_DEGREE), (parameters[..., SPIN], SPIN_DEGREE))
    )
    return (first[..., :, None] * second[..., None, :]).reshape(*ratio.shape, -1)
