"""A normalised density on sets of wavelets, which resembles one mode of the posterior.

Each of the mode's fitted wavelets is an *anchor*: it is present with some probability, and then
scattered by its kernel. A Poisson number of faint wavelets is added around them. So that the
density needs no sum over permutations, a wavelet may only stand for its nearest anchor.
"""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.inference.peaks.refine import LN_VARIANCE_WIDTH, Curvature
from bbhtool.inference.sampling.kernels import Kernels, inverse
from bbhtool.models import cluster
from bbhtool.models.state import EMPTY, WAVE
from bbhtool.models.wavelets import HALO, VARIANCE, with_halos
from bbhtool.probability import ln_sum
from bbhtool.series import Array

FAINTER = 1.5 * np.eye(7)[VARIANCE]  # than the prior: the data would have shown a louder wavelet
FAINT_CHILDREN = 0.1  # of each anchor
SPARE_SLOTS = 3
PRIOR_SAMPLES = 12  # what an anchor's kernel is worth against the samples to which it adapts


class Curvatures:
    """The Fisher matrices of wavelets, in the noise of their owners."""

    def __init__(self, frequencies: Array, wave_weights: Array, glitch_weights: Array) -> None:
        weights = {WAVE: wave_weights, **dict(enumerate(glitch_weights))}
        self.by_owner = {owner: Curvature(frequencies, own) for owner, own in weights.items()}

    def factors(self, wavelets: Array, owners: Array) -> Array:
        """Their Cholesky factors (wavelet, 7, 7)."""
        factors = np.tile(np.eye(7), (len(owners), 1, 1))
        factors[:, VARIANCE, VARIANCE] = 1 / LN_VARIANCE_WIDTH
        for owner in np.unique(owners[owners != EMPTY]):
            own = owners == owner
            factors[own, :VARIANCE, :VARIANCE] = self.by_owner[owner].factors(wavelets[own, :HALO])
        return factors


