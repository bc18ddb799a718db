"""Find the ridge of the carrier's posterior.

At a fixed ringdown frequency the carrier's phase is linear in its other parameters, so their
posterior is nearly Gaussian. A row of such Gaussians covers the whole posterior.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool import gaussian
from bbhtool.inference.adaptive.chirp import carrier
from bbhtool.inference.adaptive.chirp.likelihood import WIDTHS, Likelihood, spectrum
from bbhtool.inference.adaptive.fit import (
    Shape,
    score,
    shares,
)
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.streams import Stream
from bbhtool.series import Array

SCAN_POINTS = 17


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
            np.exp(np.average(np.log(WIDTHS), weights=shares(likelihood.by_width(start))))
        )
        kept = ringdowns[result.ln_masses > result.ln_masses.max() - 8]
        step = ringdowns[1] - ringdowns[0]
        if len(kept) > SCAN_POINTS // 2 and energy < 3 * likelihood.variance:
            break
        low, high = np.clip([kept[0] - 1.2 * step, kept[-1] + 1.2 * step], *limits)
    return result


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
        posterior = gaussian.solve(*equations)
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
        gaussian.ln_evidence(*equations)
        + carrier.ln_prior(evaluated)
        - np.linalg.slogdet(precisions)[1] / 2
    )
    best = ln_masses.argmax()
    energy = float((posterior.mean[best].conj() @ equations[1][best]).real)
    return Scan(likelihood, evaluated, precisions, ln_masses, width, energy)
