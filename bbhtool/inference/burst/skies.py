"""The sky posterior of a burst, as one waveform and as two.

Sampled waveforms hold the noise of the direction at which they were drawn, and would favour it.
So the waveform is integrated out under the prior that the sampled wavelets span.
"""

from dataclasses import replace

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky.posterior import FINE, Skies, SkyPosterior, SkyPrior
from bbhtool.inference.sky.subspace import MOST_ELEMENTS, MOST_SECOND, network_power, principal
from bbhtool.inference.source import SourceResponse
from bbhtool.models.burst import TWO_WAVEFORMS
from bbhtool.probability import shares
from bbhtool.series import Array

MOST_SHARED = 16  # elements that serve both of two waveforms
NEGLIGIBLE = 0.01


def locate(
    prior: SkyPrior,
    data: NetworkLikelihood,
    response: SourceResponse,
    best: Array,
    fitted: Array,
    faint: Array,
    found: bool,
) -> Skies:
    """`best` is the best fit's waveform. Σ row row† over `fitted` and `faint` is the covariance.

    A wave that was `found` as one waveform may still have two.
    """
    power, rows = network_power(data, response), np.concatenate([fitted, faint])
    if prior.waveforms > 1:
        shared = principal(rows, power, MOST_SHARED)
        return [(SkyPosterior(prior, data, *shared, 0, response, FINE), 1.0)]

    energy = float(squared(best) @ power) + 1e-30
    lead = (best / np.sqrt(energy)).astype(rows.dtype)
    (first, variances), (second, others) = (
        principal(own - np.outer(own @ (lead.conj() * power), lead), power, most)
        for own, most in ((rows, MOST_ELEMENTS), (faint, MOST_SECOND))
    )
    elements, variances = (
        np.vstack([lead, first, second]),
        np.r_[energy / 2 + 10, variances, others],
    )
    one = SkyPosterior(prior, data, elements, variances, len(second), response, FINE)
    if not found or prior.network is None:
        return [(one, 1.0)]

    shared = principal(rows, power, MOST_SHARED)
    two = SkyPosterior(replace(prior, waveforms=2), data, *shared, 0, response, FINE)
    # Both evidences start from the same elements, since the lead was fitted to this data.
    ln_one = float(gaussian.ln_evidence(*data.collapse(response).equations(*shared))) + one.ln_gain
    ln_evidences = np.array([ln_one, two.ln_start + two.ln_gain])
    weights = shares(ln_evidences + np.log([1 - TWO_WAVEFORMS, TWO_WAVEFORMS])).tolist()
    return [pair for pair in zip((one, two), weights, strict=True) if pair[1] > NEGLIGIBLE]
