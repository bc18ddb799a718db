"""Sample the number and shapes of a burst's wavelets, by reversible-jump Markov chains.

The chains advance together as arrays. Each has a row of slots, of which the first are in use.
A step moves, adds or removes one wavelet, so only one row of the Gram matrix is new.
"""

from collections.abc import Callable

import numpy as np

from bbhtool import gaussian
from bbhtool.inference.adaptive.burst import chirplets, cluster
from bbhtool.inference.adaptive.burst.chirplets import FREQUENCY, VARIANCE, WIDTH
from bbhtool.inference.adaptive.burst.cluster import ClusterPrior
from bbhtool.inference.adaptive.streams import Stream, amplitude_variances
from bbhtool.series import Array

SPARE_SLOTS = 3
NODES = np.linspace(-3, 3, 13)  # in σ: where a proposal samples a wavelet


class Chains:
    def __init__(
        self, stream: Stream, prior: ClusterPrior, starts: list[Array], rng: np.random.Generator
    ) -> None:
        self.stream, self.prior, self.rng = stream, prior, rng
        self.rows = np.arange(len(starts))
        slots = max(map(len, starts)) + SPARE_SLOTS
        self.parameters = np.array([np.resize(start, (slots, 6)) for start in starts])
        self.active = np.arange(slots) < np.array([len(start) for start in starts])[:, None]
        self.basis = chirplets.spectra(self.parameters, stream.frequencies).astype(
            stream.matched.dtype
        )
        self.gram, self.projections, _ = stream.equations(self.basis, np.ones(self.active.shape))
        self.ln_posterior = self._ln_posterior(
            self.parameters, self.active, self.gram, self.projections
        )
        self.ln_frequencies = np.log(stream.frequencies)
        self.held_power = np.cumsum(stream.total_power, dtype=float)
        self.factors = self._proposal_factors(self.parameters.reshape(-1, 6)).reshape(
            -1, slots, 5, 5
        )

    def run(self, steps: int, keep: int, tick: Callable[[float], None]) -> list[Array]:
        """`keep` states of each chain from the last two thirds of the run."""
        marks = set(np.linspace(steps / 3, steps - 1, keep).astype(int))
        kept = []
        for step in range(steps):
            if step % 3 == 2:
                self._jump()
            else:
                self._move()
            if step in marks:
                kept += [one[used] for one, used in zip(self.parameters, self.active, strict=True)]
                tick(step / steps)
        return kept

    def _move(self) -> None:
        slot = self._pick(self.active)
        old, factor = self.parameters[self.rows, slot], self.factors[self.rows, slot]
        unit = self.rng.standard_normal((len(old), 6))
        size = np.exp(self.rng.uniform(-1.2, 0.4, (len(old), 1)))
        change = np.linalg.solve(factor.swapaxes(1, 2), unit[:, :5, None])[..., 0]
        new = old + size * np.hstack([change, 0.5 * unit[:, 5:]])
        allowed = self.prior.allows(new)
        new = np.where(allowed[:, None], new, old)
        new_factor = self._proposal_factors(new)
        back = np.einsum("cji,cj->ci", new_factor, change)
        volumes = np.log(np.einsum("cii->ci", new_factor) / np.einsum("cii->ci", factor)).sum(-1)
        ln_ratio = volumes + (unit[:, :5] ** 2 - back**2).sum(axis=-1) / 2
        accepted = self._try(slot, new, self.active, np.where(allowed, ln_ratio, -np.inf))
        self.factors[self.rows[accepted], slot[accepted]] = new_factor[accepted]

    def _jump(self) -> None:
        """Add a child of one of the wavelets, or remove one."""
        count = self.active.sum(axis=-1)
        birth = self.rng.random(len(count)) < 0.5
        chosen = self._pick(self.active)
        slot = np.where(birth, self.active.argmin(axis=-1), chosen)
        children = cluster.draw_children(self.parameters[self.rows, chosen], self.rng)
        possible = np.where(
            birth, (count < self.active.shape[1]) & self.prior.allows(children), count > 1
        )
        birth &= possible
        new = np.where(birth[:, None], children, self.parameters[self.rows, slot])
        active = self.active.copy()
        active[self.rows[possible], slot[possible]] = birth[possible]
        others = self.active & active
        near = (
            cluster.link(new[:, None, chirplets.TIME], new[:, None], self.parameters) * others
        ).sum(-1) / others.sum(-1)
        ln_proposal = np.log(near + 1e-300) + cluster.ln_own(new)
        ln_ratio = np.where(possible, np.where(birth, -ln_proposal, ln_proposal), -np.inf)
        born = self._try(slot, new, active, ln_ratio) & birth
        if born.any():
            self.factors[self.rows[born], slot[born]] = self._proposal_factors(new[born])

    def _try(self, slot: Array, new: Array, active: Array, ln_ratio: Array) -> Array:
        """Put `new` in `slot` where Metropolis and Hastings accept it."""
        stream, rows = self.stream, self.rows
        wavelets = chirplets.spectra(new, stream.frequencies)
        conjugates = wavelets.conj()
        gram, projections = self.gram.copy(), self.projections.copy()
        slots = active.shape[1]
        for p, matched in enumerate(stream.matched):
            projections[rows, p * slots + slot] = conjugates @ matched
            for q, power in enumerate(stream.power[p]):
                weighed = conjugates * power
                line = (self.basis @ weighed[..., None])[..., 0]
                line[rows, slot] = (wavelets[:, None] @ weighed[..., None]).real[:, 0, 0]
                gram[rows, p * slots + slot, q * slots : (q + 1) * slots] = line
                gram[rows, q * slots : (q + 1) * slots, p * slots + slot] = line.conj()
        parameters = self.parameters.copy()
        parameters[rows, slot] = new
        ln_posterior = self._ln_posterior(parameters, active, gram, projections)
        accepted = np.log(self.rng.random(len(rows))) < ln_posterior - self.ln_posterior + ln_ratio
        self.basis[rows[accepted], slot[accepted]] = wavelets[accepted]
        for state, proposed in [
            (self.parameters, parameters), (self.active, active), (self.gram, gram),
            (self.projections, projections), (self.ln_posterior, ln_posterior),
        ]:  # fmt: skip
            state[accepted] = proposed[accepted]
        return accepted

    def _ln_posterior(
        self, parameters: Array, active: Array, gram: Array, projections: Array
    ) -> Array:
        variances = amplitude_variances(
            gram, np.exp(parameters[..., VARIANCE]) * active, len(self.stream.matched)
        )
        return gaussian.ln_evidence(gram, projections, variances) + self.prior.ln_density(
            parameters, active
        )

    def _pick(self, among: Array) -> Array:
        return (self.rng.random(among.shape) * among).argmax(axis=-1)

    def _proposal_factors(self, parameters: Array) -> Array:
        """The Cholesky factor of each wavelet's Fisher matrix, as if it stood alone."""
        width = np.minimum(np.exp(parameters[:, WIDTH, None]), 0.7)
        offsets = width * NODES
        centres = parameters[:, FREQUENCY, None] + offsets
        half = width * (NODES[1] - NODES[0]) / 2
        upper, lower = (
            np.interp(centres + sign * half, self.ln_frequencies, self.held_power)
            for sign in (1, -1)
        )
        shares = (upper - lower + 1e-12) * np.exp(
            -((offsets / np.exp(parameters[:, WIDTH, None])) ** 2) - 2 * offsets
        )
        shares /= shares.sum(axis=-1, keepdims=True)
        slopes = chirplets.log_derivatives(parameters, np.exp(centres)).astype(complex)
        slopes -= slopes @ shares[..., None]
        metric = ((slopes * shares[:, None]) @ slopes.conj().swapaxes(1, 2)).real
        precision = 2 * np.exp(parameters[:, VARIANCE, None, None]) * metric
        diagonal = np.einsum("cii->ci", precision)
        diagonal += cluster.stiffness(parameters) + 1e-9 * diagonal
        return np.linalg.cholesky(precision)
