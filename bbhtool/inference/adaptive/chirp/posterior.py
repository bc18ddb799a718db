"""The chirp's evidence and posterior, by importance sampling around the scan's ridge."""

from dataclasses import dataclass

import numpy as np

from bbhtool.inference.adaptive.chirp import carrier, harmonics
from bbhtool.inference.adaptive.chirp.likelihood import (
    TYPICAL_VARIANCE,
    VARIANCE_SCATTER,
    WIDTHS,
)
from bbhtool.inference.adaptive.chirp.scan import Scan
from bbhtool.inference.adaptive.fit import (
    Shape,
    ln_logistic,
    ln_student,
    ln_sum,
    resample,
    shares,
)
from bbhtool.inference.adaptive.region import Region
from bbhtool.series import Array

SAMPLES = 1000
# The proposal is wider than the posterior in every direction.
FLATTENING, WIDENING, PROPOSAL_TAILS, VARIANCE_PROPOSAL = 0.7, 1.1, 5.0, 0.55


@dataclass(frozen=True)
class Weighted:
    """Carriers, their SNR² in each quadrature, their modulation's width, and their weights."""

    parameters: Array
    variances: Array
    widths: Array
    ln_weights: Array

    @property
    def ln_evidence(self) -> float:
        return float(ln_sum(self.ln_weights) - np.log(len(self.ln_weights)))


def sample(
    found: Scan, region: Region, count: int, rng: np.random.Generator
) -> tuple[float, list[Shape]]:
    """ln Z and `count` shapes, overtones included."""
    likelihood, drawn = found.likelihood, importance_sample(found, region, rng)
    ln_gain, overtones = harmonics.weigh(
        likelihood.source, found.best_shape, found.best, likelihood.modulation, count, rng
    )
    shapes = []
    for row, overtone in zip(resample(drawn.ln_weights, count, rng), overtones, strict=True):
        parameters, variance = drawn.parameters[row], drawn.variances[row]
        main = likelihood.shape(parameters, variance, drawn.widths[row])
        shapes.append(
            main.plus(harmonics.shape(parameters, likelihood.modulation, variance, overtone))
        )
    return drawn.ln_evidence + ln_gain, shapes


def importance_sample(found: Scan, region: Region, rng: np.random.Generator) -> Weighted:
    likelihood, ringdowns = found.likelihood, found.parameters[:, carrier.RINGDOWN]
    step = ringdowns[1] - ringdowns[0]
    row_shares = shares(FLATTENING * found.ln_masses)
    rows = resample(np.log(row_shares), SAMPLES, rng)
    ringdown = ringdowns[rows] + step * rng.uniform(-0.5, 0.5, SAMPLES)
    parameters = _interpolate(found, ringdown)
    factors = np.linalg.cholesky(found.precisions)
    unit = WIDENING * rng.standard_t(PROPOSAL_TAILS, (SAMPLES, 3))
    parameters[:, carrier.SWEEP :] += np.einsum("sji,sj->si", np.linalg.inv(factors)[rows], unit)
    width_shares = shares(FLATTENING * likelihood.by_width(found.best))
    widths = resample(np.log(width_shares), SAMPLES, rng)
    scatter = rng.logistic(0, VARIANCE_PROPOSAL, SAMPLES)
    ln_variance = np.log(likelihood.variance) + scatter
    ln_proposal = (
        np.log(row_shares[rows] / step * width_shares[widths])
        + ln_student(unit, WIDENING, PROPOSAL_TAILS).sum(axis=-1)
        + np.log(np.einsum("sii->si", factors)).sum(axis=-1)[rows]
        + ln_logistic(scatter, VARIANCE_PROPOSAL)
    )
    ln_weights = (
        likelihood.ln_evidence(parameters, np.exp(ln_variance), WIDTHS[widths])
        + _ln_prior(parameters, region)
        + ln_logistic(ln_variance - np.log(TYPICAL_VARIANCE), VARIANCE_SCATTER)
        - np.log(len(WIDTHS))
        - ln_proposal
    )
    return Weighted(parameters, np.exp(ln_variance), WIDTHS[widths], ln_weights)


def _ln_prior(parameters: Array, region: Region) -> Array:
    """Uniform in the time of the peak and in ln(ringdown frequency)."""
    density = carrier.ln_prior(parameters)
    limits = {carrier.RINGDOWN: tuple(np.log(region.ringdowns)), carrier.TIME: region.merger_times}
    for column, (low, high) in limits.items():
        inside = (parameters[:, column] >= low) & (parameters[:, column] <= high)
        density = np.where(inside, density - np.log(high - low), -np.inf)
    return density


def _interpolate(found: Scan, ringdown: Array) -> Array:
    """The scan's ridge between its points, by the parabola through the nearest three."""
    ridge = found.parameters
    position = (ringdown - ridge[0, carrier.RINGDOWN]) / (ridge[1] - ridge[0])[carrier.RINGDOWN]
    row = np.clip(np.rint(position).astype(int), 1, len(ridge) - 2)
    x = (position - row)[:, None]
    before, middle, after = ridge[row - 1], ridge[row], ridge[row + 1]
    return middle + x * (after - before) / 2 + x**2 * (after - 2 * middle + before) / 2
