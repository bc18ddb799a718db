"""Climb to the peaks of a template's posterior, from starts all along its degenerate ridge."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy.interpolate import CubicSpline

from bbhtool import gaussian
from bbhtool.arrays import phasor, smooth_step, squared
from bbhtool.inference.likelihood import CoherentSum
from bbhtool.inference.peaks.bank import IRRATIONALS
from bbhtool.models.chirp import harmonics, population, template
from bbhtool.models.chirp.population import COLUMNS, MODULATION, TILT, ChirpPrior
from bbhtool.models.chirp.template import CHIRP_MASS, RATIO, SPIN, TIME
from bbhtool.models.nodes import Nodes, cosines_of
from bbhtool.series import Array

SCANNED, STARTS = 270, 16
SCATTER = 1.5  # radians of rms phase, by which the scan changes the chirp mass
# How far one step, or one kernel of the proposal, may reach where the data says nothing. The
# ridge is straight over this much. The last is in the region's time scales.
REACH = np.array([0.25, 0.24, 0.25, 0.4])
NUDGE = 1e-5
# A long chirp is followed back from its merger, over these seconds in turn. Its whole track has
# many lesser peaks, on which only a part is in phase.
STAGES = (0.7, 1.4, 2.8)
STEPS = 4
ALONG_RIDGE = [CHIRP_MASS, SPIN, TIME]
ALIGNED = -4.0  # a tilt at which nothing precesses
COSINES = 5  # of the modulations that the metric allows for
LEADERS = 8  # the peaks that go on to the next stage
EARLY_SHARE = 0.06  # of the SNR²: a stage that would leave out less is skipped
LEAST_UNGLITCHED = 1e-5  # of a template's SNR², however much of it a glitch can imitate


def templates(chirps: Array, nodes: Nodes) -> Array:
    """The leading term (chirp, node) of chirps (chirp, 9), in any normalisation."""
    own = harmonics.Harmonics(chirps, nodes)
    return phasor(own.phase) * (own.amplitude * nodes.inside(own.times.astype(np.float32)))


class Metric:
    """The SNR² that is lost to a change of the template, for a chirp like `reference`.

    A change of ln(template) is smooth, so it is given at a few knots and interpolated.
    """

    def __init__(
        self, coherent: CoherentSum, reference: Array, waveform: Array, time_scale: float
    ) -> None:
        """`waveform` is the reference's on the nodes, at the chirp's own SNR."""
        frequencies, ringdown = coherent.frequencies, float(template.ringdown_frequency(reference))
        count = (
            int(6 * np.log(ringdown / 2 / frequencies[0])) + 2
            if ringdown > 2 * frequencies[0]
            else 1
        )
        early = np.geomspace(frequencies[0], ringdown / 2, count)[:-1]
        self.knots = np.append(early, ringdown * np.linspace(0.5, 1.4, 13))
        interpolate = CubicSpline(self.knots, np.eye(len(self.knots)))
        self.spline = interpolate(frequencies.clip(*self.knots[[0, -1]])).T
        self.reference, self.ringdown = reference, ringdown
        self.reach = REACH * [1, 1, 1, time_scale]
        cosines = cosines_of(squared(waveform) * coherent.total_inverse_psd, COSINES)
        functions = np.vstack([np.ones(len(frequencies)), cosines, self.spline]) * waveform
        self._whole = coherent.gram(functions.astype(complex))
        self.squared_snr = float(coherent.squared_snrs(waveform))
        self.gram = self._marginal(0.0)

    def with_modulation(self, level: float) -> "Metric":
        """With the slow modulations marginalised, at this relative variance."""
        metric = copy(self)
        metric.gram = self._marginal(level)
        return metric

    def linearise(
        self, chirps: Array, columns: Sequence[int] = range(TILT), k: Array | int = 0
    ) -> tuple[Array, Array]:
        """ln(template) (chirp, knot), and its slopes (chirp, parameter, knot) in these columns."""
        steps = NUDGE * np.append(self.reach, np.ones(COLUMNS - TILT))
        nudged = chirps[:, None] + np.vstack([np.zeros(COLUMNS), np.diag(steps)[columns]])
        ln_amplitude, phase = harmonics.dominant(nudged, self.knots, np.reshape(k, (-1, 1, 1)))
        logs = ln_amplitude - 1j * phase
        slopes = (logs[:, 1:] - logs[:, :1]) / steps[columns, None]
        return logs[:, 0], self.held(chirps, slopes)

    def held(self, chirps: Array, values: Array) -> Array:
        """`values` (chirp, ..., knot), kept constant past the ringdown, where they mean nothing."""
        ringdowns = np.minimum(template.ringdown_frequency(chirps), 1.1 * self.ringdown)
        last = np.maximum(np.searchsorted(self.knots, 1.25 * ringdowns) - 1, 1)
        index = np.minimum(np.arange(len(self.knots)), last[:, None])
        return np.take_along_axis(values, index[:, None] if values.ndim > 2 else index, axis=-1)

    def stiffened(self, slopes: Array) -> Array:
        """The Fisher matrices for these slopes, stiffened to `REACH`."""
        scales = np.append(self.reach, np.ones(COLUMNS))[: slopes.shape[1]]
        fisher = (slopes.conj() @ self.gram @ slopes.swapaxes(-1, -2)).real * np.outer(
            scales, scales
        )
        strengths, directions = np.linalg.eigh(fisher)
        fisher = (directions * np.abs(strengths)[..., None, :]) @ directions.swapaxes(-1, -2)
        return (fisher + np.diag(np.arange(len(scales)) < TILT)) / np.outer(scales, scales)

    def precisions(self, chirps: Array) -> Array:
        """The same (chirp, 9, 9) at these chirps. It is zero for what leaves the phase alone."""
        precisions = np.zeros((len(chirps), COLUMNS, COLUMNS))
        precisions[:, :MODULATION, :MODULATION] = self.stiffened(
            self.linearise(chirps, range(MODULATION))[1]
        )
        return precisions

    def _marginal(self, level: float) -> Array:
        free = 1 + COSINES
        variances = np.append(1e8, level / 2 / np.arange(1, free) ** 2)
        root = gaussian.posterior_root(self._whole[:free, :free], variances)[0]
        imitated = self._whole[free:, :free] @ root
        return self._whole[free:, free:] - imitated @ imitated.conj().T


def metric_at(
    coherent: CoherentSum, nodes: Nodes, chirp: Array, time_scale: float, taper: Array | float = 1.0
) -> Metric:
    """For this chirp, as loud as it is in the data."""
    squared_snr = max(float(_fit(coherent, nodes, chirp[None], taper)[1][0]), 20)
    waveform = templates(chirp[None], nodes)[0] * taper
    return Metric(
        coherent,
        chirp,
        waveform * np.sqrt(squared_snr / coherent.squared_snrs(waveform)),
        time_scale,
    )


def climb(
    coherent: CoherentSum, nodes: Nodes, prior: ChirpPrior, start: Array, scanned: int = SCANNED
) -> tuple[Array, Array]:
    """Peaks (peak, 9) of the posterior of an aligned template, and their ln density.

    They are then given the typical tilt, at the same phase. `scanned` starts are tried.
    """
    metric = metric_at(coherent, nodes, start, prior.region.time_scale)
    aligned = np.append(start[:TILT], [ALIGNED, 0, 0, 0, 0])[None]
    points, heights = in_phase(metric, prior, aligned, start, 0, ALONG_RIDGE)[0], np.zeros(1)
    tapers = _tapers(nodes, start, prior.region.stretch)
    for taper in tapers:
        leaders = points[np.argsort(-heights)[:LEADERS]]
        metric = metric_at(coherent, nodes, leaders[0], prior.region.time_scale, taper)
        count = scanned if taper is tapers[-1] else min(scanned, SCANNED // 3)
        points = np.vstack([leaders, _scan(coherent, nodes, metric, prior, taper, count)])
        points, heights, squared_snrs = _ascend(coherent, nodes, metric, prior, points, taper)
    aligned, points = points, points * (np.arange(COLUMNS) != TILT)
    points = in_phase(metric, prior, points, aligned, 0, ALONG_RIDGE)[0]
    points[:, population.LOUDNESS] = population.loudness(np.clip(squared_snrs / 3, 12, 1e9))
    return points, heights


def _tapers(nodes: Nodes, chirp: Array, stretch: float) -> list[Array | float]:
    """The part of the track on the nodes that each stage keeps. The last keeps all."""
    own = harmonics.Harmonics(chirp[None], nodes)
    held = np.cumsum(own.amplitude[0] ** 2 * nodes.smooth_weights)
    starts = chirp[TIME] - np.array(STAGES) * stretch
    first = (own.times[0] > starts[:, None]).argmax(axis=-1)
    lowest = nodes.frequencies[first[held[first] > EARLY_SHARE * held[-1]]]
    return [*smooth_step((nodes.frequencies / lowest[:, None] - 0.9) / 0.2).astype(np.float32), 1.0]


def _ascend(
    coherent: CoherentSum,
    nodes: Nodes,
    metric: Metric,
    prior: ChirpPrior,
    points: Array,
    taper: Array | float,
) -> tuple[Array, Array, Array]:
    best, heights, squared_snrs = points, np.full(len(points), -np.inf), np.zeros(len(points))
    moves, nudges = np.zeros((len(points), TILT)), 1e-3 * np.diag(metric.reach)
    for step in range(STEPS + 1):
        ln_likelihood, own_snrs, pull = _fit(coherent, nodes, points, taper)
        ln_prior = prior.ln_density(points[:, :TILT])
        better = ln_likelihood + ln_prior > heights
        best, squared_snrs = (
            np.where(better[:, None], points, best),
            np.where(better, own_snrs, squared_snrs),
        )
        heights = np.where(better, ln_likelihood + ln_prior, heights)
        if step == STEPS:
            break
        slopes = metric.linearise(points)[1]
        gradient = np.einsum("sak,sk->sa", slopes.conj(), pull @ metric.spline.T).real
        nudged = prior.ln_density(points[:, None, :TILT] + nudges)
        gradient += np.clip((nudged - ln_prior[:, None]) / 1e-3, -5, 5) / metric.reach
        newton = _step(metric.stiffened(slopes), gradient, points[:, :TILT])
        newton /= np.maximum(np.abs(newton / metric.reach).max(axis=-1, keepdims=True), 1)
        moves = np.where(better[:, None], newton, moves / 3)
        points = prior.clip(best + np.pad(moves, ((0, 0), (0, COLUMNS - TILT))))
    return best, heights, squared_snrs


def _fit(
    coherent: CoherentSum, nodes: Nodes, chirps: Array, taper: Array | float
) -> tuple[Array, Array, Array]:
    """ln L at the best amplitude, the SNR² that the wave has there, and the residual's pull."""
    own = templates(chirps, nodes) * taper
    own = own * (coherent.squared_snrs(own)[:, None] ** -0.5).astype(coherent.inverse_psd.dtype)
    weighted = coherent.overwhiten(own[:, None])[:, 0]
    d_h = (own.conj() @ coherent.overwhitened[0]).astype(complex)
    h_h = np.maximum((own.conj() * weighted).real.sum(axis=-1, dtype=float), LEAST_UNGLITCHED)
    amplitudes = (d_h / h_h)[:, None]
    pull = (amplitudes * own).conj() * (coherent.overwhitened - amplitudes * weighted)
    return squared(d_h) / h_h / 2, squared(d_h) / h_h**2, pull


