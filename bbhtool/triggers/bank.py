"""The shapes that a search looks for: merger templates, and wavelets for bursts and glitches.

The bank is the same for all data, so that any machine gives the same candidates.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bbhtool.arrays import taper
from bbhtool.models.chirp import template
from bbhtool.models.constants import learned
from bbhtool.series import Array

RATE = 1024.0  # Hz, of the whitened data
BAND = (20.0, 500.0)
# A wavelet's width in ln f, and the highest frequency at which it is used. The narrowest are
# there for scattered light.
WAVELETS = ((0.8, 400.0), (0.4, 450.0), (0.2, 470.0), (0.1, 480.0), (0.05, 70.0), (0.025, 45.0))
WAVELET_SPACING = 0.7  # in widths: a match of 0.97 half way between two
NARROWEST_BURST = 3.0  # Hz rms. A narrower wavelet cannot be timed well enough for coincidence.
BURST_SHARE = 0.05  # of the prior on waves


@dataclass(frozen=True, eq=False)
class Bank:
    """Templates of one kind, each with its peak at time zero."""

    kind: str  # "chirp" or "burst"
    parameters: Array  # (template, parameter)
    ln_prior: Array  # the share of all waves that each stands for; -inf if it only fits glitches

    def __len__(self) -> int:
        return len(self.parameters)

    def spectra(self, frequencies: Array) -> Array:
        """Strain spectra (template, frequency) of arbitrary size, in single precision."""
        shapes = chirps if self.kind == "chirp" else _wavelets
        inside = taper(frequencies, (BAND[0] + 1, BAND[1] - 10), BAND)
        return (shapes(self.parameters, np.clip(frequencies, *BAND)) * inside).astype(np.complex64)


def typical_weight(frequencies: Array) -> Array:
    """1/sqrt(S) of a detector like those of O3, up to a factor. It only spaces the templates."""
    f = np.maximum(frequencies, 1.0)
    return (1 + (30 / f) ** 10 + (55 / f) ** 4 + (f / 350) ** 2) ** -0.5


def moments(power: Array, frequencies: Array) -> tuple[Array, Array]:
    """The mean frequency and the rms bandwidth of each row of `power`."""
    total = np.maximum(power.sum(axis=-1), np.finfo(power.dtype).tiny)
    mean = np.sum(power * frequencies, axis=-1) / total
    spread = np.sum(power * (frequencies - mean[..., None]) ** 2, axis=-1) / total
    return mean, np.sqrt(spread)


@cache
def chirp_bank() -> Bank:
    """Carriers that cover binaries of 15 to 500 solar masses, evenly likely in ln(mass)."""
    table = learned("search_bank")
    return Bank("chirp", table["parameters"], table["ln_prior"] + np.log(1 - BURST_SHARE))


@cache
def wavelet_bank() -> Bank:
    """Gaussians in ln f, from a fraction of a cycle to tens of cycles long."""
    rows = [
        (frequency, width)
        for width, top in WAVELETS
        for frequency in np.exp(np.arange(np.log(BAND[0]), np.log(top), WAVELET_SPACING * width))
    ]
    parameters = np.array(rows)
    frequencies = np.arange(BAND[0], BAND[1], 0.25)
    power = (_wavelets(parameters, frequencies) * typical_weight(frequencies)) ** 2
    bursts = moments(power, frequencies)[1] > NARROWEST_BURST
    return Bank("burst", parameters, np.where(bursts, np.log(BURST_SHARE / bursts.sum()), -np.inf))


def _wavelets(parameters: Array, frequencies: Array) -> Array:
    offset = np.log(frequencies / parameters[:, :1]) / parameters[:, 1:]
    return np.exp(-(offset**2) / 2) * (np.abs(offset) < 5)


def chirps(parameters: Array, frequencies: Array) -> Array:
    ln_amplitude, phase = template.evaluate(parameters, frequencies)
    return np.exp(ln_amplitude - ln_amplitude.max(axis=-1, keepdims=True) - 1j * phase)
