"""Climb to the peaks of a carrier's posterior, from starts all along its degenerate ridge."""

import numpy as np

from bbhtool.arrays import smooth_step, squared
from bbhtool.inference.chirp.heterodyne import Heterodyne
from bbhtool.inference.chirp.likelihood import LEAST_LEFT, beside_carrier
from bbhtool.inference.likelihood import Stream
from bbhtool.models.chirp import carrier
from bbhtool.models.chirp.carrier import CHIRP_MASS, RATIO, SPIN, TIME
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.series import Array

RATIOS = np.log([0.95, 0.7, 0.5, 0.36, 0.26, 0.19, 0.14, 0.1, 0.07])
SPINS = (-0.6, 0.0, 0.6)
# How far one step, or one kernel of the proposal, may reach where the data says nothing. The
# ridge is straight over this much. The last is in the region's tolerances.
REACH = np.array([0.25, 0.3, 0.25, 0.4])
NUDGE = 1e-5
# A long chirp is followed back from its merger, over these seconds in turn. Its whole track has
# many lesser peaks, on which only a part is in phase.
STAGES = (0.7, 1.4, 2.8)
LEADERS = 8  # the peaks that go on to the next stage
EARLY_SHARE = 0.06  # of the SNR²: a stage that would leave out less is skipped


class Metric:
    """The SNR² that is lost to a change of the carrier, for a chirp like the reference."""

    def __init__(
        self, heterodyne: Heterodyne, stream: Stream, energy: float, taper: Array | float = 1.0
    ) -> None:
        self.heterodyne = heterodyne
        reference = heterodyne.carriers(heterodyne.reference)[0] * taper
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
    points, heights = heterodyne.reference[None], np.zeros(1)
    for taper in _tapers(heterodyne):
        leaders = points[np.argsort(-heights)[:LEADERS]]
        energy = max(float(_fit(heterodyne, leaders[:1], taper)[1][0]), 20)
        metric = Metric(heterodyne, heterodyne.stream, energy, taper)
        points = np.vstack([leaders, _along_ridge(metric, prior, leaders[0])])
        points, heights, energies = _ascend(metric, prior, points, taper, steps)
    return points, heights, energies


def _tapers(heterodyne: Heterodyne) -> list[Array | float]:
    """The part of the track on the nodes that each stage keeps. The last keeps all."""
    starts = heterodyne.reference[TIME] - np.array(STAGES) * heterodyne.region.stretch
    lowest = np.interp(starts, heterodyne.arrival, heterodyne.fine)
    lowest = lowest[np.interp(lowest, heterodyne.fine, heterodyne.fraction) > EARLY_SHARE]
    return [*smooth_step((heterodyne.nodes / lowest[:, None] - 0.9) / 0.2).astype(np.float32), 1.0]


def _ascend(
    metric: Metric, prior: ChirpPrior, points: Array, taper: Array | float, steps: int
) -> tuple[Array, Array, Array]:
    heterodyne = metric.heterodyne
    best, heights, energies = points, np.full(len(points), -np.inf), np.zeros(len(points))
    moves = np.zeros_like(points)
    for step in range(steps + 1):
        found, raw, pull = _fit(heterodyne, points, taper)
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


def _fit(
    heterodyne: Heterodyne, parameters: Array, taper: Array | float
) -> tuple[Array, Array, Array]:
    """Twice ln L, the SNR² that the wave would have with no glitch, and the residual's pull."""
    stream, carriers = heterodyne.stream, heterodyne.carriers(parameters)[0] * taper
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


def _along_ridge(metric: Metric, prior: ChirpPrior, start: Array) -> Array:
    """For each mass ratio and spin, the carrier whose phase is most like that of `start`."""
    knots, ringdown = metric.heterodyne.knots, carrier.ringdown_frequency(start)
    phase = carrier.evaluate(start, knots)[1]
    points = np.tile(start, (len(RATIOS) * len(SPINS), 1))
    points[:, RATIO], points[:, SPIN] = np.repeat(RATIOS, len(SPINS)), np.tile(SPINS, len(RATIOS))
    gram, stiffness = metric.gram.real, np.diag(np.array([1, 1e8, 1, 0.01]) / metric.reach**2)
    # A light binary's phase fixes its chirp mass, and a heavy one's its ringdown.
    ringing = points.copy()
    ringing[:, CHIRP_MASS] += np.log(carrier.ringdown_frequency(points) / ringdown)
    both = np.array([points, ringing])
    offsets = carrier.evaluate(both, knots)[1] - phase
    offsets[..., knots > 1.2 * ringdown] = 0
    points = both[((offsets @ gram) * offsets).sum(axis=-1).argmin(axis=0), np.arange(len(points))]
    for _ in range(3):
        logs, slopes = metric.linearise(prior.clip(points))
        points, slopes = prior.clip(points), slopes.imag
        offsets = (logs.imag + phase) * (logs.real > -6)
        weighed = slopes @ gram
        precisions = weighed @ slopes.swapaxes(-1, -2) + stiffness
        points = points - np.linalg.solve(precisions, weighed @ offsets[..., None])[..., 0]
    return prior.clip(points)