def _step(precisions: Array, gradient: Array, points: Array) -> Array:
    """Newton's step, along the edge of the prior where it would cross that."""
    change = np.linalg.solve(precisions, gradient[..., None])[..., 0]
    ratio, spin = (points + change)[:, RATIO], (points + change)[:, SPIN]
    stuck = np.zeros(points.shape)
    stuck[:, RATIO] = (ratio > 0) | (ratio < np.log(template.LOWEST_RATIO))
    stuck[:, SPIN] = np.abs(spin) > template.HIGHEST_SPIN
    stiff = precisions * (1 + 1e3 * stuck[:, None] * np.eye(4))
    return np.linalg.solve(stiff, gradient[..., None])[..., 0]


def in_phase(
    metric: Metric,
    prior: ChirpPrior,
    chirps: Array,
    targets: Array,
    k: Array | int,
    free: list[int],
    rounds: int = 3,
) -> tuple[Array, Array]:
    """Change the `free` parameters until each chirp's k-th term has the phase of its target.

    Also returns the SNR² that is still lost.
    """
    phase, gram = harmonics.dominant(targets, metric.knots)[1], metric.gram.real
    stiffness = np.diag((np.array([1, 1, 1, 0.01]) / metric.reach**2)[free])
    for _ in range(rounds):
        chirps = prior.clip(chirps)
        logs, slopes = metric.linearise(chirps, free, k)
        offsets, slopes = metric.held(chirps, logs.imag + phase), slopes.imag
        weighted = slopes @ gram
        precisions = weighted @ slopes.swapaxes(-1, -2) + stiffness
        steps = np.linalg.solve(precisions, weighted @ offsets[..., None])
        chirps[:, free] -= steps[..., 0]
    offsets -= (steps * slopes).sum(axis=1)
    return prior.clip(chirps), np.abs(((offsets @ gram) * offsets).sum(axis=-1))


