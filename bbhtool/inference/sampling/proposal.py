"""A normalised density on states, which resembles one mode of the posterior.

It is the product of proposals for the source, the chirp and the wavelets. The wave's times are
proposed as they would be for one reference direction, and then moved to suit the source drawn.
"""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.detectors.geometry import Direction
from bbhtool.inference.peaks.climb import Metric
from bbhtool.inference.sampling.kernels import Kernels, inverse
from bbhtool.inference.sampling.wavelet_proposal import WaveletProposal
from bbhtool.inference.sky.proposal import SourceProposal
from bbhtool.models.chirp import population
from bbhtool.models.chirp.population import LOUDNESS, TILT
from bbhtool.models.source import DEPOLARIZATION
from bbhtool.models.state import States
from bbhtool.probability import ln_normal, ln_sum, shares
from bbhtool.series import Array

KERNELS, LOCAL_KERNELS = 48, 8  # of chirps
KERNEL_WIDTH = 0.8  # over that of the Fisher matrix
PRIOR_SAMPLES = 8  # what a proposal is worth against the samples to which it adapts


@dataclass(frozen=True)
class Proposal:
    sources: SourceProposal | None  # None where there is no wave
    chirps: Kernels | None
    wavelets: WaveletProposal
    source_shares: Array  # of the parts of `sources`
    depolarization: tuple[float, float] = (0.0, 1.0)  # its mean and standard deviation

    def draw(self, count: int, rng: np.random.Generator) -> States:
        """Fewer than `count` states are returned. The rest have no density, and count as zeros."""
        wavelets, owners, valid = self.wavelets.draw(count, rng)
        chirps, sources = np.empty((count, 0)), np.zeros((count, 5))
        if self.chirps:
            chirps = self.chirps.draw(np.arange(count) % len(self.chirps), rng)
        if self.sources:
            sources = self.draw_sources(count, rng)
            sources[:, DEPOLARIZATION] = rng.normal(*self.depolarization, count)
        states = States(chirps, sources, wavelets, owners)[valid]
        return states.delayed(self.time_shifts(states))

    def narrowed(self, sources: SourceProposal | None) -> "Proposal":
        """One that keeps close to the peaks, with other `sources` of the same reference."""
        chirps = self.chirps and replace(self.chirps, factors=4 * self.chirps.factors)
        return replace(self, sources=sources, chirps=chirps, wavelets=self.wavelets.narrowed())

    def ln_density(self, states: States) -> Array:
        own = self.at_reference(states)
        total = self.wavelets.ln_density(own.wavelets, own.owners)
        if self.chirps:
            total += self.ln_chirp_density(own.chirps)
        if self.sources:
            mean, scale = self.depolarization
            total += ln_normal((own.sources[:, DEPOLARIZATION] - mean) / scale) - np.log(scale)
            total += self.ln_source_density(own.sources)
        return total

    def draw_sources(
        self, count: int, rng: np.random.Generator, toward: Direction | None = None
    ) -> Array:
        assert self.sources is not None
        return self.sources.draw(rng.choice(3, count, p=self.source_shares), rng, toward)

    def ln_source_density(self, sources: Array) -> Array:
        return ln_sum(self._ln_source_parts(sources), -1)

    def ln_chirp_density(self, chirps: Array) -> Array:
        assert self.chirps is not None
        # A sample must not be weighed against the kernels that were put on it.
        others = chirps[:, :1] != (np.nan if self.chirps.origins is None else self.chirps.origins)
        others = np.broadcast_to(
            others | ~others.any(axis=-1, keepdims=True), (len(chirps), len(self.chirps))
        )
        ln_densities = np.where(others, self.chirps.ln_densities(chirps), -np.inf)
        return ln_sum(ln_densities, -1) - np.log(others.sum(axis=-1))

    def time_shifts(self, states: States) -> Array:
        return self.sources.time_shifts(states.sources) if self.sources else np.zeros(len(states))

    def at_reference(self, states: States) -> States:
        """With the waves' times as they would be for the reference direction."""
        return states.delayed(-self.time_shifts(states))

    def adapted(self, states: States, independent: float, metric: Metric | None) -> "Proposal":
        """To states of equal weight and in random order, which are worth `independent` samples."""
        own, trust = self.at_reference(states), independent / (independent + PRIOR_SAMPLES)
        adapted = replace(
            self, wavelets=self.wavelets.adapted(own.wavelets, own.owners, independent)
        )
        if self.chirps and metric:
            adapted = replace(
                adapted, chirps=_adapted_kernels(self.chirps, own.chirps, trust, metric)
            )
        if self.sources:
            used = shares(self._ln_source_parts(own.sources)).mean(axis=0)
            used = np.maximum(used, [0.1, 0.1, 0.02])
            levels = own.sources[:, DEPOLARIZATION]
            scale = np.sqrt(trust * levels.var() + (1 - trust))
            adapted = replace(
                adapted,
                source_shares=used / used.sum(),
                depolarization=(trust * levels.mean(), 1.05 * scale),
            )
        return adapted

    def _ln_source_parts(self, sources: Array) -> Array:
        assert self.sources is not None
        return self.sources.ln_densities(sources) + np.log(self.source_shares)


def _adapted_kernels(old: Kernels, chirps: Array, trust: float, metric: Metric) -> Kernels:
    """Kernels on these samples, with the shape of the Fisher matrix there.

    The data seldom says much of the five parameters that the template lacks, and kernels cover
    so many dimensions badly. So most kernels are slid to the middle of those, and span them whole.
    """
    before = np.cov(old.centres.T) + old.covariances.mean(axis=0)
    scatter = trust * np.cov(chirps.T) + (1 - trust) * before
    middle = trust * chirps.mean(axis=0) + (1 - trust) * old.centres.mean(axis=0)
    centres = np.resize(chirps, (KERNELS, population.COLUMNS))
    precisions = metric.precisions(centres) / KERNEL_WIDTH**2
    wide, local = slice(LOCAL_KERNELS, None), slice(LOCAL_KERNELS)
    slide = (middle - centres[wide])[:, TILT:, None]
    follow = np.linalg.solve(precisions[wide, :TILT, :TILT], precisions[wide, :TILT, TILT:] @ slide)
    centres[wide] += np.concatenate([-follow, slide], axis=1)[..., 0]
    precisions[wide, TILT:, TILT:] += np.diag(1.1 / np.diag(scatter)[TILT:])
    precisions[local] = precisions[local] / 2 + inverse(scatter)
    return replace(Kernels.of(centres, precisions), origins=np.resize(chirps[:, 0], KERNELS))


def chirp_kernels(centres: Array, metric: Metric) -> Kernels:
    """The first kernels, which have the Fisher matrix's shape and the prior's other widths."""
    centres = np.resize(centres, (KERNELS, population.COLUMNS))
    widths = np.ones(centres.shape)
    widths[:, :TILT], widths[:, LOUDNESS] = np.inf, 1 / np.maximum(centres[:, LOUDNESS] + 0.6, 1.4)
    prior = widths[..., None] ** -2 * np.eye(population.COLUMNS)
    return Kernels.of(centres, metric.precisions(centres) / 1.2 + prior)
