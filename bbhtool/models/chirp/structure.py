"""What a binary's wave holds besides its carrier, as Gaussian elements on a few tracks.

| Elements | Track | Stand for |
| --- | --- | --- |
| Cosines in the SNR² accumulated | The carrier's | Any slow modulation |
| Three bumps near the ringdown frequency | The carrier's | Another merger and ringdown |
| exp(−i s α), with α the angle of precession | The carrier's | Precession |
| Three to five each | 3/2, 2 and 1/2 of its frequency | The (3,3), (4,4) and (2,1) harmonics |
| Two to four each | The carrier plus multiples of the radial frequency | Eccentricity |

A track passes its own frequency F at the time at which the carrier passes f, so by stationary
phase dΨ/dF = dΨ₀/df. The elements' variances are a mixture, with one component for each kind of
orbit and each strength of the harmonics. scripts/fit/structure.py learns it from a population.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.models.chirp import carrier, population
from bbhtool.models.constants import learned
from bbhtool.series import Array
from bbhtool.units import SOLAR_MASS

KINDS = (
    "aligned",
    "tilted",
    "precessing",
    "strongly precessing",
    "tumbling",
    "slightly eccentric",
    "eccentric",
    "very eccentric",
    "loose",
)
PRECESSING, ECCENTRIC, STRAINED = (1, 2, 3, 4), (5, 6, 7), (4, 8)
LEVELS = 4  # of the harmonics; the first is none
LEARNED_COSINES, MOST_COSINES = 10, 48
PRECESSION_RATES = np.array([-1.0, -0.5, 0.5, 0.72, 0.86, 0.98, 1.1, 1.25, 1.5, 1.85, 2.2])
BUMPS, BUMP_WIDTH = np.array([0.72, 1.0, 1.3]), 0.16  # over the ringdown frequency
MOST_LIFT = 6.0  # of a bump, against the carrier's fall past the ringdown
# For each harmonic: its frequency over the carrier's in the inspiral and in the ringdown, the
# power of the orbital speed by which it is weaker, and the number of elements.
HARMONICS = ((1.5, 1.58, 1, 5), (2.0, 2.14, 2, 3), (0.5, 0.86, 1, 3))
SIDEBANDS = (
    (1, 4),
    (-1, 2),
    (2, 3),
)  # the multiple of the radial frequency, and the number of elements
LN_RATIOS = np.log([0.07, 0.15, 0.3, 0.55, 0.9])  # at which the mixture's weights are tabulated


@dataclass(frozen=True)
class SideTrack:
    """Given at the carrier's frequencies."""

    frequencies: Array
    envelopes: Array  # (element, frequency), which multiply the carrier's amplitude


def cosines_for(snr: float) -> int:
    return int(np.clip(snr / 3, 5, MOST_COSINES))


def modulations(parameters: Array, frequencies: Array, fraction: Array, cosines: int) -> Array:
    """The factors (element, frequency) on the carrier's own track.

    `fraction` is the share of the SNR² that lies below each frequency.
    """
    slow = np.cos(np.pi * np.outer(np.arange(1, cosines + 1), fraction))
    precessing = _precession(parameters, frequencies, PRECESSION_RATES)
    return np.concatenate([slow, precessing, _bumps(parameters, frequencies)])


def _bumps(parameters: Array, frequencies: Array) -> Array:
    """The cosines follow the SNR², and so leave a faint merger too little freedom."""
    x = frequencies / carrier.ringdown_frequency(parameters)
    fall = np.exp(carrier.evaluate(parameters, frequencies)[0].clip(max=0))
    return np.exp(-(((x - BUMPS[:, None]) / BUMP_WIDTH) ** 2) / 2) / np.hypot(fall, 1 / MOST_LIFT)


def _precession(parameters: Array, frequencies: Array, rates: Array) -> Array:
    """exp(−i s α) for each rate s, times the growth of the orbit's tilt.

    dα/dt = (2 + 3q/2) J / r³ is the leading order of simple precession, for a typical tilt.
    """
    mass, eta = carrier.total_mass(parameters) * SOLAR_MASS, carrier.symmetric_ratio(parameters)
    ratio = np.exp(parameters[carrier.RATIO])
    speed, heavier = np.minimum(_speed(parameters, frequencies), 0.5), 1 / (1 + ratio) ** 2
    momentum = np.hypot(eta / speed + parameters[carrier.SPIN] * heavier, 0.4 * heavier)
    rate = (2 + 1.5 * ratio) * momentum * speed**6 / mass
    times = np.maximum.accumulate(carrier.arrival(parameters, frequencies))
    angle = np.append(0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(times)))
    return np.exp(-1j * np.outer(rates, angle)) * (speed / 0.35)


