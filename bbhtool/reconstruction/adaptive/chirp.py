"""The `chirp` prior: a carrier times a free, slowly varying complex modulation.

The modulation is a sum of cosines in the fraction of SNR² accumulated, and its amplitudes
integrate out exactly. At a fixed ringdown frequency the carrier's phase is linear in its other
parameters, so their posterior is nearly Gaussian. A scan of such Gaussians is the proposal for
importance sampling, which gives the evidence and the posterior's shapes.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bbhtool.reconstruction import solver
from bbhtool.reconstruction.adaptive import carrier, harmonics
from bbhtool.reconstruction.adaptive.fit import (
    Shape,
    ln_logistic,
    ln_student,
    ln_sum,
    resample,
    score,
)
from bbhtool.reconstruction.adaptive.modulation import Modulation
from bbhtool.reconstruction.adaptive.region import Region
from bbhtool.reconstruction.adaptive.streams import Stream, amplitude_variances, phasor
from bbhtool.series import Array, Interval

# The modulation's first term over the carrier; term j has 1/j of that. Each is equally likely.
WIDTHS = np.geomspace(0.04, 0.3, 6)
MOST_TERMS = 40
# The carrier's SNR² in each quadrature: logistic in the logarithm, with the SNR^-4 tail of
# sources that fill space.
TYPICAL_VARIANCE, VARIANCE_SCATTER = 40.0, 2 / 3

SCAN_POINTS = 17
SAMPLES = 1000
PROPOSAL_TAILS = 5.0


def basis(parameters: Array, modulation: Modulation, frequencies: Array) -> Array:
    return spectrum(parameters, frequencies) * modulation.at(frequencies)


def spectrum(parameters: Array, frequencies: Array) -> Array:
    size = carrier.amplitude(parameters[..., carrier.RINGDOWN], frequencies)
    return size * phasor(carrier.phase(parameters, frequencies))


def bare_shape(parameters: Array, energy: float) -> Shape:
    """A carrier with no modulation."""
    return Shape(partial(spectrum, parameters[None]), np.array([max(energy / 2, 1.0)]))


class Likelihood:
    """The evidence for carriers near a reference.

    Divided by the reference, such carriers vary slowly with frequency, so the data is summed
    into a few hundred bins once.
    """

    def __init__(self, stream: Stream, reference: Array, energy: float, region: Region) -> None:
        self.source = stream
        frequencies, power = stream.frequencies, stream.total_power
        self.reference, self.variance = reference, max(energy / 2, TYPICAL_VARIANCE / 4)
        held = np.cumsum(
            carrier.amplitude(reference[carrier.RINGDOWN], frequencies) ** 2 * power, dtype=float
        )
        snr = np.sqrt(2 * self.variance)
        self.modulation = Modulation(
            frequencies,
            held / held[-1],
            int(np.clip(snr / 4, 4, MOST_TERMS)),
            _onset(reference, frequencies, region),
        )
        count = int(min(32 + snr, 300))
        top = min(2 * carrier.CUT_OFF * np.exp(reference[carrier.RINGDOWN]), frequencies[-1])
        edges = [
            np.interp(np.linspace(0, held[-1], count), held, frequencies),
            np.geomspace(frequencies[0], top, count),
            np.linspace(frequencies[0], top, count),
        ]
        firsts = np.unique(np.searchsorted(frequencies[:-1], np.concatenate(edges)))
        slope = (frequencies / frequencies[0]) ** (-7 / 6)
        weight = slope**2 * (power + 1e-12 * power.max())
        total = np.add.reduceat(weight, firsts)
        nodes = np.add.reduceat(weight * frequencies, firsts) / total
        node_slope = (nodes / frequencies[0]) ** (-7 / 6)
        unwound = stream.matched[0] * slope * phasor(-carrier.phase(reference, frequencies))
        matched = np.add.reduceat(unwound, firsts) * phasor(carrier.phase(reference, nodes))
        self.stream = Stream(nodes, matched[None] / node_slope, total[None, None] / node_slope**2)
        self.cosines = self.modulation.at(nodes).astype(float)
        self.products = (self.cosines[:, None] * self.cosines).reshape(-1, len(nodes))

    def equations(
        self, parameters: Array, variance: Array | float, width: Array | float
    ) -> tuple[Array, Array, Array]:
        """`Stream.equations`, using that every element shares the carrier."""
        carriers = spectrum(parameters, self.stream.frequencies).astype(complex)
        weight = (carriers.real**2 + carriers.imag**2) * self.stream.total_power
        gram = (weight @ self.products.T).reshape(-1, *2 * [len(self.cosines)])
        projections = (carriers.conj() * self.stream.matched[0]) @ self.cosines.T
        return (
            gram,
            projections,
            amplitude_variances(gram, self.modulation.variances(variance, width), 1),
        )

    def ln_evidence(
        self, parameters: Array, variance: Array | float, width: Array | float
    ) -> Array:
        return solver.ln_evidence(*self.equations(parameters, variance, width))

    def by_width(self, parameters: Array) -> Array:
        """ln Z of one carrier, for each of `WIDTHS`."""
        return self.ln_evidence(np.tile(parameters, (len(WIDTHS), 1)), self.variance, WIDTHS)

    def shape(self, parameters: Array, variance: float, width: float) -> Shape:
        return Shape(
            partial(basis, parameters, self.modulation), self.modulation.variances(variance, width)
        )


@dataclass(frozen=True)
class Scan:
    """The best carrier at each of a row of ringdown frequencies, with Laplace's approximation."""

    likelihood: Likelihood
    parameters: Array
    precisions: Array  # of the three linear parameters
    ln_masses: Array
    width: float
    energy: float  # SNR² of the best carrier

    @property
    def best(self) -> Array:
        return self.parameters[self.ln_masses.argmax()]

    @property
    def best_shape(self) -> Shape:
        return self.likelihood.shape(self.best, self.likelihood.variance, self.width)


