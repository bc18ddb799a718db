"""The prior on the carrier's parameters and on the chirp's loudness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbhtool.models.chirp import carrier
from bbhtool.models.chirp.carrier import CHIRP_MASS, RATIO, SPIN, TIME
from bbhtool.models.region import Region
from bbhtool.probability import ln_sum, normal
from bbhtool.series import Array, Interval
from bbhtool.units import RINGDOWN_FREQUENCY, SOLAR_MASS

FAMILY = (8.0, 600.0)  # total masses in M☉, redshifted
# The density in ln M. Its thin ends let a signal outside the family be found, and named as such.
MASSES = (2.2, 7.0, 8.0, 20.0, 150.0, 600.0, 900.0)
MASS_DENSITIES = (0.03, 0.03, 0.4, 1.0, 1.0, 0.1, 0.02)
MASS_HINT_FACTOR = 1.6
# Most binaries are nearly equal and slowly spinning. The others are spread evenly.
ORDINARY_RATIOS, RATIO_POWER = 0.85, 2.0
ORDINARY_SPINS, TYPICAL_SPIN, SPIN_SCATTER = 0.8, 0.03, 0.2
BINARY_SHARE = 0.85  # those polarized as a circular orbit is; precession makes other ellipses
# The carrier's SNR² in each quadrature, with the tail of sources that fill space.
VARIANCES = 12.0 * 2.5 ** np.arange(16)
LN_VARIANCE_PRIOR = -1.5 * np.log(VARIANCES + 24) + np.log(VARIANCES / (VARIANCES + 24))
LN_VARIANCE_PRIOR -= ln_sum(LN_VARIANCE_PRIOR)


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
        ln_mass = np.log(carrier.total_mass(parameters))
        return np.log(np.interp(ln_mass, *self._mass_table, left=0, right=0) + 1e-300)

    def ln_density(self, parameters: Array) -> Array:
        density = ratio_density(parameters[..., RATIO]) * spin_density(parameters[..., SPIN])
        density *= self.region.time_density(parameters[..., TIME])
        return self.ln_mass_density(parameters) + np.log(density + 1e-300)

    def clip(self, parameters: Array) -> Array:
        """The nearest parameters that lie just inside the prior."""
        inside = parameters.copy()
        inside[..., RATIO] = np.clip(inside[..., RATIO], np.log(carrier.LOWEST_RATIO) + 0.01, -0.01)
        inside[..., SPIN] = np.clip(inside[..., SPIN], -0.97, 0.97)
        inside[..., TIME] = np.clip(
            inside[..., TIME], *self.region.padded(self.region.peak_times, -0.01)
        )
        to_chirp_mass = 0.6 * np.log(carrier.symmetric_ratio(inside))
        light, heavy = np.log(self.masses) + np.array([0.01, -0.01])
        inside[..., CHIRP_MASS] = np.clip(
            inside[..., CHIRP_MASS], light + to_chirp_mass, heavy + to_chirp_mass
        )
        return inside


def ratio_density(ln_ratio: Array) -> Array:
    lowest = np.log(carrier.LOWEST_RATIO)
    ordinary = ORDINARY_RATIOS * RATIO_POWER * np.exp(RATIO_POWER * np.minimum(ln_ratio, 0))
    return (ordinary - (1 - ORDINARY_RATIOS) / lowest) * ((ln_ratio <= 0) & (ln_ratio >= lowest))


def spin_density(spin: Array) -> Array:
    ordinary = ORDINARY_SPINS * normal(spin - TYPICAL_SPIN, SPIN_SCATTER)
    even = (1 - ORDINARY_SPINS) / (2 * carrier.HIGHEST_SPIN)
    return (ordinary + even) * (np.abs(spin) <= carrier.HIGHEST_SPIN)


def ratios_and_spins(fractions: Array) -> tuple[Array, Array]:
    """ln(m2 / m1) and the spin at these quantiles (..., 2) of their priors."""
    ratios = np.linspace(np.log(carrier.LOWEST_RATIO), 0, 200)
    spins = np.linspace(-carrier.HIGHEST_SPIN, carrier.HIGHEST_SPIN, 200)
    first, second = np.cumsum(ratio_density(ratios)), np.cumsum(spin_density(spins))
    return (
        np.interp(fractions[..., 0], first / first[-1], ratios),
        np.interp(fractions[..., 1], second / second[-1], spins),
    )
