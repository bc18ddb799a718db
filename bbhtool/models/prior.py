"""The prior on states. docs/model.md gives it as equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bbhtool.detectors.geometry import Direction, Network
from bbhtool.models import cluster, source
from bbhtool.models.burst import BurstPrior
from bbhtool.models.chirp import template
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.glitch import GlitchPrior
from bbhtool.models.region import Region
from bbhtool.models.source import SourcePrior
from bbhtool.models.state import WAVE, Hypothesis, States
from bbhtool.models.wavelets import FREQUENCY, TIME
from bbhtool.probability import quantiles
from bbhtool.series import Array

WEIGHTS = {
    "auto": {Hypothesis.BURST: 0.3, Hypothesis.CHIRP: 0.65, Hypothesis.CHIRP_AND_WAVELETS: 0.05},
    "burst": {Hypothesis.BURST: 1.0},
    "chirp": {Hypothesis.CHIRP: 1.0},
}
"""Each method's prior probability of the kinds of wave, given that there is a wave."""
UNVOUCHED, UNUSUAL_SHAPES = 2e-4, 5e-3  # factors on the rate of glitches, at one site
OUTSIDE = -600.0  # the chirp's and the source's ln densities stay finite outside their ranges


@dataclass(frozen=True)
class Prior:
    region: Region
    network: Network | None  # None for one site
    direction: Direction | None  # where the user knows it
    sensitivities: Array  # as in `SourcePrior`

    @cached_property
    def chirp(self) -> ChirpPrior:
        return ChirpPrior(self.region)

    def glitch(self, hypothesis: Hypothesis | None = None) -> GlitchPrior:
        """That of each detector's glitches, beside a wave unless the `hypothesis` has none.

        One site cannot show that a transient is a wave, so there the user's word counts: if there
        is no wave then hardly anything is near the time given, and only what has a glitch's usual
        shape is likely to be one.
        """
        prior = GlitchPrior(self.region, self.region.limits)
        if self.network:
            return prior
        if hypothesis == Hypothesis.NO_WAVE:
            return replace(prior, usual=UNVOUCHED, unusual=UNVOUCHED)
        return replace(prior, unusual=UNUSUAL_SHAPES)

    def burst(self, peak: Array | float | None = None) -> BurstPrior:
        """That of the wave's wavelets, alone or around a chirp's `peak`."""
        return BurstPrior(self.region, self.region.wavelet_times, peak=peak)

    def source(self, hypothesis: Hypothesis) -> SourcePrior:
        return self._sources[hypothesis.has_chirp]

    @cached_property
    def _sources(self) -> list[SourcePrior]:
        shares = (source.BINARY_LIKE_BURSTS, source.BINARY_LIKE_CHIRPS)
        return [SourcePrior(self.network, self.direction, self.sensitivities, s) for s in shares]

    def ln_density(
        self, states: States, hypothesis: Hypothesis, fixed: Sequence[Array] = ()
    ) -> Array:
        """Given the hypothesis, and each detector's `fixed` wavelets, which may be parents.

        The chance of no glitch, which every state shares, is left out.
        """
        total = np.zeros(len(states))
        if hypothesis != Hypothesis.NO_WAVE:
            total += self.source(hypothesis).ln_density(states.sources)
        if hypothesis.has_chirp:
            total += self.chirp.ln_density(states.chirps)
        total[total < OUTSIDE] = -np.inf
        in_wave = states.owners == WAVE
        total[in_wave.any(axis=-1) != hypothesis.has_wavelets] = -np.inf
        if in_wave.any():
            peak = states.chirps[:, template.TIME, None] if hypothesis.has_chirp else None
            total += self.burst(peak).ln_density(states.wavelets, in_wave)
        glitch = self.glitch(hypothesis)
        for row in np.unique(states.owners[states.owners >= 0]):
            roots = glitch.roots(states.wavelets)
            if fixed:
                children = cluster.link(states.wavelets[..., None, :], fixed[row])
                roots += cluster.MEAN_CHILDREN * children.sum(axis=-1)
            total += glitch.ln_density(states.wavelets, states.owners == row, roots)
        return total

    def draw(self, hypothesis: Hypothesis, rng: np.random.Generator) -> States:
        """One state. It has no density, and must be dropped, if it crosses the prior's limits."""
        chirps = self.chirp.draw(1, rng) if hypothesis.has_chirp else np.empty((1, 0))
        peak = chirps[0, template.TIME] if hypothesis.has_chirp else None
        trees = {
            row: _draw_trees(self.glitch(hypothesis), rng) for row in range(len(self.sensitivities))
        }
        if hypothesis.has_wavelets:
            trees[WAVE] = _draw_trees(self.burst(peak), rng)
        owners = np.repeat(list(trees), [len(tree) for tree in trees.values()])
        wavelets = np.concatenate(list(trees.values()))
        return States(chirps, self.source(hypothesis).draw(1, rng), wavelets[None], owners[None])


def _draw_trees(prior: ClusterPrior, rng: np.random.Generator) -> Array:
    times = np.linspace(*prior.times, 4000)
    rates, (low, high) = prior.root_rate(times), np.log(prior.region.band)
    count = 1 if prior.one_tree else int(rng.poisson(np.trapezoid(rates, times)))
    generation = cluster.draw_shapes(count, rng)
    generation[:, TIME] = quantiles(times, rates, rng.random(count))
    generation[:, FREQUENCY] = low + (high - low) * rng.random(count)
    # The rate may also depend on the shape.
    evenly = prior.root_rate(generation[:, TIME]) / (high - low)
    generation = generation[rng.random(count) * evenly <= prior.roots(generation)]
    generations = [generation]
    while len(generation):
        children = rng.poisson(cluster.MEAN_CHILDREN, len(generation))
        generation = cluster.draw_children(np.repeat(generation, children, axis=0), rng)
        generations.append(generation)
    return np.concatenate(generations)
