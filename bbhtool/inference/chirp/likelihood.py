"""The evidence of a carrier and a response, with every amplitude integrated out.

The carrier is solved first and exactly. The weaker elements are then fitted to its residual, with
the Gram matrix that they have at the reference, so that one factorisation serves every sample.
Their waveform is then built and weighed exactly, which leaves an error of second order that can
only lower the evidence.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import phasor, squared
from bbhtool.gaussian import correlate
from bbhtool.inference.chirp.heterodyne import Heterodyne
from bbhtool.inference.likelihood import Stream
from bbhtool.inference.source import SourceResponse
from bbhtool.models.chirp import population, structure
from bbhtool.models.chirp.carrier import RATIO
from bbhtool.probability import choose, complex_normal, ln_sum, shares
from bbhtool.series import Array

LEAST_LEFT = 1e-5  # of a carrier's SNR², however much of it a glitch can imitate
SECOND_ELEMENTS = 8


def elements_of(heterodyne: Heterodyne, cosines: int) -> tuple[Array, list[tuple[Array, Array]]]:
    """The modulations (element, node), and each other track as `Heterodyne.track` gives it."""
    reference, fine = heterodyne.reference, heterodyne.fine
    fraction = np.interp(heterodyne.nodes, fine, heterodyne.fraction)
    modulations = structure.modulations(reference, heterodyne.nodes, fraction, cosines)
    return modulations, [
        heterodyne.track(one)
        for one in structure.tracks(reference, fine, heterodyne.fraction, heterodyne.power)
    ]


def beside_carrier(stream: Stream, carrier: Array, elements: Array) -> Array:
    """The Gram matrix of the parts of `elements` that the carrier cannot imitate."""
    gram = stream.gram(np.vstack([carrier, elements]).astype(complex))
    return gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / max(gram[0, 0].real, 1e-30)


def _dot(first: Array, second: Array) -> Array:
    """The complex inner product of each sample's pair."""
    return np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1))


@dataclass(frozen=True)
class Projections:
    """What the data says of each sample, on the first axis."""

    carriers: Array  # of unit SNR, on the nodes
    weighed: Array  # (detector, node): the `matched` that each carrier would give
    phasors: list[Array]  # the change of each other track from the reference
    gains: Array  # (detector, waveform, node), with the delays
    heard: Array  # (carrier | data)
    left: Array  # (carrier | carrier), less what is absorbed
    first: Array  # the weak elements' projections
    second: Array  # those in the second polarization, for unit sensitivity
    sensitivity: Array  # to the second polarization, in SNR² over that to the first


