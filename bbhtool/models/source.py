"""The direction and polarization of a wave, and their prior.

A wave is polarized as a binary of inclination ι would be: in a frame turned by ψ,
(h+, hx) ∝ ((1 + cos²ι) / 2, −i cos ι). That describes every ellipse. A wave's wavelets may also
have independent amplitudes in the orthogonal ellipse, which depolarizes them.

Amplitudes are counted in the network's SNR, and sources fill space. So the prior on a source is
proportional to the volume that the network sees of such sources: its amplitude response, cubed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bbhtool.arrays import squared
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.probability import ln_normal, quantiles, resample
from bbhtool.series import Array

RA, DEC, COS_INCLINATION, PSI, DEPOLARIZATION = range(5)
"""Columns of a source. Angles are in radians, and the last is a standard normal number."""

PSI_RANGE = np.pi / 2  # a turn by this only changes the wave's sign
# The shares of waves that are polarized as aligned binaries are. The rest have any ratio of the
# ellipse's axes, which a chirp owes to precession.
BINARY_LIKE_BURSTS, BINARY_LIKE_CHIRPS = 0.35, 0.8
COSINES = np.linspace(-1, 1, 401)


def second_variance(sources: Array) -> Array:
    """A wavelet's variance in the orthogonal ellipse over that in its own.

    It is zero for half of all waves, and over a half for a fifth of them.
    """
    level = sources[..., DEPOLARIZATION]
    return special.expit(6 * (level - 0.8)) * (level > 0)


def axes(cos_inclination: Array) -> tuple[Array, Array]:
    """The ellipse's two axes, whose squares sum to one. The second has the sign of its turning."""
    major = (1 + cos_inclination**2) / 2
    size = np.hypot(major, cos_inclination)
    return major / size, cos_inclination / size


def ellipse(major: Array, minor: Array, psi: Array) -> Array:
    """(h+, hx) on a new second axis, in the frame of ψ = 0."""
    cos, sin = np.cos(2 * psi), np.sin(2 * psi)
    return np.stack([cos * major + 1j * sin * minor, sin * major - 1j * cos * minor], axis=1)


@dataclass(frozen=True)
class SourcePrior:
    """One site is a known direction, from which the detector sees h+ alone."""

    network: Network | None
    known: Direction | None
    sensitivities: Array  # each detector's SNR² for a merger's spectrum, summing to one
    binary_share: float  # of the waves that are polarized as a population of binaries is

    @property
    def direction(self) -> Direction | None:
        """That of every source, or None where it is free."""
        return self.known if self.network else Direction(0.0, 0.0)

    def patterns(self, ra: Array, dec: Array) -> Array:
        """F+ and Fx (source, detector, 2) at ψ = 0."""
        if self.network is None:
            return np.tile([1.0, 0.0], (len(ra), 1, 1))
        return self.network.patterns(ra, dec)

    def delays(self, ra: Array, dec: Array) -> Array:
        """Each detector's arrival time (source, detector), less their mean."""
        if self.network is None:
            return np.zeros((len(ra), 1))
        delays = self.network.delays(ra, dec)
        return delays - delays.mean(axis=-1, keepdims=True)

    def gains(self, sources: Array) -> Array:
        """The complex response (source, detector) to the source's own ellipse."""
        own = ellipse(*axes(sources[:, COS_INCLINATION]), sources[:, PSI])
        return (self.patterns(sources[:, RA], sources[:, DEC]) * own[:, None]).sum(axis=-1)

    def ln_density(self, sources: Array) -> Array:
        """Per unit of solid angle (unless the direction is known) and of the other columns."""
        density = self.inclination_density(sources[:, COS_INCLINATION]) * self._volumes(sources)
        density /= self.mean_volume * PSI_RANGE * (1 if self.direction else 4 * np.pi)
        return np.log(density + 1e-300) + ln_normal(sources[:, DEPOLARIZATION])

    def inclination_density(self, cosines: Array) -> Array:
        """The density of cos ι, before the network's response weighs it."""
        return np.interp(cosines, COSINES, self._inclination_table, left=0, right=0)

    def inclinations(self, fractions: Array) -> Array:
        """The quantiles of `inclination_density`."""
        return quantiles(COSINES, self._inclination_table, fractions)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Sources (count, 5)."""
        uniform = rng.random((4, 100 * count))
        ra, dec = 2 * np.pi * uniform[0], np.arcsin(2 * uniform[1] - 1)
        pool = self._sources(ra, dec, uniform[2], uniform[3])
        sources = pool[resample(np.log(self._volumes(pool) + 1e-300), count, rng)]
        sources[:, DEPOLARIZATION] = rng.standard_normal(count)
        return sources

    @cached_property
    def mean_volume(self) -> float:
        """The prior's normalisation, by a quasi-random quadrature."""
        ra, dec = sky_grid.whole_sky(4)
        index = np.arange(len(ra))
        pool = self._sources(ra, dec, index * 0.7548776662 % 1, index * 0.5698402910 % 1)
        return float(self._volumes(pool).mean())

    def _sources(self, ra: Array, dec: Array, inclinations: Array, turns: Array) -> Array:
        if self.direction:
            ra, dec = np.full(len(ra), self.direction.ra), np.full(len(ra), self.direction.dec)
        return np.column_stack(
            [ra, dec, self.inclinations(inclinations), turns * PSI_RANGE, 0 * ra]
        )

    def _volumes(self, sources: Array) -> Array:
        return (squared(self.gains(sources)) @ self.sensitivities) ** 1.5

    @cached_property
    def _inclination_table(self) -> Array:
        binaries = (((1 + COSINES**2) / 2) ** 2 + COSINES**2) ** 1.5
        even_ratios = (1 - COSINES**2) / (1 + COSINES**2) ** 2
        share = self.binary_share
        return share * binaries / np.trapezoid(binaries, COSINES) + (1 - share) * even_ratios