@dataclass(frozen=True)
class Anchors:
    wavelets: Array  # (anchor, 7)
    owners: Array
    presence: Array  # the probability of each

    @classmethod
    def fitted(cls, wavelets: Array, owner: int) -> "Anchors":
        """For wavelets (wavelet, 6) that a pursuit kept. The faint ones are less sure."""
        presence = 0.998 - 0.25 / (1 + (np.exp(wavelets[:, VARIANCE]) / 12) ** 3)
        return cls(with_halos(wavelets), np.full(len(wavelets), owner), presence)

    @classmethod
    def join(cls, parts: list["Anchors"]) -> "Anchors":
        columns = zip(*((part.wavelets, part.owners, part.presence) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


@dataclass(frozen=True)
class WaveletProposal:
    anchors: Kernels
    owners: Array  # (anchor)
    presence: Array  # (anchor): the probability of each
    parents: Array  # (parent, 7), around which faint wavelets lie
    parent_owners: Array
    rates: Array  # (parent): the mean number of faint wavelets

    @classmethod
    def around(
        cls, anchors: Anchors, curvatures: Curvatures, place: Array, rates: dict[int, float]
    ) -> "WaveletProposal":
        """Each owner in `rates` also has so many faint wavelets around the wavelet `place`."""
        factors, likely = (
            curvatures.factors(anchors.wavelets, anchors.owners),
            anchors.presence > 0.5,
        )
        return cls(
            Kernels(anchors.wavelets, factors / 1.1),
            anchors.owners,
            anchors.presence,
            np.vstack([anchors.wavelets[likely], np.tile(place, (len(rates), 1))]),
            np.append(anchors.owners[likely], list(rates)).astype(int),
            np.append(np.full(likely.sum(), FAINT_CHILDREN), list(rates.values())),
        )

    @property
    def expected(self) -> int:
        """The number of anchors that are more often present than not."""
        return int((self.presence > 0.5).sum())

    def narrowed(self) -> "WaveletProposal":
        """One that keeps close to the fit."""
        anchors = replace(self.anchors, factors=3 * self.anchors.factors)
        return replace(self, anchors=anchors, presence=np.where(self.presence > 0.5, 0.999, 0.01))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Wavelets (count, slot, 7) and their owners, and which of these sets are valid."""
        size = len(self.owners)
        chosen = np.tile(np.arange(size), count)
        anchored = self.anchors.draw(chosen, rng).reshape(count, size, 7)
        owners = np.where(rng.random((count, size)) < self.presence, self.owners, EMPTY)
        nearest = self._nearest(anchored, owners)[0]
        valid = ((nearest == np.arange(size)) | (owners == EMPTY)).all(axis=-1)
        faint, faint_owners = self._draw_faint(count * SPARE_SLOTS, rng)
        numbers = rng.poisson(self.rates.sum(), (count, 1))
        faint_owners = np.where(
            np.arange(SPARE_SLOTS) < numbers, faint_owners.reshape(count, -1), EMPTY
        )
        wavelets = np.concatenate([anchored, faint.reshape(count, -1, 7)], axis=1)
        owners = np.hstack([owners, faint_owners])
        wavelets[owners == EMPTY] = self.parents[0]
        return wavelets, owners, valid & (numbers[:, 0] <= SPARE_SLOTS)

    def ln_density(self, wavelets: Array, owners: Array) -> Array:
        """Of sets (set, slot, 7)."""
        ln_faint, _, ln_cells = self._ln_terms(wavelets, owners)
        return (ln_faint * (owners != EMPTY)).sum(-1) + ln_cells.sum(-1) - self.rates.sum()

    def draw_births(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Single wavelets and their owners: faint ones, and anchors that may be absent."""
        wavelets, owners = self._draw_faint(count, rng)
        if len(self.owners):
            weights = self._changeable
            chosen = rng.choice(len(weights), count, p=weights / weights.sum())
            own = rng.random(count) < weights.sum() / (weights.sum() + self.rates.sum())
            wavelets[own], owners[own] = (
                self.anchors.draw(chosen[own], rng),
                self.owners[chosen[own]],
            )
        return wavelets, owners

    def ln_birth_density(self, wavelets: Array, owners: Array) -> Array:
        weights = self._changeable
        anchored = self._ln_anchored(wavelets, owners) + np.log(weights)
        terms = np.column_stack([self._ln_faint(wavelets, owners), anchored])
        return ln_sum(terms, -1) - np.log(weights.sum() + self.rates.sum())

    def adapted(self, wavelets: Array, owners: Array, independent: float) -> "WaveletProposal":
        """One step of expectation-maximisation on sets that are worth `independent` samples."""
        if not len(self.owners):
            return self
        _, ln_odds, ln_cells = self._ln_terms(wavelets, owners)
        weights = np.exp(ln_odds - ln_cells[:, None]).reshape(-1, len(self.owners)).T
        weights *= independent / len(owners)
        counts, points = weights.sum(axis=-1), wavelets.reshape(-1, 7)
        offsets = points - self.anchors.centres[:, None]
        shifts = (weights[:, None] @ offsets)[:, 0] / (counts[:, None] + 1)
        offsets -= shifts[:, None]
        scatter = (offsets * weights[..., None]).swapaxes(1, 2) @ offsets
        scatter += PRIOR_SAMPLES * self.anchors.covariances
        precisions = inverse(scatter / (counts + PRIOR_SAMPLES)[:, None, None])
        presence = (counts + 10 * self.presence) / (independent + 10)
        return replace(
            self, anchors=Kernels.of(self.anchors.centres + shifts, precisions), presence=presence
        )

    @property
    def _changeable(self) -> Array:
        """The weight of each anchor among the births."""
        return np.sqrt(self.presence * (1 - self.presence)) / 2

    def _draw_faint(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = rng.choice(len(self.rates), count, p=self.rates / self.rates.sum())
        return cluster.draw_children(self.parents[chosen], rng) - FAINTER, self.parent_owners[
            chosen
        ]

    def _ln_faint(self, wavelets: Array, owners: Array) -> Array:
        links = cluster.link(wavelets[..., None, :], self.parents)
        places = (links * (owners[..., None] == self.parent_owners)) @ self.rates
        return np.log(places + 1e-300) + cluster.ln_own(wavelets + FAINTER)

    def _ln_anchored(self, wavelets: Array, owners: Array) -> Array:
        own = owners[..., None] == self.owners
        return np.where(own, self.anchors.ln_densities(wavelets), -np.inf)

    def _nearest(self, wavelets: Array, owners: Array) -> tuple[Array, Array]:
        ln_anchored = self._ln_anchored(wavelets, owners)
        return ln_anchored.argmax(axis=-1) if len(self.owners) else owners, ln_anchored

    def _ln_terms(self, wavelets: Array, owners: Array) -> tuple[Array, Array, Array]:
        """The faint wavelets' intensity, each wavelet's odds as each anchor, and their sums."""
        ln_faint, (nearest, ln_anchored) = (
            self._ln_faint(wavelets, owners),
            self._nearest(wavelets, owners),
        )
        ln_odds = ln_anchored - ln_faint[..., None] + np.log(self.presence)
        ln_odds[nearest[..., None] != np.arange(len(self.owners))] = -np.inf
        return ln_faint, ln_odds, np.logaddexp(np.log1p(-self.presence), ln_sum(ln_odds, 1))