class ChirpLikelihood:
    """For a chirp of about this SNR² `energy`, near the heterodyne's reference."""

    def __init__(self, heterodyne: Heterodyne, cosines: int, energy: float) -> None:
        self.heterodyne, self.energy = heterodyne, energy
        data, stream = heterodyne.data, heterodyne.stream
        self.precision = data.matched.dtype
        carrier = heterodyne.carriers(heterodyne.reference)[0]
        size = np.sqrt(stream.energies(carrier))
        self.carrier = carrier / size
        self.sizes = (data.power @ squared(self.carrier)).astype(float)
        modulations, tracks = elements_of(heterodyne, cosines)
        self.modulations = modulations.astype(self.precision)
        self.tracks = [((one / size).astype(self.precision), shift) for one, shift in tracks]
        self.elements = np.vstack([modulations * self.carrier, *(one for one, _ in self.tracks)])
        variances, second = structure.variances(cosines)
        gram = beside_carrier(stream, self.carrier, self.elements)
        self.roots, self.ln_determinants = gaussian.posterior_root(gram, variances * (energy / 2))
        self.precisions = np.divide(
            2 / energy, variances, out=np.zeros_like(variances), where=variances > 0
        )
        self.stacked = np.hstack(list(self.roots.conj())).astype(self.precision)
        self.single_roots = self.roots.astype(self.precision)
        self.kinds = np.arange(len(variances)) // structure.LEVELS
        self.has_second = bool(heterodyne.response.gains[:, 1].any())
        self._prepare_second(second * (energy / 2))

    def _prepare_second(self, variances: Array) -> None:
        """Every kind of orbit shares one set of elements there, and differs only in level."""
        heterodyne, totals = self.heterodyne, variances.sum(axis=-1)
        response = heterodyne.relative(heterodyne.response)
        gains = response.gains[:, ::-1] if self.has_second else response.gains
        gains = gains / np.sqrt(squared(gains[:, 0]) @ self.sizes + 1e-30)
        stream = heterodyne.data.collapse(
            SourceResponse(
                gains, response.delays, response.ellipses, response.centre_delay, response.ln_odds
            )
        )
        rows = self.modulations * np.sqrt(variances[1] / totals[1])[:, None]
        # Its part along the carrier is a change of the ellipse, which the sky's prior holds.
        along = squared(self.carrier) * stream.total_power
        rows = rows - (rows @ along / (along.sum() + 1e-30))[:, None]
        strengths, mixing = np.linalg.eigh(stream.gram(rows * self.carrier))
        self.second_rows = (mixing[:, -SECOND_ELEMENTS:].T @ rows).astype(self.precision)
        self.second_strengths = np.maximum(strengths[-SECOND_ELEMENTS:], 0)
        self.second_levels = totals

    def project(self, parameters: Array, responses: SourceResponse) -> Projections:
        heterodyne, data = self.heterodyne, self.heterodyne.data
        carriers, change = heterodyne.carriers(parameters)
        strengths = squared(responses.gains).swapaxes(1, 2)
        norms = (strengths[:, 0] * (squared(carriers) @ data.power.T)).sum(axis=-1)
        carriers *= (norms[:, None] + 1e-30).astype(data.power.dtype) ** -0.5
        shifts = data.shifts(responses.delays - heterodyne.response.delays)
        gains = shifts[:, :, None] * responses.gains.astype(self.precision)[..., None]
        signal = gains[:, :, 0] * carriers[:, None]
        weighed, back = data.weigh(signal), gains.conj()
        heard = (signal.reshape(len(signal), -1) @ data.matched.ravel().conj()).conj()
        left = _dot(signal, weighed).real.astype(float)
        left = np.maximum(left, LEAST_LEFT)
        residual = data.matched - (heard / left).astype(self.precision)[:, None, None] * weighed
        streams = (back * residual[:, :, None]).sum(axis=1)
        phasors = [phasor(change @ shift) for _, shift in self.tracks]
        dechirped = streams * carriers.conj()[:, None]
        first = [dechirped[:, 0] @ self.modulations.conj().T]
        for (elements, _), shift in zip(self.tracks, phasors, strict=True):
            first.append((streams[:, 0] * shift.conj()) @ elements.conj().T)
        sensitivity = strengths[:, 1] @ self.sizes
        second = dechirped[:, 1] @ self.second_rows.conj().T / np.sqrt(sensitivity + 1e-30)[:, None]
        return Projections(
            carriers, weighed, phasors, gains, heard, left, np.hstack(first), second, sensitivity
        )

    def ln_evidences(self, parameters: Array, found: Projections) -> Array:
        """ln Z (sample, component) of each component of the mixture, times its prior."""
        count, rows = len(parameters), np.arange(len(parameters))
        heard = (found.first @ self.stacked).reshape(count, len(self.roots), -1)
        parts = heard.view(heard.real.dtype)
        variances = np.outer(found.sensitivity, self.second_levels)[..., None]
        gains = 1 + variances * self.second_strengths
        second_fits = (squared(found.second)[:, None] * variances / gains).sum(axis=-1)
        fits = np.einsum("sce,sce->sc", parts, parts) + second_fits[:, self.kinds]
        ln_costs = self.ln_determinants + np.log(gains).sum(axis=-1)[:, self.kinds]

        best = (fits / 2 - ln_costs).argmax(axis=-1)
        fit, levels = fits[rows, best], self.second_levels[self.kinds[best], None]
        first = (self.single_roots[best] @ heard[rows, best, :, None])[..., 0]
        second = levels / gains[rows, self.kinds[best]] * found.second
        second *= np.sqrt(found.sensitivity)[:, None]
        assumed = fit - (squared(first) * self.precisions[best]).sum(axis=-1)
        assumed -= (squared(second) / levels).sum(axis=-1)
        second = second.astype(self.precision) @ self.second_rows * found.carriers
        excess = self._energies(self._weak(first, found), second, found) - assumed
        # The best multiple of that waveform gains fit² / (fit + excess), and the other
        # components are off by less as they fit less.
        share = np.minimum(fits / (fit[:, None] + 1e-3), 1) / (fit[:, None] + 1e-3)
        fits = fits / (1 + np.maximum(excess, 0)[:, None] * share)
        ln_carrier = ln_sum(self._carrier_evidences(found), -1)[:, None]
        return ln_carrier + fits / 2 - ln_costs + structure.ln_weights(parameters[:, RATIO])

    def _weak(self, amplitudes: Array, found: Projections) -> Array:
        """The weak elements' waveform (..., sample, node)."""
        used = len(self.modulations)
        weak = amplitudes[..., :used] @ self.modulations * found.carriers
        for (elements, _), shift in zip(self.tracks, found.phasors, strict=True):
            weak += amplitudes[..., used : used + len(elements)] @ elements * shift
            used += len(elements)
        return weak

    def _energies(self, first: Array, second: Array, found: Projections) -> Array:
        """The SNR² of two waveforms, less what the carrier and the glitches can imitate."""
        signal = found.gains[:, :, 0] * first[:, None] + found.gains[:, :, 1] * second[:, None]
        whole = _dot(signal, self.heterodyne.data.weigh(signal)).real
        return whole - squared(_dot(found.weighed, signal)) / found.left

    @staticmethod
    def _carrier_evidences(found: Projections) -> Array:
        gains = 1 + np.outer(found.left, population.VARIANCES)
        fit = squared(found.heard.astype(complex))[:, None] * population.VARIANCES / gains / 2
        return fit - np.log(gains) + population.LN_VARIANCE_PRIOR

    def waveforms(
        self, parameters: Array, found: Projections, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """For each sample, the conditional mean and one draw (sample, waveform, node)."""
        count = len(parameters)
        components = choose(self.ln_evidences(parameters, found), rng)
        roots = self.roots[components]
        heard = np.einsum("sij,si->sj", roots.conj(), found.first)
        first = np.einsum("sij,nsj->nsi", roots, [heard, heard + complex_normal(rng, *heard.shape)])
        first = first.astype(self.precision)
        weak = self._weak(first, found)
        # The carrier's amplitude gives way to whatever the weak elements share with it.
        variance = shares(self._carrier_evidences(found)) @ population.VARIANCES
        spread = 1 / (found.left + 1 / variance)
        weighed = (found.gains[:, :, 0].conj() * found.weighed).sum(axis=1)
        along = spread * (found.heard - (weighed.conj() * weak).sum(axis=-1))
        along[1] += np.sqrt(spread) * complex_normal(rng, count)
        weak += along.astype(self.precision)[..., None] * found.carriers

        level = self.second_levels[self.kinds[components], None]
        sensitivity = found.sensitivity[:, None]
        spread = level / (1 + level * sensitivity * self.second_strengths)
        mean = spread * np.sqrt(sensitivity) * found.second
        second = np.array([mean, mean + np.sqrt(spread) * complex_normal(rng, *mean.shape)])
        second = second.astype(self.precision) @ self.second_rows * found.carriers
        means, draws = np.stack([weak, second], axis=2)
        return means, draws

    def absorbing_stream(self, component: int) -> Stream:
        """The reference's stream, with one component's weak elements integrated out."""
        stream = self.heterodyne.stream
        weighed = stream.weigh(np.vstack([self.carrier, self.elements])[:, None])[:, 0]
        shared = correlate(self.carrier[None], weighed)[0]
        apart = weighed[1:] - np.outer(shared[1:] / max(shared[0].real, LEAST_LEFT), weighed[0])
        absorbed = np.concatenate([stream.absorbed, (self.roots[component].T @ apart)[:, None]])
        return Stream(stream.frequencies, stream.matched, stream.power, absorbed)
