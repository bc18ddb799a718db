"""The `chirp` prior's carrier, as a spectrum, and the prior on its four parameters.

With x the frequency over the ringdown frequency, the carrier is A exp(-iΨ), where

    A = x^(-7/6) (1 + 0.7 x²) / (1 + (x / 1.06)^14)
    Ψ = sweep · (x^(-5/3) − 80 x^(1/3)) − correction · x^(-2/3) + arctan((x − 1) / 0.164) + 2πft

x^(-5/3) and x^(-7/6) are the leading-order inspiral. x^(1/3) bends the track over into the
plunge, and the arctangent makes it linger at the ringdown frequency for about 11 M. The fixed
numbers need only be rough, because the modulation multiplies the carrier freely.
"""

import numpy as np

from bbhtool.reconstruction.adaptive.fit import ln_student
from bbhtool.series import Array

RINGDOWN, SWEEP, CORRECTION, TIME = range(4)
"""Columns of a parameter array. RINGDOWN holds ln(Hz); Ψ is linear in the other three."""

PLUNGE = 80.0
LINE_WIDTH = 0.164  # of the ringdown, over its frequency
PEAK = 0.65  # x at the peak of the strain, where TIME is measured
CUT_OFF = 1.9  # x above which the carrier is negligible

TYPICAL_SWEEP, SWEEP_SCATTER = 0.88, 0.2  # the scatter is that of the logarithm
TYPICAL_CORRECTION, CORRECTION_SCATTER = 10.0, 1.2  # of the correction over the sweep
TAILS = 4.0  # Student's degrees of freedom: room for unequal masses and high spins
SWEEP_RANGE = (0.25, 6.0)


def amplitude(ringdown: Array, frequencies: Array) -> Array:
    """A, for ringdown frequencies given as ln(Hz)."""
    ln_x = np.log(frequencies) - ringdown[..., None]
    roll_off = 1 + np.exp(np.minimum(14 * (ln_x - np.log(1.06)), 60))
    return np.exp(-7 / 6 * ln_x) * (1 + 0.7 * np.exp(2 * ln_x)) / roll_off


def phase_terms(ringdown: Array, frequencies: Array) -> Array:
    """The derivatives (..., 3, frequency) of Ψ by sweep, correction and time."""
    scale = np.exp(-ringdown)[..., None]
    x, root = frequencies * scale, np.cbrt(frequencies) * np.cbrt(scale)
    # The terms linear in x put the group delay at the peak to zero.
    sweep_slope = -5 / 3 * PEAK ** (-8 / 3) - PLUNGE / 3 * PEAK ** (-2 / 3)
    correction = -root / x - 2 / 3 * PEAK ** (-5 / 3) * x
    sweep = root * (1 / x**2 - PLUNGE) - sweep_slope * x
    return np.stack([sweep, correction, np.broadcast_to(2 * np.pi * frequencies, x.shape)], axis=-2)


def ringdown_phase(ringdown: Array, frequencies: Array) -> Array:
    return np.arctan((frequencies * np.exp(-ringdown)[..., None] - 1) / LINE_WIDTH)


def phase(parameters: Array, frequencies: Array) -> Array:
    """Ψ."""
    ringdown = parameters[..., RINGDOWN]
    linear = parameters[..., None, SWEEP:] @ phase_terms(ringdown, frequencies)
    return linear[..., 0, :] + ringdown_phase(ringdown, frequencies)


def arrival(parameters: Array, frequencies: Array) -> Array:
    """The time at which one carrier passes each frequency."""
    return np.gradient(phase(parameters, frequencies), frequencies) / (2 * np.pi)


def typical(ringdown: Array) -> Array:
    """The prior's central carriers, peaking at time zero."""
    rest = [TYPICAL_SWEEP, TYPICAL_SWEEP * TYPICAL_CORRECTION, 0.0]
    return np.concatenate([ringdown[..., None], np.broadcast_to(rest, (*ringdown.shape, 3))], -1)


def prior_offsets(parameters: Array) -> tuple[Array, Array]:
    """Sweep and correction in prior widths from the centre, and their Jacobian (..., 2, 3)."""
    sweep = np.clip(parameters[..., SWEEP], *SWEEP_RANGE)
    ratio = parameters[..., CORRECTION] / sweep
    offsets = np.stack(
        [
            np.log(sweep / TYPICAL_SWEEP) / SWEEP_SCATTER,
            (ratio - TYPICAL_CORRECTION) / CORRECTION_SCATTER,
        ],
        axis=-1,
    )
    jacobian = np.zeros((*sweep.shape, 2, 3))
    jacobian[..., 0, 0] = 1 / (sweep * SWEEP_SCATTER)
    jacobian[..., 1, 1] = 1 / (sweep * CORRECTION_SCATTER)
    jacobian[..., 1, 0] = -ratio * jacobian[..., 1, 1]
    return offsets, jacobian


def ln_prior(parameters: Array) -> Array:
    """The density of sweep and correction."""
    offsets, jacobian = prior_offsets(parameters)
    density = ln_student(offsets, 1.0, TAILS).sum(-1) + np.log(
        jacobian[..., 0, 0] * jacobian[..., 1, 1]
    )
    sweep = parameters[..., SWEEP]
    return np.where((sweep >= SWEEP_RANGE[0]) & (sweep <= SWEEP_RANGE[1]), density, -np.inf)