def _scan(
    coherent: CoherentSum,
    nodes: Nodes,
    metric: Metric,
    prior: ChirpPrior,
    taper: Array | float,
    count: int,
) -> Array:
    """Starts of every mass ratio and spin, whose phase is like that of the metric's reference.

    The reference may lie on a lesser peak, which follows only a part of the track. So the masses
    and times are scattered, and the data chooses among them.
    """
    start, fractions = metric.reference, np.outer(np.arange(count) + 0.5, IRRATIONALS) % 1
    points = np.tile(start, (count, 1))
    points[:, RATIO] = np.log(template.LOWEST_RATIO) * fractions[:, 0] ** 1.5
    points[:, SPIN] = 0.95 * (2 * fractions[:, 1] - 1)
    # A light binary's phase fixes its chirp mass, and a heavy one's its ringdown.
    ringing = points.copy()
    ringing[:, CHIRP_MASS] += np.log(template.ringdown_frequency(points) / metric.ringdown)
    both = np.vstack([points, ringing])
    offsets = harmonics.dominant(both, metric.knots)[1] - harmonics.dominant(start, metric.knots)[1]
    offsets = metric.held(both, offsets)
    losses = ((offsets @ metric.gram.real) * offsets).sum(axis=-1).reshape(2, -1)
    points = np.where((losses[0] < losses[1])[:, None], points, ringing)
    points[::3] = in_phase(metric, prior, points[::3], start, 0, ALONG_RIDGE)[0]
    points = in_phase(metric, prior, points, start, 0, [CHIRP_MASS, TIME], rounds=2)[0]
    slopes = metric.linearise(points, [CHIRP_MASS, TIME])[1].imag
    fisher = slopes @ metric.gram.real @ slopes.swapaxes(1, 2)
    follows = -fisher[:, 0, 1] / (fisher[:, 1, 1] + 1e-30)
    width = np.abs(fisher[:, 0, 0] + follows * fisher[:, 0, 1]) + metric.reach[0] ** -2
    steps = SCATTER * (2 * fractions[:, 2] - 1) ** 3 * np.sqrt(metric.squared_snr / width)
    points[:, [CHIRP_MASS, TIME]] += steps.clip(-0.3, 0.3)[:, None] * np.column_stack(
        [steps**0, follows]
    )
    points = prior.clip(points)

    own = templates(points, nodes) * taper
    own = own * (coherent.squared_snrs(own)[:, None] ** -0.5).astype(coherent.inverse_psd.dtype)
    weights = squared(own[0]) * coherent.total_inverse_psd
    bandwidth = np.sqrt(np.cov(nodes.frequencies, aweights=weights + 1e-30, ddof=0))
    lags = np.arange(-12, 13) / (4 * np.pi * bandwidth + 1 / prior.region.time_scale)
    advances = phasor(np.outer(nodes.frequencies, -2 * np.pi * lags))
    fits = squared((own.conj() * coherent.overwhitened) @ advances)
    points[:, TIME] += lags[fits.argmax(axis=-1)]
    heights = fits.max(axis=-1) / 2 + prior.ln_density(points[:, :TILT])
    # The best in each range of spin, mass ratio and lag, so that no peak takes every start.
    cells = np.floor(points[:, SPIN] / 0.25) + 10 * np.floor(points[:, RATIO] / 0.9)
    cells += 100 * np.rint((fits.argmax(axis=-1) - len(lags) // 2) / 8)
    order = np.argsort(-heights)
    firsts = np.sort(np.unique(cells[order], return_index=True)[1])
    return prior.clip(points[order[firsts[:STARTS]]])