def scan(stream: Stream, start: Array, energy: float, region: Region, zooms: int) -> Scan:
    """Follow the carrier `start` over ringdown frequencies, narrowing to where the posterior is."""
    limits = np.log(region.ringdowns)
    low, high = np.clip(start[carrier.RINGDOWN] + np.array([-0.8, 0.8]), *limits)
    width = float(WIDTHS[2])
    for _ in range(zooms + 1):
        likelihood = Likelihood(stream, start, energy, region)
        ringdowns = np.linspace(low, high, SCAN_POINTS)
        result = _climb(likelihood, _imitate(likelihood, ringdowns), width, region)
        start, energy = result.best, result.energy
        width = float(
            np.exp(np.average(np.log(WIDTHS), weights=_shares(likelihood.by_width(start))))
        )
        kept = ringdowns[result.ln_masses > result.ln_masses.max() - 8]
        step = ringdowns[1] - ringdowns[0]
        if len(kept) > SCAN_POINTS // 2 and energy < 3 * likelihood.variance:
            break
        low, high = np.clip([kept[0] - 1.2 * step, kept[-1] + 1.2 * step], *limits)
    return result


def sample(
    found: Scan, region: Region, count: int, rng: np.random.Generator
) -> tuple[float, list[Shape]]:
    """Importance-sample the carrier, the modulation's width and the SNR: ln Z, and shapes."""
    likelihood, ringdowns = found.likelihood, found.parameters[:, carrier.RINGDOWN]
    step = ringdowns[1] - ringdowns[0]
    # Flattened, so that the proposal is wider than the posterior.
    shares = _shares(0.7 * found.ln_masses)
    rows = resample(np.log(shares), SAMPLES, rng)
    ringdown = ringdowns[rows] + step * rng.uniform(-0.5, 0.5, SAMPLES)
    parameters = _interpolate(found, ringdown)
    factors = np.linalg.cholesky(found.precisions)
    unit = 1.1 * rng.standard_t(PROPOSAL_TAILS, (SAMPLES, 3))
    parameters[:, carrier.SWEEP :] += np.einsum("sji,sj->si", np.linalg.inv(factors)[rows], unit)
    width_shares = _shares(0.7 * likelihood.by_width(found.best))
    widths = resample(np.log(width_shares), SAMPLES, rng)
    scatter = rng.logistic(0, 0.55, SAMPLES)
    ln_variance = np.log(likelihood.variance) + scatter
    ln_proposal = (
        np.log(shares[rows] / step * width_shares[widths])
        + ln_student(unit, 1.1, PROPOSAL_TAILS).sum(axis=-1)
        + np.log(np.einsum("sii->si", factors)).sum(axis=-1)[rows]
        + ln_logistic(scatter, 0.55)
    )
    ln_weights = (
        likelihood.ln_evidence(parameters, np.exp(ln_variance), WIDTHS[widths])
        + _ln_prior(parameters, region)
        + ln_logistic(ln_variance - np.log(TYPICAL_VARIANCE), VARIANCE_SCATTER)
        - np.log(len(WIDTHS))
        - ln_proposal
    )
    ln_gain, overtones = harmonics.weigh(
        likelihood.source, found.best_shape, found.best, likelihood.modulation, count, rng
    )
    variances = np.exp(ln_variance)
    shapes = [
        likelihood.shape(parameters[row], variances[row], WIDTHS[widths[row]]).plus(
            harmonics.shape(parameters[row], likelihood.modulation, variances[row], overtone)
        )
        for row, overtone in zip(resample(ln_weights, count, rng), overtones, strict=True)
    ]
    return float(ln_sum(ln_weights) - np.log(SAMPLES)) + ln_gain, shapes


