"""The moves of reversible-jump Markov chains, which advance together as arrays.

Each move returns a proposed state for every chain, and ln q(old | new) − ln q(new | old).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction
from bbhtool.inference.sampling.proposal import Proposal
from bbhtool.inference.sampling.wavelet_proposal import Curvatures
from bbhtool.models.chirp.population import COLUMNS, MODULATION, TILT
from bbhtool.models.source import COS_INCLINATION, DEC, DEPOLARIZATION, PSI, PSI_RANGE, RA
from bbhtool.models.state import EMPTY, WAVE, Hypothesis, States
from bbhtool.models.wavelets import TIME
from bbhtool.series import Array

Move = Callable[[States], tuple[States, Array]]


@dataclass(frozen=True)
class Moves:
    hypothesis: Hypothesis
    proposal: Proposal
    curvatures: Curvatures
    rng: np.random.Generator
    toward: Direction | None = None  # confines `new_source` to one direction

    def sweep(self) -> list[Move]:
        """Moves that between them change every part of a state."""
        anchors = self.proposal.wavelets
        moves: list[Move] = []
        if self.proposal.chirps:
            moves += [self.new_chirp, self.chirp_step, self.chirp_step, self.structure_step]
        if self.proposal.sources:
            moves += [self.new_source, self.source_step]
        if len(anchors.owners):
            moves += [self.shape_step] * (anchors.expected + 1)
            moves += [self.birth_or_death] * (1 + len(anchors.owners) // 3)
            if self.hypothesis.has_wavelets and len(self.curvatures.by_owner) > 1:
                moves.append(self.change_of_owner)
        return moves

    def new_chirp(self, states: States) -> tuple[States, Array]:
        """An independent draw from the proposal's kernels."""
        kernels, old = self.proposal.chirps, self.proposal.at_reference(states)
        assert kernels is not None
        new = kernels.draw(self.rng.integers(len(kernels), size=len(states)), self.rng)
        ln_ratio = self.proposal.ln_chirp_density(old.chirps) - self.proposal.ln_chirp_density(new)
        return replace(states, chirps=states.chirps + new - old.chirps), ln_ratio

    def chirp_step(self, states: States) -> tuple[States, Array]:
        """A step with the shape of any one of the kernels."""
        kernels = self.proposal.chirps
        assert kernels is not None
        steps = kernels.offsets(self.rng.integers(len(kernels), size=len(states)), self.rng)
        chirps = states.chirps + steps * self._sizes(len(states), 0.3, 1.3)
        return replace(states, chirps=chirps), np.zeros(len(states))

    def structure_step(self, states: States) -> tuple[States, Array]:
        """A step in one of the parameters that the template lacks, most often the modulation."""
        columns = self.rng.choice([*range(TILT, COLUMNS), MODULATION], len(states))
        steps = self.rng.standard_normal((len(states), 1)) * self._sizes(len(states), 0.4, 2.0)
        return replace(states, chirps=states.chirps + np.eye(COLUMNS)[columns] * steps), np.zeros(
            len(states)
        )

    def new_source(self, states: States) -> tuple[States, Array]:
        """An independent direction and ellipse: along the ring, mirrored, or anywhere."""
        new = self.proposal.draw_sources(len(states), self.rng, self.toward)
        new[:, DEPOLARIZATION] = states.sources[:, DEPOLARIZATION]
        ln_old, ln_new = (self.proposal.ln_source_density(own) for own in (states.sources, new))
        return self._carried(states, new), ln_old - ln_new

    def source_step(self, states: States) -> tuple[States, Array]:
        """A step in the direction, in the ellipse or in the depolarization."""
        assert self.proposal.sources is not None
        prior, count, rng = self.proposal.sources.prior, len(states), self.rng
        new, normal = states.sources.copy(), rng.standard_normal((5, count))
        kinds = rng.integers(1 if prior.direction else 0, 2 + self.hypothesis.has_wavelets, count)
        sizes = self._sizes(count, 0.02, 0.6)[:, 0]
        new[:, COS_INCLINATION] += (kinds == 1) * sizes * normal[0]
        new[:, PSI] = (new[:, PSI] + (kinds == 1) * sizes * normal[1]) % PSI_RANGE
        new[:, DEPOLARIZATION] += (kinds == 2) * (0.2 + 3 * sizes) * normal[2]
        if prior.network and not prior.direction:
            # A turn about a baseline keeps that pair's delay. Half the turns are about any axis.
            axes = np.where(
                normal[3, :, None] > 0,
                rng.choice(prior.network.baselines, count),
                rng.standard_normal((count, 3)),
            )
            new[:, RA], new[:, DEC] = sky_grid.turned(
                new[:, RA], new[:, DEC], axes, (kinds == 0) * sizes * normal[4] / 2
            )
        return self._carried(states, new), np.zeros(count)

    def shape_step(self, states: States) -> tuple[States, Array]:
        """A step of one wavelet, with the shape of its Fisher matrix."""
        rows, slots = np.arange(len(states)), self._pick(states.owners != EMPTY)
        old, owners = states.wavelets[rows, slots], states.owners[rows, slots]
        forward, unit = self.curvatures.factors(old, owners), self.rng.standard_normal(old.shape)
        step = np.linalg.solve(forward.swapaxes(1, 2), unit[..., None])[..., 0]
        new = np.where(
            (owners == EMPTY)[:, None], old, old + step * self._sizes(len(old), 0.35, 1.4)
        )
        backward = self.curvatures.factors(new.clip(-1e7, [1e7, 30, 1, 1e7, 5, 30, 10]), owners)
        ln_ratio = np.log(np.einsum("cii->ci", backward) / np.einsum("cii->ci", forward)).sum(-1)
        ln_ratio += (unit**2 - np.einsum("cji,cj->ci", backward, step) ** 2).sum(axis=-1) / 2
        return self._with(states, slots, new, owners), ln_ratio

    def birth_or_death(self, states: States) -> tuple[States, Array]:
        """Add a wavelet to the wave or to a detector's glitches, or remove any one."""
        rows, counts, anchors = np.arange(len(states)), states.counts, self.proposal.wavelets
        birth, own = self.rng.random(len(states)) < 0.5, self.proposal.at_reference(states)
        slots = self._pick((states.owners == EMPTY) == birth[:, None])
        wavelets, owners = anchors.draw_births(len(states), self.rng)
        wavelets = np.where(birth[:, None], wavelets, own.wavelets[rows, slots])
        owners = np.where(birth, owners, own.owners[rows, slots])
        ln_birth = anchors.ln_birth_density(wavelets, owners) + np.log(
            np.maximum(counts + birth, 1)
        )
        possible = np.where(birth, counts < states.owners.shape[1], counts > 0)
        new = self._with(own, slots, wavelets, np.where(birth, owners, EMPTY))
        ln_ratio = np.where(possible, np.where(birth, -ln_birth, ln_birth), -np.inf)
        return new.delayed(self.proposal.time_shifts(states)), ln_ratio

    def change_of_owner(self, states: States) -> tuple[States, Array]:
        """Hand a wavelet from the wave to one detector or back, at its time of arrival there."""
        assert self.proposal.sources is not None
        rows, slots = np.arange(len(states)), self._pick(states.owners != EMPTY)
        delays = self.proposal.sources.prior.delays(states.sources[:, RA], states.sources[:, DEC])
        wavelets, owners = states.wavelets[rows, slots], states.owners[rows, slots]
        leaving = owners == WAVE
        detectors = np.where(leaving, self.rng.integers(delays.shape[1], size=len(rows)), owners)
        sign = np.where(leaving, 1, -1)
        wavelets[:, TIME] += sign * delays[rows, detectors.clip(0)]
        new = self._with(states, slots, wavelets, np.where(leaving, detectors, WAVE))
        return new, sign * np.log(delays.shape[1])

    def _carried(self, states: States, sources: Array) -> States:
        """With these sources, and the waves moved to suit them."""
        new = replace(states, sources=sources)
        return new.delayed(self.proposal.time_shifts(new) - self.proposal.time_shifts(states))

    def _sizes(self, count: int, smallest: float, largest: float) -> Array:
        return np.exp(self.rng.uniform(np.log(smallest), np.log(largest), (count, 1)))

    def _pick(self, among: Array) -> Array:
        return (self.rng.random(among.shape) * among).argmax(axis=-1)

    @staticmethod
    def _with(states: States, slots: Array, wavelets: Array, owners: Array) -> States:
        new = replace(states, wavelets=states.wavelets.copy(), owners=states.owners.copy())
        rows = np.arange(len(states))
        new.wavelets[rows, slots], new.owners[rows, slots] = wavelets, owners
        return new


def advance(
    states: States,
    ln_posteriors: Array,
    move: Move,
    density: Callable[[States], Array],
    rng: np.random.Generator,
) -> tuple[States, Array]:
    """One step of Metropolis and Hastings in every chain."""
    proposed, ln_ratio = move(states)
    ln_proposed, possible = np.full(len(states), -np.inf), np.isfinite(ln_ratio)
    ln_proposed[possible] = density(proposed[possible]) + ln_ratio[possible]
    accepted = ln_proposed > ln_posteriors + np.log(rng.random(len(states)))
    ln_proposed[possible] -= ln_ratio[possible]
    return proposed.where(accepted, states), np.where(accepted, ln_proposed, ln_posteriors)
