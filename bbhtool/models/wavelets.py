"""The wavelets of which bursts and glitches are made, as spectra.

With l = ln(f / f0), a wavelet is exp(−l²/2σ² − l) exp(−iΨ), where

    Ψ = 2π (f − f0) t + β g(l)        g = (e^(ql) − 1 − q (e^l − 1)) / (q (q − 1)) ≈ l² / 2

It passes f0 at time t and has fractional bandwidth σ. Its frequency rises or falls at a rate set
by β, along a track that q bends: q = 2 is a linear chirp, and q = 0 a hyperbolic one. Nothing in
it has a scale or a direction of time. Each comes as a quadrature pair, with a complex amplitude.
"""

import numpy as np

from bbhtool.arrays import phasor
from bbhtool.series import Array

TIME, FREQUENCY, WIDTH, CHIRP, BEND, VARIANCE = range(6)
"""Columns of a parameter array: t, ln f0, ln σ, β, q, and ln(SNR² in each quadrature)."""
HALO = 6
"""A further column in the posterior's states: the halo's level, a standard normal number."""

NONE = np.empty((0, 6))
REACH = 5.0  # in σ; the envelope is zero beyond it


def spectra(parameters: Array, frequencies: Array) -> Array:
    """The wavelets (..., frequency), in single precision."""
    offset, result = offsets_and_phasors(parameters, frequencies)
    result *= envelope(parameters, offset)
    return result


def offsets_and_phasors(parameters: Array, frequencies: Array) -> tuple[Array, Array]:
    """l and exp(−iΨ), each (..., frequency)."""
    time, ln_frequency, ln_width, chirp, bend = _columns(parameters)
    offset = _offset(ln_frequency, ln_width, frequencies)
    rise = np.expm1(offset)
    phase = (2 * np.pi * np.exp(ln_frequency) * time) * rise + chirp * _track(offset, rise, bend)
    return offset, phasor(phase)


def envelope(parameters: Array, offset: Array, widening: float = 1.0) -> Array:
    """The modulus at l = `offset`, of wavelets whose σ is multiplied by `widening`."""
    width = np.exp(parameters[..., WIDTH, None].astype(np.float32))
    modulus = np.exp(offset * (offset * (-0.5 / (widening * width) ** 2) - 1))
    modulus *= np.abs(offset) < REACH * width
    return modulus


def log_derivatives(parameters: Array, frequencies: Array) -> Array:
    """The derivatives (..., 5, frequency) of ln(wavelet), up to a constant in each."""
    _, ln_frequency, ln_width, chirp, bend = _columns(parameters)
    offset, precision = _offset(ln_frequency, ln_width, frequencies), np.exp(-2 * ln_width)
    rise, power_law = np.expm1(offset), np.exp(bend * offset)
    track = _track(offset, rise, bend)
    result = np.zeros((*offset.shape[:-1], 5, offset.shape[-1]), np.complex64)
    result.imag[..., TIME, :] = -2 * np.pi * np.exp(ln_frequency) * rise
    result.real[..., FREQUENCY, :] = offset * precision
    result.imag[..., FREQUENCY, :] = chirp * (power_law - 1 - rise) / (bend - 1)
    result.real[..., WIDTH, :] = offset**2 * precision
    result.imag[..., CHIRP, :] = -track
    result.imag[..., BEND, :] = (
        chirp * ((2 * bend - 1) * track + rise - offset * power_law) / (bend * (bend - 1))
    )
    return result


def lag(parameters: Array, offset: Array) -> Array:
    """Seconds after t at which a wavelet passes l = `offset`."""
    exponent = _regular(parameters[..., BEND]) - 1
    rate = parameters[..., CHIRP] / (2 * np.pi * np.exp(parameters[..., FREQUENCY]))
    return rate * np.expm1(exponent * offset) / exponent


def spans(parameters: Array, lowest: float, sigmas: float = 2.5) -> Array:
    """The first and last time (..., 2) that each wavelet fills above the frequency `lowest`."""
    width, ln_frequency = np.exp(parameters[..., WIDTH, None]), parameters[..., FREQUENCY, None]
    offsets = np.maximum(np.minimum(sigmas * width, 1.5) * [-1, 1], np.log(lowest) - ln_frequency)
    track = lag(parameters[..., None, :], offsets)
    length = sigmas / (2 * np.pi * width * np.exp(ln_frequency - np.minimum(width, 0.7) ** 2))
    ends = np.stack([track.min(axis=-1), track.max(axis=-1)], axis=-1)
    return parameters[..., TIME, None] + ends + length * [-1, 1]


def distances(first: Array, second: Array) -> Array:
    """Between each pair, in time and frequency, over the two wavelets' joint size."""
    widths = (np.exp(one[:, WIDTH]) for one in (first, second))
    lengths = (np.ptp(spans(one, 1e-30, 1.0), axis=-1) / 2 for one in (first, second))
    apart = first[:, None] - second
    return np.hypot(
        apart[..., FREQUENCY] / np.hypot.outer(*widths), apart[..., TIME] / np.hypot.outer(*lengths)
    )


def delayed(parameters: Array, seconds: float) -> Array:
    return parameters + np.eye(parameters.shape[-1])[TIME] * seconds


def with_halos(parameters: Array) -> Array:
    """Fitted wavelets (wavelet, 6) as (wavelet, 7), with halos of the typical level."""
    return np.column_stack([parameters, np.zeros(len(parameters))])


def highest(parameters: Array) -> float:
    """The frequency above which these wavelets hold next to nothing."""
    return float(np.exp(parameters[:, FREQUENCY] + 3 * np.exp(parameters[:, WIDTH])).max())


def _columns(parameters: Array) -> list[Array]:
    single = parameters.astype(np.float32)[..., None]
    return [*(single[..., column, :] for column in range(BEND)), _regular(single[..., BEND, :])]


def _regular(bend: Array) -> Array:
    """Step aside from q = 0 and q = 1, where g is 0/0."""
    return np.where(np.abs(bend * (bend - 1)) < 0.02, np.rint(bend) + 0.021, bend)


def _offset(ln_frequency: Array, ln_width: Array, frequencies: Array) -> Array:
    reach = REACH * np.exp(ln_width)
    offset = np.log(frequencies).astype(np.float32) - ln_frequency
    return np.minimum(np.maximum(offset, -reach), reach)


def _track(offset: Array, rise: Array, bend: Array) -> Array:
    return (np.expm1(bend * offset) - bend * rise) * (1 / (bend * (bend - 1)))
