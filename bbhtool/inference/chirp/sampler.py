"""Sample the carrier and the sky together, by adaptive importance sampling.

Each round proposes carriers from Student kernels, which lie on the samples so far and have the
local Fisher matrix for their shape, and responses from the sky posterior of the best carrier.
Every sample is weighed against the mixture of all rounds' proposals (Cornuet, Marin, Mira and
Robert, arXiv:0907.1254).
"""

import math

import numpy as np

from bbhtool.inference.chirp.climb import Metric
from bbhtool.inference.chirp.likelihood import ChirpLikelihood
from bbhtool.inference.sky.posterior import SkyPosterior
from bbhtool.inference.source import SourceResponse
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.probability import effective_count, ln_sum, resample, shares
from bbhtool.series import Array

KERNELS = 40
FREEDOM = 5.0  # of Student's t
LN_STUDENT = (
    math.lgamma(FREEDOM / 2 + 2) - math.lgamma(FREEDOM / 2) - 2 * math.log(FREEDOM * math.pi)
)
FIRST_WIDTH, LATER_WIDTH = 1.2, 0.75  # of a kernel, over the Fisher matrix's
FEWEST_PARENTS = 12  # weights are tempered until this many samples count as the kernels' centres


class ChirpSampler:
    """`parameters`, `responses` and `ln_weights` hold the samples so far."""

    def __init__(
        self,
        likelihood: ChirpLikelihood,
        prior: ChirpPrior,
        sky: SkyPosterior,
        rng: np.random.Generator,
    ) -> None:
        self.likelihood, self.prior, self.sky, self.rng = likelihood, prior, sky, rng
        self.origin = likelihood.heterodyne.reference
        self.parameters, self.ln_components = np.empty((0, 4)), np.empty((0, len(likelihood.roots)))
        self.responses = sky.best().repeated(0)
        self.ln_targets, self.densities = np.empty(0), np.empty(0)
        self.forms, self.heights = np.empty((0, 25)), np.empty(0)

    @property
    def ln_weights(self) -> Array:
        return self.ln_targets - np.log(self.densities + 1e-300)

    @property
    def ln_evidence(self) -> float:
        return float(ln_sum(self.ln_weights))

    @property
    def effective_samples(self) -> float:
        return effective_count(self.ln_weights)

    def start(self, peaks: Array, count: int) -> None:
        """The first round, around these peaks."""
        likelihood, response = self.likelihood, self.likelihood.heterodyne.response
        found = likelihood.project(peaks, response.repeated(len(peaks)))
        ln_components = likelihood.ln_evidences(peaks, found)
        ln_heights = ln_sum(ln_components, -1) + self.prior.ln_density(peaks)
        self._set_metric(ln_components[ln_heights.argmax()])
        self.ln_reference = float(ln_heights.max())
        self._propose(peaks[resample(ln_heights / 2, KERNELS, self.rng)], FIRST_WIDTH, count)

    def extend(self, count: int) -> None:
        """A further round."""
        ln_weights = self.ln_weights
        self._set_metric(
            ln_sum(self.ln_components + (ln_weights - ln_sum(self.ln_components, -1))[:, None], 0)
        )
        for _ in range(8):
            if effective_count(ln_weights) < FEWEST_PARENTS:
                ln_weights = ln_weights * 0.7
        self._propose(self.parameters[resample(ln_weights, KERNELS, self.rng)], LATER_WIDTH, count)

    def component_shares(self) -> Array:
        """The posterior probability of each component of the mixture."""
        return shares(self.ln_weights) @ shares(self.ln_components)

    def _set_metric(self, ln_components: Array) -> None:
        likelihood = self.likelihood
        stream = likelihood.absorbing_stream(int(ln_components.argmax()))
        self.metric = Metric(likelihood.heterodyne, stream, likelihood.energy)

    def _propose(self, centres: Array, width: float, count: int) -> None:
        rng, each = self.rng, count // len(centres)
        precisions = self.metric.precisions(self.metric.linearise(centres)[1]) / width**2
        factors = np.linalg.cholesky(precisions)
        unit = rng.standard_normal((len(centres), 4, each))
        unit /= np.sqrt(rng.chisquare(FREEDOM, (len(centres), 1, each)) / FREEDOM)
        offsets = np.linalg.solve(factors.swapaxes(1, 2), unit).swapaxes(1, 2)
        parameters = (centres[:, None] + offsets).reshape(-1, 4)
        # Each kernel's quadratic form, as a row that multiplies the products of (1, parameters).
        frames = np.concatenate([(self.origin - centres)[:, None] @ factors, factors], axis=1)
        forms = (frames @ frames.swapaxes(1, 2)).reshape(-1, 25)
        heights = each * np.exp(LN_STUDENT) * np.einsum("cii->ci", factors).prod(axis=-1)
        self.densities = self.densities + self._density(self.parameters, forms, heights)
        self.forms, self.heights = np.vstack([self.forms, forms]), np.append(self.heights, heights)

        ln_priors = self.prior.ln_density(parameters)
        inside = ln_priors > min(-100, ln_priors.max() - 1)
        parameters, ln_priors = (
            self.prior.clip(parameters[inside]) if ln_priors.max() < -100 else parameters[inside],
            ln_priors[inside],
        )
        responses = self.sky.draw(len(parameters), rng)
        found = self.likelihood.project(parameters, responses)
        ln_components = self.likelihood.ln_evidences(parameters, found)
        ln_targets = ln_sum(ln_components, -1) + ln_priors - responses.ln_odds
        self.parameters = np.vstack([self.parameters, parameters])
        self.responses = SourceResponse.join([self.responses, responses])
        self.ln_components = np.vstack([self.ln_components, ln_components])
        self.ln_targets = np.append(self.ln_targets, ln_targets)
        self.densities = np.append(
            self.densities, self._density(parameters, self.forms, self.heights)
        )

    def _density(self, parameters: Array, forms: Array, heights: Array) -> Array:
        """The expected number of samples per unit volume, from these kernels."""
        points = np.column_stack([np.ones(len(parameters)), parameters - self.origin])
        distances = (points[:, :, None] * points[:, None, :]).reshape(-1, 25) @ forms.T
        fall = 1 / (1 + np.abs(distances) / FREEDOM)
        return ((fall * fall) ** 2 * np.sqrt(fall)) @ heights  # the power (FREEDOM + 4) / 2
