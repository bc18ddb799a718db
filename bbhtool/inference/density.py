"""The posterior density of states. Every probability that is reported comes from here.

    ln p(state | data) = ln prior(state) + b† (1 + G)⁻¹ b / 2 − ln det(1 + G) + constant

G and b are the inner products of the state's basis functions with one another and with the data,
summed over the detectors. The constant makes the integral of p the evidence over Gaussian noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bbhtool import gaussian
from bbhtool.inference.heterodyne import Heterodyne
from bbhtool.models import basis
from bbhtool.models.basis import StateBasis
from bbhtool.models.chirp import population, template
from bbhtool.models.prior import Prior
from bbhtool.models.state import WAVE, Hypothesis, States
from bbhtool.probability import complex_normal
from bbhtool.series import Array

VALUES_AT_ONCE = 320_000  # of basis functions, which should fit in the processor's cache
# A function with this variance, in SNR², changes ln L by about as much. In the draws it counts
# for more, since many such add up.
FAINTEST, FAINTEST_DRAWN = 0.04, 0.005


@dataclass(frozen=True)
class Waves:
    """The waves of some states, on the nodes."""

    polarizations: Array  # (1 + draws, state, 2, node): h+ and hx; the conditional mean is first
    patterns: Array  # (state, detector, 2)
    delays: Array  # (state, detector)


@dataclass(frozen=True)
class Density:
    """That of one hypothesis, inside the heterodyne's window.

    Glitches' wavelets that have no bearing on the wave are `fixed` at their best fit. The
    heterodyne's data has their amplitudes integrated out, and `ln_fixed` is their evidence.
    """

    prior: Prior
    hypothesis: Hypothesis
    heterodyne: Heterodyne
    cosines: int  # of each halo
    fixed: Sequence[Array] = ()
    ln_fixed: float = 0.0

    def ln_posterior(self, states: States) -> Array:
        """Not normalised. It is −∞ outside the prior and outside the window."""
        values = self.ln_prior(states)
        allowed = np.isfinite(values) & basis.is_resolved(states, self.heterodyne.nodes)
        values[~allowed] = -np.inf
        values[allowed] += self.ln_likelihood(states[allowed]) + self.ln_fixed
        return values

    def ln_prior(self, states: States) -> Array:
        return self.prior.ln_density(states.packed(), self.hypothesis, self.fixed)

    def ln_likelihood(self, states: States, higher_modes: bool = True) -> Array:
        """With every amplitude integrated out."""
        values = np.zeros(len(states))
        for rows in self._batches(states):
            if states.has_chirp or states.counts[rows].any():
                gram, projections = self._equations(self.basis(states[rows], higher_modes))
                values[rows] = gaussian.ln_evidence(gram, projections)
        return values

    def basis(self, states: States, higher_modes: bool = True, whole: bool = False) -> StateBasis:
        """Without the faintest functions, which hardly change the likelihood, unless `whole`."""
        packed, sources = states.packed(), self.prior.source(self.hypothesis)
        cosines, faintest = self.cosines, FAINTEST
        if whole:
            lengths = basis.halo_lengths(packed.wavelets[packed.owners == WAVE])
            cosines, faintest = max(cosines, int(lengths.max(initial=0))), FAINTEST_DRAWN
        return basis.basis_of(
            packed, self.heterodyne.nodes, sources, cosines, faintest, higher_modes
        )

    def waves(self, states: States, draws: int, rng: np.random.Generator) -> Waves:
        """Each state's mean wave, and `draws` draws of its amplitudes."""
        nodes, detectors = len(self.heterodyne.nodes.frequencies), len(self.heterodyne.data)
        waves = Waves(
            np.empty((1 + draws, len(states), 2, nodes), np.complex64),
            np.empty((len(states), detectors, 2)),
            np.empty((len(states), detectors)),
        )
        for rows in self._batches(states):
            own = self.basis(states[rows], whole=True)
            gram, projections = self._equations(own)
            root = gaussian.posterior_root(gram, np.ones(projections.shape))[0]
            unit = complex_normal(rng, len(rows), 1 + draws, projections.shape[-1])
            unit[:, 0] = 0
            amplitudes = (projections[:, None] @ root.conj() + unit) @ root.swapaxes(1, 2)
            weights = (amplitudes[:, :, None] * own.polarizations[:, None]).astype(np.complex64)
            spectra = (
                weights.reshape(len(rows), -1, len(own.columns)) @ own.functions[:, own.columns]
            )
            waves.polarizations[:, rows] = spectra.reshape(len(rows), -1, 2, nodes).swapaxes(0, 1)
            waves.patterns[rows], waves.delays[rows] = own.patterns, own.delays
        return waves

    def strain(self, waves: Waves) -> Array:
        """In the detectors (1 + draws, state, detector, node)."""
        seen = waves.patterns.astype(np.complex64) @ waves.polarizations
        return seen * self.heterodyne.data.shifts(waves.delays)

    def functions(self, states: States) -> Array:
        """About how many basis functions each state has."""
        count = (1.0 + self.cosines) * states.counts
        if states.has_chirp:
            chirps = states.chirps
            ratio, eccentricity = np.exp(chirps[:, template.RATIO]), population.eccentricity(chirps)
            structure = 2 * np.sqrt(population.modulation_level(chirps)) + 2 * eccentricity
            structure += population.in_plane_spin(chirps) / (0.5 + 3 * ratio)
            count += np.minimum(
                8 + 4 * np.sqrt(population.variance(chirps)) * structure, basis.MOST_FUNCTIONS
            )
        return count

    def _batches(self, states: States) -> Iterator[Array]:
        """Rows of states of a like size, since each batch is padded to its largest."""
        sizes, nodes = self.functions(states), len(self.heterodyne.nodes.frequencies)
        order = np.argsort(-sizes, kind="stable")
        while len(order):
            values = max(sizes[order[0]], 24) * nodes
            alike = np.count_nonzero(sizes[order] >= sizes[order[0]] / 1.7)
            count = int(np.clip(alike, VALUES_AT_ONCE / 5 / values, VALUES_AT_ONCE / values)) + 1
            count = len(order) if len(order) < 1.3 * count else count
            yield order[:count]
            order = order[count:]

    def _equations(self, own: StateBasis) -> tuple[Array, Array]:
        """G (state, column, column) and b (state, column)."""
        data = self.heterodyne.data
        functions = own.functions.astype(data.overwhitened.dtype, copy=False)
        conjugates, advances = functions.conj(), data.shifts(-own.delays)
        gains, doubled = own.gains.astype(functions.dtype), len(own.columns) > functions.shape[1]
        d_h = conjugates @ (data.overwhitened * advances).swapaxes(1, 2)
        projections = (d_h[:, own.columns].swapaxes(1, 2) * gains.conj()).sum(axis=1)
        gram = np.zeros((*projections.shape, len(own.columns)), functions.dtype)
        for row in range(len(data)):
            h_h = conjugates @ (functions * data.inverse_psd[row]).swapaxes(1, 2)
            if len(marginalised := data.marginalised[data.owners == row]):
                arriving = (conjugates * advances[:, row, None]).reshape(-1, functions.shape[-1])
                imitated = (arriving @ marginalised.T).reshape(*functions.shape[:2], -1)
                h_h -= imitated @ imitated.conj().swapaxes(1, 2)
            if doubled:
                h_h = h_h.take(own.columns, axis=1).take(own.columns, axis=2)
            h_h *= gains[:, row, :, None].conj()
            h_h *= gains[:, row, None, :]
            gram += h_h
        return gram, projections.astype(complex)