def _onset(reference: Array, frequencies: Array, region: Region) -> Interval:
    peak = carrier.PEAK * np.exp(reference[carrier.RINGDOWN])
    trial = np.geomspace(min(frequencies[0], peak) / 2, peak, 200)
    arrivals = np.maximum.accumulate(carrier.arrival(reference, trial))
    earliest = min(region.limits[0] - reference[carrier.TIME], -1 / peak)
    low, high = np.interp(reference[carrier.TIME] + earliest * np.array([1, 0.85]), arrivals, trial)
    return float(low), float(max(high, 1.01 * low))


def _ln_prior(parameters: Array, region: Region) -> Array:
    """Uniform in the time of the peak and in ln(ringdown frequency)."""
    density = carrier.ln_prior(parameters)
    for column, (low, high) in [
        (carrier.RINGDOWN, np.log(region.ringdowns)),
        (carrier.TIME, region.merger_times),
    ]:
        inside = (parameters[:, column] >= low) & (parameters[:, column] <= high)
        density = np.where(inside, density - np.log(high - low), -np.inf)
    return density


def _shares(ln_weights: Array) -> Array:
    return np.maximum(np.exp(ln_weights - ln_sum(ln_weights)), 1e-300)


def _interpolate(found: Scan, ringdown: Array) -> Array:
    """The scan's ridge between its points, by the parabola through the nearest three."""
    ridge = found.parameters
    position = (ringdown - ridge[0, carrier.RINGDOWN]) / (ridge[1] - ridge[0])[carrier.RINGDOWN]
    row = np.clip(np.rint(position).astype(int), 1, len(ridge) - 2)
    x = (position - row)[:, None]
    before, middle, after = ridge[row - 1], ridge[row], ridge[row + 1]
    return middle + x * (after - before) / 2 + x**2 * (after - 2 * middle + before) / 2


def _imitate(likelihood: Likelihood, ringdowns: Array) -> Array:
    """For each ringdown frequency, a plausible carrier whose phase follows the reference's."""
    nodes, reference = likelihood.stream.frequencies, likelihood.reference
    parameters = carrier.typical(ringdowns)
    weights = likelihood.stream.total_power * carrier.amplitude(ringdowns, nodes)
    weights *= carrier.amplitude(reference[carrier.RINGDOWN], nodes)
    weights /= weights.sum(axis=-1, keepdims=True)
    terms = carrier.phase_terms(ringdowns, nodes)
    terms = terms - terms @ weights[..., None]
    weighed = terms * weights[:, None] * 2 * likelihood.variance
    gap = carrier.phase(reference, nodes) - carrier.phase(parameters, nodes)
    jacobian = carrier.prior_offsets(parameters)[1]
    curvature = weighed @ terms.swapaxes(1, 2) + jacobian.swapaxes(1, 2) @ jacobian
    parameters[:, carrier.SWEEP :] += np.linalg.solve(curvature, weighed @ gap[..., None])[..., 0]
    return parameters


def _climb(likelihood: Likelihood, parameters: Array, width: float, region: Region) -> Scan:
    """Fisher scoring on the linear parameters of every row at once."""
    stream, times = likelihood.stream, region.merger_times
    terms = carrier.phase_terms(parameters[:, carrier.RINGDOWN], stream.frequencies)
    time_precision = np.diag([0, 0, 12 / (times[1] - times[0]) ** 2])
    for _ in range(5):
        parameters[:, carrier.SWEEP] = np.clip(parameters[:, carrier.SWEEP], *carrier.SWEEP_RANGE)
        parameters[:, carrier.TIME] = np.clip(parameters[:, carrier.TIME], *times)
        evaluated = parameters.copy()
        equations = likelihood.equations(parameters, likelihood.variance, width)
        posterior = solver.solve(*equations)
        elements = spectrum(parameters, stream.frequencies)[:, None] * likelihood.cosines
        waveforms = posterior.mean[:, None] @ elements
        gradient, fisher = score(stream, elements, posterior, (-1j * terms * waveforms)[:, :, None])
        offsets, jacobian = carrier.prior_offsets(parameters)
        stiffness = (carrier.TAILS + 1) / (carrier.TAILS + offsets**2)
        pulled = jacobian.swapaxes(1, 2) * stiffness[:, None]
        precisions = fisher + pulled @ jacobian + time_precision
        change = np.linalg.solve(precisions, gradient[..., None] - pulled @ offsets[..., None])
        parameters[:, carrier.SWEEP :] += change[..., 0]
    ln_masses = (
        solver.ln_evidence(*equations)
        + carrier.ln_prior(evaluated)
        - np.linalg.slogdet(precisions)[1] / 2
    )
    best = ln_masses.argmax()
    energy = float((posterior.mean[best].conj() @ equations[1][best]).real)
    return Scan(likelihood, evaluated, precisions, ln_masses, width, energy)
