"""The prior on a chirp's nine parameters.

The first four are the (2,2) template's. The other five are standard normal numbers, which the
functions below turn into physical quantities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bbhtool.models.chirp import template
from bbhtool.models.chirp.template import CHIRP_MASS, RATIO, SPIN, TIME
from bbhtool.models.region import Region
from bbhtool.probability import ln_normal, normal, quantiles
from bbhtool.series import Array, Interval
from bbhtool.units import RINGDOWN_FREQUENCY, SOLAR_MASS

FAMILY = (8.0, 600.0)  # total masses in M☉, redshifted
# The density in ln M. Its thin ends let a signal outside the family be found, and named as such.
MASSES = (2.2, 7.0, 8.0, 20.0, 150.0, 600.0, 900.0)
MASS_DENSITIES = (0.03, 0.03, 0.4, 1.0, 1.0, 0.1, 0.02)
MASS_HINT_FACTOR = 1.6
# Most binaries are nearly equal and slowly spinning. The others are spread evenly.
ORDINARY_RATIOS, RATIO_POWER = 0.85, 2.0
ORDINARY_SPINS, TYPICAL_SPIN, SPIN_SCATTER = 0.9, 0.03, 0.2

TILT, PRECESSION_RATE, MODULATION, ECCENTRICITY, LOUDNESS = range(4, 9)
"""The columns that follow the template's."""
COLUMNS = 9

RATE_SCATTER = 0.12  # of the precession's rate, about its leading order
TYPICAL_MODULATION, MODULATION_SCATTER = 2.5e-3, 1.6
CIRCULAR_BELOW = 1.88  # which leaves 3% of orbits eccentric
TYPICAL_VARIANCE = 24.0


def in_plane_spin(chirps: Array) -> Array:
    """χp: the heavier hole's spin in the orbital plane. Its median is 0.37."""
    return special.expit(1.3 * chirps[..., TILT] - 0.55)


def precession_factor(chirps: Array) -> Array:
    """The rate of precession over that of the leading post-Newtonian order."""
    return np.exp(RATE_SCATTER * chirps[..., PRECESSION_RATE])


def modulation_level(chirps: Array) -> Array:
    """The relative variance of the slowest modulation of the (2,2) mode."""
    return TYPICAL_MODULATION * np.exp(MODULATION_SCATTER * chirps[..., MODULATION])


def eccentricity(chirps: Array) -> Array:
    """At the frequency below which a fifth of the SNR² lies."""
    return 0.3 * np.maximum(chirps[..., ECCENTRICITY] - CIRCULAR_BELOW, 0) ** 0.7


def variance(chirps: Array) -> Array:
    """Half the expected SNR². Its tail, V^(-5/2) dV, is that of sources that fill space."""
    odds = special.log_ndtr(chirps[..., LOUDNESS]) - special.log_ndtr(-chirps[..., LOUDNESS])
    return TYPICAL_VARIANCE * np.exp(np.minimum(odds / 1.5, 25))


def loudness(variances: Array) -> Array:
    """The inverse of `variance`."""
    return -special.ndtri(special.expit(-1.5 * np.log(variances / TYPICAL_VARIANCE)))


@dataclass(frozen=True)
class ChirpPrior:
    region: Region

    @cached_property
    def masses(self) -> Interval:
        """The range of total masses in M☉. A chirp that rings below the band is not in it."""
        region = self.region
        light, heavy = MASSES[0] * region.stretch, MASSES[-1] * region.stretch
        if region.mass:
            light, heavy = region.mass / MASS_HINT_FACTOR, region.mass * MASS_HINT_FACTOR
        heavy = min(heavy, RINGDOWN_FREQUENCY / SOLAR_MASS / region.band[0])
        return min(light, heavy / 1.5), heavy

    @cached_property
    def _mass_table(self) -> tuple[Array, Array]:
        ln_masses = np.log(np.geomspace(self.masses[0], self.masses[1], 200))
        nodes = np.log(np.array(MASSES) * self.region.stretch)
        density = np.exp(np.interp(ln_masses, nodes, np.log(MASS_DENSITIES)))
        density = np.ones(200) if self.region.mass else density
        return ln_masses, density / np.trapezoid(density, ln_masses)

    def ln_mass_density(self, parameters: Array) -> Array:
        ln_mass = np.log(template.total_mass(parameters))
        return np.log(np.interp(ln_mass, *self._mass_table, left=0, right=0) + 1e-300)

    def ln_density(self, parameters: Array) -> Array:
        """Of chirps (..., 9), or of their templates (..., 4) alone."""
        density = ratio_density(parameters[..., RATIO]) * spin_density(parameters[..., SPIN])
        density *= self.region.time_density(parameters[..., TIME])
        ln_others = ln_normal(parameters[..., TILT:]).sum(axis=-1)
        return self.ln_mass_density(parameters) + np.log(density + 1e-300) + ln_others

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Chirps (count, 9)."""
        ln_masses, density = self._mass_table
        masses = np.exp(quantiles(ln_masses, density, rng.random(count)))
        ln_ratios, spins = ratios_and_spins(rng.random((count, 2)))
        times = self.region.draw_times(count, rng)
        templates = template.from_masses(masses, np.exp(ln_ratios), spins, times)
        return np.hstack([templates, rng.standard_normal((count, COLUMNS - TILT))])

    def clip(self, parameters: Array) -> Array:
        """The nearest parameters that lie just inside the prior."""
        inside = parameters.copy()
        inside[..., RATIO] = np.clip(
            inside[..., RATIO], np.log(template.LOWEST_RATIO) + 0.01, -0.01
        )
        inside[..., SPIN] = np.clip(inside[..., SPIN], -0.97, 0.97)
        inside[..., TIME] = np.clip(
            inside[..., TIME], *self.region.padded(self.region.peak_times, -0.01)
        )
        to_chirp_mass = 0.6 * np.log(template.symmetric_ratio(inside))
        light, heavy = np.log(self.masses) + np.array([0.01, -0.01])
        inside[..., CHIRP_MASS] = np.clip(
            inside[..., CHIRP_MASS], light + to_chirp_mass, heavy + to_chirp_mass
        )
        return inside


def ratio_density(ln_ratio: Array) -> Array:
    lowest = np.log(template.LOWEST_RATIO)
    ordinary = ORDINARY_RATIOS * RATIO_POWER * np.exp(RATIO_POWER * np.minimum(ln_ratio, 0))
    return (ordinary - (1 - ORDINARY_RATIOS) / lowest) * ((ln_ratio <= 0) & (ln_ratio >= lowest))


def spin_density(spin: Array) -> Array:
    ordinary = ORDINARY_SPINS * normal(spin - TYPICAL_SPIN, SPIN_SCATTER)
    even = (1 - ORDINARY_SPINS) / (2 * template.HIGHEST_SPIN)
    return (ordinary + even) * (np.abs(spin) <= template.HIGHEST_SPIN)


def ratios_and_spins(fractions: Array) -> tuple[Array, Array]:
    """ln(m2 / m1) and the spin at these quantiles (..., 2) of their priors."""
    ratios = np.linspace(np.log(template.LOWEST_RATIO), 0, 200)
    spins = np.linspace(-template.HIGHEST_SPIN, template.HIGHEST_SPIN, 200)
    return (
        quantiles(ratios, ratio_density(ratios), fractions[..., 0]),
        quantiles(spins, spin_density(spins), fractions[..., 1]),
    )
