"""Sample the number and shapes of a burst's wavelets, by reversible-jump Markov chains.

The chains advance together as arrays. Each has a row of slots, and `active` marks those in use.
A step moves, adds or removes one wavelet, so only one row of the Gram matrix is new.
"""

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.likelihood import Stream
from bbhtool.inference.refine import Curvature
from bbhtool.models import cluster, wavelets
from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.wavelets import VARIANCE
from bbhtool.series import Array

SPARE_SLOTS = 3
STATES = 3  # kept of each chain in a run


class Chains:
    def __init__(
        self, stream: Stream, prior: ClusterPrior, starts: list[Array], rng: np.random.Generator
    ) -> None:
        self.stream, self.prior, self.rng = stream, prior, rng
        self.rows, self.curvature = np.arange(len(starts)), Curvature(stream)
        slots = max(map(len, starts)) + SPARE_SLOTS
        self.parameters = np.array([np.resize(start, (slots, 6)) for start in starts])
        self.parameters = np.clip(self.parameters, *prior.limits)
        self.active = np.arange(slots) < np.array([len(start) for start in starts])[:, None]
        self.basis = wavelets.spectra(self.parameters, stream.frequencies).astype(
            stream.matched.dtype
        )
        self.gram, self.projections, _ = stream.equations(self.basis, np.ones(self.active.shape))
        self.energies = stream.energies(self.basis)
        self.ln_posterior = self._ln_posterior(
            self.parameters, self.active, self.gram, self.projections, self.energies
        )
        self.factors = self.curvature.factors(self.parameters.reshape(-1, 6)).reshape(
            -1, slots, 5, 5
        )

    def run(self, steps: int) -> tuple[list[Array], float]:
        """States from the last two thirds of a run, and how many independent ones they are worth.

        That number compares the scatter of the waveforms between the chains with all their scatter.
        """
        marks = set(np.linspace(steps / 3, steps - 1, STATES).astype(int))
        kept, waveforms = [], []
        for step in range(steps):
            if step % 3 == 2:
                self._jump()
            else:
                self._move()
            if step in marks:
                kept += [one[used] for one, used in zip(self.parameters, self.active, strict=True)]
                waveforms.append(self._whitened())
        offsets = np.array(waveforms) - np.mean(waveforms, axis=(0, 1))
        between = squared(offsets.mean(axis=0)).sum() + 1e-30
        return kept, float(
            min(len(self.rows) * squared(offsets).sum() / STATES / between, len(kept))
        )

    def _whitened(self) -> Array:
        """Each chain's mean waveforms, in noise units."""
        variances = self._variances(self.parameters, self.active, self.energies)
        root = gaussian.posterior_root(self.gram, variances)[0]
        mean = root @ (self.projections[:, None] @ root.conj()).swapaxes(1, 2)
        waveforms = mean.reshape(len(mean), len(self.stream.matched), -1) @ self.basis
        return waveforms * np.sqrt(np.einsum("ppf->pf", self.stream.power))

    def _move(self) -> None:
        slot = self._pick(self.active)
        old, factor = self.parameters[self.rows, slot], self.factors[self.rows, slot]
        unit = self.rng.standard_normal((len(old), 6))
        size = np.exp(self.rng.uniform(-1.2, 0.4, (len(old), 1)))
        change = np.linalg.solve(factor.swapaxes(1, 2), unit[:, :5, None])[..., 0]
        new = old + size * np.hstack([change, 0.5 * unit[:, 5:]])
        allowed = self.prior.allows(new)
        new = np.where(allowed[:, None], new, old)
        new_factor = self.curvature.factors(new)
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
        # A birth picks its parent, and a death its victim, from among one more.
        near = (cluster.link(new[:, None], self.parameters) * others).sum(-1) / others.sum(-1)
        ln_proposal = np.log(near * (others.sum(-1) + 1) + 1e-300) + cluster.ln_own(new)
        ln_ratio = np.where(possible, np.where(birth, -ln_proposal, ln_proposal), -np.inf)
        born = self._try(slot, new, active, ln_ratio) & birth
        if born.any():
            self.factors[self.rows[born], slot[born]] = self.curvature.factors(new[born])

    def _try(self, slot: Array, new: Array, active: Array, ln_ratio: Array) -> Array:
        """Put `new` in `slot` where Metropolis and Hastings accept it."""
        stream, rows, slots = self.stream, self.rows, active.shape[1]
        spectra = wavelets.spectra(new, stream.frequencies)
        gram, projections, energies = (
            self.gram.copy(),
            self.projections.copy(),
            self.energies.copy(),
        )
        old, self.basis[rows, slot] = self.basis[rows, slot], spectra
        energies[rows, slot] = stream.energies(spectra)
        for p, only in enumerate(np.eye(len(stream.matched), dtype=np.float32)):
            weighed = stream.weigh(
                spectra[:, None] * only[:, None] if len(only) > 1 else spectra[:, None]
            )
            line = (weighed.conj() @ self.basis.swapaxes(1, 2)).reshape(len(rows), -1)
            gram[rows, p * slots + slot], gram[rows, :, p * slots + slot] = line, line.conj()
            projections[rows, p * slots + slot] = (spectra @ stream.matched[p].conj()).conj()
        parameters = self.parameters.copy()
        parameters[rows, slot] = new
        ln_posterior = self._ln_posterior(parameters, active, gram, projections, energies)
        accepted = np.log(self.rng.random(len(rows))) < ln_posterior - self.ln_posterior + ln_ratio
        self.basis[rows[~accepted], slot[~accepted]] = old[~accepted]
        for state, proposed in [
            (self.parameters, parameters), (self.active, active), (self.gram, gram),
            (self.projections, projections), (self.energies, energies),
            (self.ln_posterior, ln_posterior),
        ]:  # fmt: skip
            state[accepted] = proposed[accepted]
        return accepted

    def _variances(self, parameters: Array, active: Array, energies: Array) -> Array:
        return np.tile(
            np.exp(parameters[..., VARIANCE]) * active / energies, len(self.stream.matched)
        )

    def _ln_posterior(
        self, parameters: Array, active: Array, gram: Array, projections: Array, energies: Array
    ) -> Array:
        variances = self._variances(parameters, active, energies)
        ln_likelihood = gaussian.ln_evidence(gram, projections, variances)
        return ln_likelihood + self.prior.ln_density(parameters, active)

    def _pick(self, among: Array) -> Array:
        return (self.rng.random(among.shape) * among).argmax(axis=-1)
