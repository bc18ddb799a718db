"""The final black hole's mass and spin from the ringdown in data (section III).

The model is the slowest quasinormal mode from a start time on, with its own amplitude and phase
in each detector. The inner product is the time-domain one (2.14), for a series that lacks the
samples before that time: they are integrated out, so nothing of the merger can leak in.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from bbhtool.data.segment import Segment
from bbhtool.gaussian import ln_evidence, solve
from bbhtool.series import Array, Interval
from bbhtool.simulations.kerr import SPINS, mode_frequency
from bbhtool.units import SOLAR_MASS

# The samples before the start that are left out. Anything earlier is too far off to matter.
_LEFT_OUT = 1024
_MOST_FITTED = 1024
_FITTED_LENGTH = 100.0  # in units of the heaviest mass tried: eight damping times
_SPINS = np.linspace(0, SPINS[1], 67)
_MASSES = 90
_MOST_ZOOMS = 3
_NEGLIGIBLE = 12.0  # below the peak, in ln Z


@dataclass(frozen=True)
class LateProduct:
    """2.14 for series that start at one time: (a|b) = a·metric·b, and (a|data) = a·data."""

    rate: float
    metric: Array
    data: Array

    @classmethod
    def of(cls, segment: Segment, row: int, start: float, duration: float) -> "LateProduct":
        """For detector `row`, from `start` seconds after the grid's reference.

        Sampling at twice the top of the band makes the samples independent degrees of freedom.
        """
        weight = segment.weight[row]
        size = 2 * int(np.flatnonzero(weight)[-1] + 1)
        rate = size / segment.grid.duration
        left_out = min(_LEFT_OUT, size // 4)
        count = int(np.clip(duration * rate, 16, min(_MOST_FITTED, size // 8)))

        def on_samples(spectrum: Array) -> Array:
            return fft.irfft(spectrum, size, norm="forward")[: left_out + count] / (2 * rate)

        # The inverse covariance of all the samples, and the data weighted by it.
        inverse = linalg.toeplitz(on_samples(weight**2) / rate)
        first = segment.grid.delay(left_out / rate - start)
        data = on_samples(weight * segment.whitened[row] * first)
        early, late = slice(left_out), slice(left_out, None)
        unknown = solve(inverse[early, early], data[early])
        coupling = inverse[late, early] @ unknown.root
        return cls(
            rate,
            inverse[late, late] - coupling @ coupling.T,
            data[late] - inverse[late, early] @ unknown.mean,
        )

    def project(self, angular: Array) -> tuple[Array, Array]:
        """G and b for the two quadratures of exp(iωt), for each complex ω in rad/s."""
        waves = np.exp(1j * np.multiply.outer(angular, np.arange(len(self.data)) / self.rate))
        basis = np.stack([waves.real, waves.imag], axis=-2)
        weighted = (basis.reshape(-1, len(self.data)) @ self.metric).reshape(basis.shape)
        return weighted @ basis.swapaxes(-1, -2), basis @ self.data


@dataclass(frozen=True)
class RingdownFit:
    """The posterior on a grid, for priors flat in mass and in spin."""

    masses: Array  # redshifted, in solar masses, evenly spaced
    spins: Array
    probability: Array  # (spin, mass), summing to one
    snrs: tuple[float, ...]  # in each detector, at the posterior's peak
    ln_bayes: float  # over noise
    tried: Interval  # the prior's range of mass

    @property
    def bounded(self) -> bool:
        """Whether the 90% region closes inside the masses tried."""
        region = np.array(self.region())
        return bool(self.tried[0] < region[:, 1].min() and region[:, 2].max() < self.tried[1])

    @property
    def peak(self) -> tuple[float, float]:
        """The most probable mass and spin."""
        spin, mass = np.unravel_index(np.argmax(self.probability), self.probability.shape)
        return float(self.masses[mass]), float(self.spins[spin])

    def level(self, share: float) -> float:
        """The probability of a cell on the edge of the smallest region that holds `share`."""
        cells = np.sort(self.probability, axis=None)[::-1]
        return float(cells[np.searchsorted(np.cumsum(cells), share)])

    def region(self, share: float = 0.9) -> list[list[float]]:
        """The outline of that region, as rows of spin, least mass and greatest mass."""
        inside = self.probability >= self.level(share)
        half = (self.masses[1] - self.masses[0]) / 2
        return [
            [float(spin), float(self.masses[row][0] - half), float(self.masses[row][-1] + half)]
            for spin, row in zip(self.spins, inside, strict=True)
            if row.any()
        ]

    def quantiles(self, values: Array) -> dict[str, float]:
        """The median and 90% interval of a quantity given on the grid."""
        flat = np.broadcast_to(values, self.probability.shape).ravel()
        distinct, group = np.unique(flat, return_inverse=True)
        shares = np.bincount(group, self.probability.ravel())
        found = np.interp([0.5, 0.05, 0.95], np.cumsum(shares) - shares / 2, distinct)
        return dict(zip(("median", "lower", "upper"), map(float, found), strict=True))

    @property
    def angular(self) -> Array:
        """ω in rad/s on the grid: 2π f + i / τ."""
        return _angular(self.masses, self.spins)


def fit_ringdown(
    segment: Segment, starts: Sequence[float], amplitudes: Sequence[float], masses: Interval
) -> RingdownFit:
    """Fit from each detector's start time, in seconds from the reference.

    `amplitudes` are the widths of the prior on each detector's strain at its start.
    """
    duration = _FITTED_LENGTH * masses[1] * SOLAR_MASS
    products = [LateProduct.of(segment, row, start, duration) for row, start in enumerate(starts)]
    widths = [np.full(2, amplitude**2) for amplitude in amplitudes]

    def evidence(trial_masses: Array, spins: Array) -> Array:
        return np.array(
            [
                sum(
                    ln_evidence(*product.project(angular), width)
                    for product, width in zip(products, widths, strict=True)
                )
                for angular in _angular(trial_masses, spins)
            ]
        )

    # A loud signal's posterior is narrower than the cells, so close in on it until it is not.
    grid, spins = np.linspace(*masses, _MASSES), _SPINS
    ln_z = evidence(grid, spins)
    for _ in range(_MOST_ZOOMS):
        rows, columns = np.nonzero(ln_z > ln_z.max() - _NEGLIGIBLE)
        if np.ptp(columns) > _MASSES // 3:
            break
        grid, spins = _around(grid, columns), _around(spins, rows)
        ln_z = evidence(grid, spins)
    weights = np.exp(ln_z - ln_z.max())
    covered = np.ptp(grid) / (masses[1] - masses[0]) * np.ptp(spins) / np.ptp(_SPINS)
    best = _angular(grid, spins).flat[np.argmax(weights)]
    snrs = []
    for product in products:
        gram, projections = product.project(np.array(best))
        snrs.append(float(np.sqrt(abs(projections @ solve(gram, projections).mean))))
    ln_bayes = float(ln_z.max() + np.log(weights.mean() * covered))
    return RingdownFit(grid, spins, weights / weights.sum(), tuple(snrs), ln_bayes, masses)


def _around(nodes: Array, kept: Array) -> Array:
    """As many nodes again, over just those with the indices `kept` and a margin."""
    ends = np.clip([kept.min() - 2, kept.max() + 2], 0, len(nodes) - 1)
    return np.linspace(nodes[ends[0]], nodes[ends[1]], len(nodes))


def _angular(masses: Array, spins: Array) -> Array:
    return mode_frequency(spins)[:, None] / (masses * SOLAR_MASS)