def tracks(parameters: Array, frequencies: Array, fraction: Array, power: Array) -> list[SideTrack]:
    """The harmonics, then the sidebands of eccentricity. `power` weighs each frequency's bin."""
    x = frequencies / carrier.ringdown_frequency(parameters)
    speed, merged = _speed(parameters, frequencies), smooth_step((x - 0.35) / 0.65)
    precessing, found = _precession(parameters, frequencies, np.ones(1))[0], []
    shapes = np.array([x**0, 2 * merged - 1, precessing, precessing**2, precessing.conj()])
    for early, late, order, count in HARMONICS:
        size = (np.minimum(speed, 0.55) / 0.4) ** order
        envelopes = size * shapes[:count]
        found.append(SideTrack(frequencies * (early + (late - early) * merged), envelopes))
    # Periastron advance slows the radial motion, which stops at the last stable orbit.
    bound = 1 - 6 * speed**2
    radial = frequencies / 2 * np.sqrt(np.maximum(bound, 0.08))
    # Eccentricity falls about as 1 / f, and is counted where a fifth of the SNR² has passed.
    start = np.interp(0.2, fraction, frequencies)
    amplitude = np.exp(carrier.evaluate(parameters, frequencies)[0])
    size = np.minimum(start / frequencies, 2.5) * smooth_step(bound / 0.15 + 0.5)
    for multiple, count in SIDEBANDS:
        own = size * np.minimum(start / frequencies, 2.5) ** (abs(multiple) - 1)
        # The noise that hides a sideband is that at its own frequency.
        heard = (
            np.interp(frequencies + multiple * radial, frequencies, power, left=0)
            * (own * amplitude) ** 2
        )
        passed = np.cumsum(np.convolve(heard, np.hanning(41), "same")) + 1e-300
        envelopes = own * np.cos(np.pi * np.outer(np.arange(count), passed / passed[-1]))
        steps = np.maximum(np.diff(frequencies + multiple * radial), 0.3 * np.diff(frequencies))
        shifted = np.cumsum(np.append(frequencies[0] + multiple * radial[0], steps))
        found.append(SideTrack(shifted, envelopes))
    return found


@cache
def variances(cosines: int) -> tuple[Array, Array]:
    """Mean |amplitude|² over the carrier's, for (kind × level, element) and (kind, modulation).

    The second is for the polarization that the carrier lacks.
    """
    table = learned("structure")

    def resized(rows: Array) -> Array:
        order = np.arange(1, cosines + 1)
        known = np.minimum(order, LEARNED_COSINES)
        return np.hstack([rows[:, known - 1] * (known / order) ** 2, rows[:, LEARNED_COSINES:]])

    return resized(table["first"]), resized(table["second"])


def ln_weights(ln_ratio: Array) -> Array:
    """The prior (..., kind × level) of the mixture's components, given the mass ratio."""
    table = learned("structure")
    return np.log(nearness(ln_ratio) @ table["weights"])


def nearness(ln_ratio: Array) -> Array:
    """The weights (..., node) that interpolate between `LN_RATIOS`."""
    return np.stack([np.interp(ln_ratio, LN_RATIOS, row) for row in np.eye(len(LN_RATIOS))], -1)


def mean_weights() -> Array:
    """The prior (kind, level), averaged over mass ratios."""
    fractions = np.repeat(np.linspace(0.0025, 0.9975, 200)[:, None], 2, axis=1)
    weights = np.exp(ln_weights(population.ratios_and_spins(fractions)[0]))
    return weights.mean(axis=0).reshape(len(KINDS), LEVELS)


def draw_readings(parameters: Array, kinds: Array, rng: np.random.Generator) -> Array:
    """The total mass and ringdown frequency (sample, 2) of binaries with these carriers and kinds.

    A carrier has one aligned spin, so the one that best fits a precessing binary has a slightly
    different mass and remnant. The scatter in their logarithms is learned for each kind.
    """
    scatter = learned("structure")["scatter"][kinds]
    return carrier.readings(parameters) * np.exp(scatter * rng.standard_normal(scatter.shape))


def _speed(parameters: Array, frequencies: Array) -> Array:
    return np.cbrt(np.pi * carrier.total_mass(parameters) * SOLAR_MASS * frequencies)
