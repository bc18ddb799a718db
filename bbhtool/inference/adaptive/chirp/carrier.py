"""The `chirp` prior's carrier, as a spectrum, and the prior on its four parameters.

With x the frequency over the ringdown frequency, the carrier is A exp(-iΨ), where

    A = x^(-7/6) (1 + 0.7 x²) / (1 + (x / 1.06)^14)
    Ψ = sweep · (x^(-5/3) − 80 x^(1/3)) − correction · x^(-2/3) + arctan((x − 1) / 0.164) + 2πft

x^(-5/3) and x^(-7/6) are the leading-order inspiral. x^(1/3) bends the track over into the
plunge, and the arctangent makes it linger at the ringdown frequency for about 11 M. The fixed
numbers need only be rough, because the modulation multiplies the carrier freely.
"""

import math

import numpy as np

from bbhtool.inference.adaptive.fit import ln_student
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
    """A in single precision, for ringdown frequencies given as ln(Hz)."""
    ln_x = np.log(frequencies.astype(np.float32)) - ringdown.astype(np.float32)[..., None]
    roll_off = 1 + np.exp(np.minimum(14 * (ln_x - math.log(1.06)), 25))
    return np.exp(-7 / 6 * ln_x) * (1 + 0.7 * np.exp(2 * ln_x)) / roll_off


def phase(parameters: Array, frequencies: Array) -> Array:
    """Ψ."""
    ringdown, sweep, correction, time = np.moveaxis(parameters, -1, 0)[..., None]
    scale = np.exp(-ringdown)
    root = np.cbrt(frequencies)
    # The linear term also puts the group delay at the peak to `time`.
    slope = sweep * (5 / 3 * PEAK ** (-8 / 3) + PLUNGE / 3 * PEAK ** (-2 / 3))
    slope = (slope - correction * 2 / 3 * PEAK ** (-5 / 3)) * scale + 2 * np.pi * time
    total = (sweep * scale ** (-5 / 3)) * (root / frequencies**2)
    total -= (correction * scale ** (-2 / 3)) * (root / frequencies)
    total -= (PLUNGE * sweep * np.cbrt(scale)) * root
    total += slope * frequencies
    total += np.arctan((frequencies * (scale / LINE_WIDTH) - 1 / LINE_WIDTH).astype(np.float32))
    return total


def phase_terms(ringdown: Array, frequencies: Array) -> Array:
    """The derivatives (..., 3, frequency) of Ψ by sweep, correction and time."""
    corners = np.zeros((*ringdown.shape, 4, 4))
    corners[..., RINGDOWN] = ringdown[..., None]
    corners[..., 1:, SWEEP:] = np.eye(3)
    phases = phase(corners, frequencies)
    return phases[..., 1:, :] - phases[..., :1, :]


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
