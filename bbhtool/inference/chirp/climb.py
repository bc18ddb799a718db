"""Climb to the peaks of a carrier's posterior, from starts all along its degenerate ridge."""

import numpy as np

from bbhtool.arrays import squared
from bbhtool.inference.chirp.heterodyne import Heterodyne
from bbhtool.inference.chirp.likelihood import LEAST_LEFT, beside_carrier
from bbhtool.inference.likelihood import Stream
from bbhtool.models.chirp import carrier
from bbhtool.models.chirp.carrier import CHIRP_MASS, RATIO, SPIN
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.series import Array

RATIOS = np.log([0.95, 0.7, 0.5, 0.36, 0.26, 0.19, 0.14, 0.1, 0.07])
SPINS = (-0.6, 0.0, 0.6)
# How far one step, or one kernel of the proposal, may reach where the data says nothing. The
# ridge is straight over this much. The last is in the region's tolerances.
REACH = np.array([0.25, 0.3, 0.25, 0.4])
NUDGE = 1e-5


class Metric:
    """The SNR² that is lost to a change of the carrier, for a chirp like the reference."""

    def __init__(self, heterodyne: Heterodyne, stream: Stream, energy: float) -> None:
        self.heterodyne = heterodyne
        reference = heterodyne.carriers(heterodyne.reference)[0]
        reference = reference * np.sqrt(energy / stream.energies(reference))
        self.gram = beside_carrier(stream, reference, heterodyne.spline * reference)
        self.reach = REACH * [1, 1, 1, heterodyne.region.tolerance]

    def linearise(self, parameters: Array) -> tuple[Array, Array]:
        """ln(carrier) (..., knot), and its derivatives (..., parameter, knot)."""
        nudges = NUDGE * np.vstack([np.zeros(4), np.diag(self.reach)])
        ln_amplitude, phase = carrier.evaluate(
            parameters[..., None, :] + nudges, self.heterodyne.knots
        )
        logs = ln_amplitude - 1j * phase
        slopes = (logs[..., 1:, :] - logs[..., :1, :]) / (NUDGE * self.reach[:, None])
        # Far above its ringdown a carrier is too weak for its slopes to mean anything.
        return logs[..., 0, :], slopes * (ln_amplitude[..., :1, :] > -6)

    def precisions(self, slopes: Array) -> Array:
        """Fisher matrices (..., 4, 4), stiffened to `REACH`."""
        fisher = (slopes.conj() @ self.gram @ slopes.swapaxes(-1, -2)).real
        scaled = fisher * np.outer(self.reach, self.reach)
        strengths, directions = np.linalg.eigh(scaled)
        scaled = (directions * (np.abs(strengths) + 1)[..., None, :]) @ directions.swapaxes(-1, -2)
        return scaled / np.outer(self.reach, self.reach)


def climb(heterodyne: Heterodyne, prior: ChirpPrior, steps: int) -> tuple[Array, Array, Array]:
    """Peaks (start, 4) of the bare carrier's posterior, with their ln density and SNR²."""
    stream, reference = heterodyne.stream, heterodyne.reference
    energy = max(float(_fit(heterodyne, reference[None])[1][0]), 20)
    metric = Metric(heterodyne, stream, energy)
    points = np.vstack([reference, _along_ridge(metric, prior)])
    best, heights, energies = points, np.full(len(points), -np.inf), np.zeros(len(points))
    moves = np.zeros_like(points)
    for step in range(steps + 1):
        found, raw, pull = _fit(heterodyne, points)
        ln_posterior = found / 2 + prior.ln_density(points)
        better = ln_posterior > heights
        best = np.where(better[:, None], points, best)
        heights, energies = np.where(better, ln_posterior, heights), np.where(better, raw, energies)
        if step == steps:
            break
        slopes = metric.linearise(points)[1]
        gradient = np.einsum("sak,sk->sa", slopes.conj(), pull @ heterodyne.spline.T).real
        nudged = prior.ln_density(points[:, None] + 1e-3 * np.diag(metric.reach))
        gradient += (
            np.clip((nudged - prior.ln_density(points)[:, None]) / 1e-3, -5, 5) / metric.reach
        )
        newton = _step(metric.precisions(slopes), gradient, points)
        newton /= np.maximum(np.abs(newton / metric.reach).max(axis=-1, keepdims=True), 1)
        moves = np.where(better[:, None], newton, moves / 3)
        points = prior.clip(best + moves)
    return best, heights, energies


def _fit(heterodyne: Heterodyne, parameters: Array) -> tuple[Array, Array, Array]:
    """Twice ln L, the SNR² that the wave would have with no glitch, and the residual's pull."""
    stream, carriers = heterodyne.stream, heterodyne.carriers(parameters)[0]
    carriers = carriers * (stream.energies(carriers)[:, None] ** -0.5).astype(stream.power.dtype)
    weighed = stream.weigh(carriers[:, None])[:, 0]
    heard = (carriers.conj() @ stream.matched[0]).astype(complex)
    left = np.maximum((carriers.conj() * weighed).real.sum(axis=-1, dtype=float), LEAST_LEFT)
    amplitudes = (heard / left)[:, None]
    pull = (amplitudes * carriers).conj() * (stream.matched - amplitudes * weighed)
    return squared(heard) / left, squared(heard) / left**2, pull


def _step(precisions: Array, gradient: Array, points: Array) -> Array:
    """Newton's step, along the edge of the prior where it would cross that."""
    change = np.linalg.solve(precisions, gradient[..., None])[..., 0]
    ratio, spin = (points + change)[:, RATIO], (points + change)[:, SPIN]
    stuck = np.zeros(points.shape)
    stuck[:, RATIO] = (ratio > 0) | (ratio < np.log(carrier.LOWEST_RATIO))
    stuck[:, SPIN] = np.abs(spin) > carrier.HIGHEST_SPIN
    stiff = precisions * (1 + 1e3 * stuck[:, None] * np.eye(4))
    return np.linalg.solve(stiff, gradient[..., None])[..., 0]


def _along_ridge(metric: Metric, prior: ChirpPrior) -> Array:
    """For each mass ratio and spin, the carrier whose phase is most like the reference's."""
    heterodyne = metric.heterodyne
    points = np.tile(heterodyne.reference, (len(RATIOS) * len(SPINS), 1))
    points[:, RATIO], points[:, SPIN] = np.repeat(RATIOS, len(SPINS)), np.tile(SPINS, len(RATIOS))
    gram, stiffness = metric.gram.real, np.diag(np.array([1, 1e8, 1, 0.01]) / metric.reach**2)
    # A light binary's phase fixes its chirp mass, and a heavy one's its ringdown.
    ringing = points.copy()
    ringing[:, CHIRP_MASS] += np.log(carrier.ringdown_frequency(points) / heterodyne.ringdown)
    both = np.array([points, ringing])
    offsets = carrier.evaluate(both, heterodyne.knots)[1] - heterodyne.knot_phase
    offsets[..., heterodyne.knots > 1.2 * heterodyne.ringdown] = 0
    points = both[((offsets @ gram) * offsets).sum(axis=-1).argmin(axis=0), np.arange(len(points))]
    for _ in range(3):
        logs, slopes = metric.linearise(prior.clip(points))
        points, slopes = prior.clip(points), slopes.imag
        offsets = (logs.imag + heterodyne.knot_phase) * (logs.real > -6)
        weighed = slopes @ gram
        precisions = weighed @ slopes.swapaxes(-1, -2) + stiffness
        points = points - np.linalg.solve(precisions, weighed @ offsets[..., None])[..., 0]
    return prior.clip(points)
