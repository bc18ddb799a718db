"""The state: everything about a stretch of data that is sampled rather than integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from bbhtool.models import wavelets
from bbhtool.models.chirp import template
from bbhtool.series import Array

WAVE, EMPTY = -1, -2
"""Owners of a wavelet's slot. A glitch's wavelet is owned by its detector's row, from zero up."""


class Hypothesis(StrEnum):
    """A region of the states. Each allows any glitches."""

    NO_WAVE = "no wave"
    BURST = "burst"
    CHIRP = "chirp"
    CHIRP_AND_WAVELETS = "chirp+wavelets"

    @property
    def has_chirp(self) -> bool:
        return self in (Hypothesis.CHIRP, Hypothesis.CHIRP_AND_WAVELETS)

    @property
    def has_wavelets(self) -> bool:
        """Whether the wave has at least one wavelet. Otherwise it has none."""
        return self in (Hypothesis.BURST, Hypothesis.CHIRP_AND_WAVELETS)


@dataclass(frozen=True)
class States:
    """Many states of one hypothesis, along the first axis of every array.

    A wave's times are those of its arrival, averaged over the detectors. A glitch's times are its
    own detector's.
    """

    chirps: Array  # (state, 9) as in `chirp.population`, or (state, 0) where there is no chirp
    sources: Array  # (state, 5): the direction and polarization, as in `source`
    wavelets: Array  # (state, slot, 7), as in `wavelets`; an empty slot holds any valid wavelet
    owners: Array  # (state, slot)

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: Array | slice) -> "States":
        return States(self.chirps[rows], self.sources[rows], self.wavelets[rows], self.owners[rows])

    @classmethod
    def join(cls, parts: Sequence["States"]) -> "States":
        """The parts must have as many slots as one another."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*map(_arrays, parts), strict=True)))

    @property
    def has_chirp(self) -> bool:
        return bool(self.chirps.shape[1])

    @property
    def counts(self) -> Array:
        """The number of wavelets in each state."""
        return (self.owners != EMPTY).sum(axis=-1)

    def where(self, kept: Array, others: "States") -> "States":
        """These states where `kept` is true, and the `others` elsewhere."""
        pairs = zip(_arrays(self), _arrays(others), strict=True)
        return States(*(np.where(kept, own.T, other.T).T for own, other in pairs))

    def delayed(self, seconds: Array) -> "States":
        """With each state's wave later by `seconds`. Glitches stay where they are."""
        chirps, moved = self.chirps.copy(), self.wavelets.copy()
        chirps[:, template.TIME : template.TIME + 1] += seconds[:, None]
        moved[..., wavelets.TIME] += seconds[:, None] * (self.owners == WAVE)
        return replace(self, chirps=chirps, wavelets=moved)

    def packed(self) -> "States":
        """With the wave's wavelets first, and without the slots that no state needs."""
        rank = (self.owners != WAVE).astype(int) + (self.owners == EMPTY)
        order = np.argsort(rank, axis=-1, kind="stable")[:, : self.counts.max(initial=0)]
        rows = np.arange(len(self))[:, None]
        return replace(self, wavelets=self.wavelets[rows, order], owners=self.owners[rows, order])


def _arrays(states: States) -> tuple[Array, ...]:
    return states.chirps, states.sources, states.wavelets, states.owners
