"""The `chirp` prior, fitted from a start and sampled."""

from functools import cached_property

import numpy as np

from bbhtool.detectors.geometry import Direction
from bbhtool.inference.chirp.climb import climb
from bbhtool.inference.chirp.heterodyne import Heterodyne
from bbhtool.inference.chirp.likelihood import ChirpLikelihood
from bbhtool.inference.chirp.sampler import ChirpSampler
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky.posterior import Skies, SkyPosterior, SkyPrior
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting
from bbhtool.models.chirp import carrier, population, structure
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.probability import choose, ln_sum, resample
from bbhtool.series import Array, Interval

PILOT, ROUND = 240, 400  # samples
ENOUGH, MOST_ROUNDS = 200, 14
WEAK = 0.0  # ln Z under which there is no wave to measure, and a few rounds will do
MOVED = 3.0  # ln density over the reference's, at which a sample becomes the reference
MOST_REFERENCES = 4
NEGLIGIBLE_ENERGY = 0.1  # SNR²
SKY_DRAWS = 80


class ChirpFit:
    """A `WaveFit` that is its own `WavePosterior`."""

    def __init__(
        self, setting: Setting, data: NetworkLikelihood, start: Array, response: SourceResponse
    ) -> None:
        self.setting, self.data, self.prior = setting, data, ChirpPrior(setting.region)
        self.sky_prior = SkyPrior(setting.network, setting.direction, population.BINARY_SHARE)
        heterodyne = Heterodyne(data, setting.region, self.prior.clip(start), response, 5)
        self.peaks, heights, energies = climb(heterodyne, self.prior, 5)
        self.best, self.energy = self.peaks[heights.argmax()], max(energies[heights.argmax()], 20)
        self._settle(heterodyne, heterodyne.carriers(self.best)[0])

    def _settle(self, old: Heterodyne, waveform: Array) -> None:
        """Locate this `waveform` on the old nodes, and sample around the best carrier."""
        setting, region = self.setting, self.setting.region
        span, band = old.extent(0.003)
        cropped = self.data.crop(region.padded(span), band[1])
        waveform = old.expand(waveform[None], cropped.frequencies, np.zeros(1))
        waveform *= np.sqrt(self.energy / 2 / cropped.collapse(old.response).energies(waveform))
        rough = self.sky_prior.of_fit(cropped, waveform, old.response)
        cosines = structure.cosines_for(np.sqrt(self.energy))
        self.heterodyne = Heterodyne(self.data, region, self.best, rough.best(), cosines)
        self.likelihood = ChirpLikelihood(self.heterodyne, cosines, self.energy)
        self.sampler = ChirpSampler(self.likelihood, self.prior, rough, setting.rng)
        self.sampler.start(self.peaks, PILOT)

    @property
    def ln_evidence(self) -> float:
        return self.sampler.ln_evidence

    @property
    def effective_samples(self) -> float:
        return self.sampler.effective_samples

    @property
    def converged(self) -> bool:
        return self.effective_samples >= ENOUGH

    @property
    def response(self) -> SourceResponse:
        return self.heterodyne.response

    @property
    def chirp_mass(self) -> float:
        """Of the best carrier, in M☉."""
        return float(np.exp(self.best[carrier.CHIRP_MASS]))

    @property
    def is_strained(self) -> bool:
        """Whether the fit leans on strong modulation, as it does when the carrier is wrong."""
        kinds = self.sampler.component_shares().reshape(-1, structure.LEVELS).sum(axis=-1)
        return bool(kinds[list(structure.STRAINED)].sum() > 0.5)

    @property
    def signal(self) -> Array:
        means, _, responses = self._waveforms(24)
        mean = self._seen(means, responses).mean(axis=0)
        return self.heterodyne.expand(mean, self.data.frequencies, self.response.delays)

    def refit(self, data: NetworkLikelihood) -> "ChirpFit":
        return ChirpFit(self.setting, data, self.samples(1)[0], self.response)

    def posterior(self) -> "ChirpFit":
        references, rounds = 1, 0
        while not self.converged and rounds < (MOST_ROUNDS if self.ln_evidence > WEAK else 1):
            sampler = self.sampler
            heights = ln_sum(sampler.ln_components, -1) + self.prior.ln_density(sampler.parameters)
            if heights.max() > sampler.ln_reference + MOVED and references < MOST_REFERENCES:
                references += 1
                self.peaks = sampler.parameters[np.argsort(-heights)[:20]]
                self.best = self.peaks[0]
                self._settle(self.heterodyne, self._waveforms(16)[0][:, 0].mean(axis=0))
            else:
                rounds += 1
                sampler.extend(ROUND)
        return self

    def samples(self, count: int) -> Array:
        """Carriers from the posterior."""
        return self.sampler.parameters[resample(self.sampler.ln_weights, count, self.setting.rng)]

    def readings(self, count: int) -> Array:
        """The binary's total mass in M☉ and ringdown frequency in Hz (sample, 2)."""
        sampler, rng = self.sampler, self.setting.rng
        rows = resample(sampler.ln_weights, count, rng)
        kinds = choose(sampler.ln_components[rows], rng) // structure.LEVELS
        return structure.draw_readings(sampler.parameters[rows], kinds, rng)

    @property
    def extent(self) -> tuple[Interval, Interval]:
        return self.heterodyne.extent(min(1e-3, NEGLIGIBLE_ENERGY / self.energy))

    @cached_property
    def sky(self) -> SkyPosterior:
        span, band = self.heterodyne.extent(0.002)
        cropped = self.data.crop(self.setting.region.padded(span), band[1])
        draws = self._waveforms(SKY_DRAWS)[1]
        draws = self.heterodyne.expand(draws, cropped.frequencies, np.zeros(2))
        return self.sky_prior.of_draws(cropped, draws, self.response)

    @property
    def skies(self) -> Skies:
        return [(self.sky, 1.0)]

    def draw(
        self, count: int, frequencies: Array, toward: Direction | None = None
    ) -> tuple[Array, Array, Array]:
        means, draws, responses = self._waveforms(count, toward)
        delays = self.response.delays
        if toward is not None:
            responses = responses.at_centre(toward.psi)
            delays = responses.delays[0]
        means, draws = (self._seen(one, responses, delays) for one in (means, draws))
        both = np.concatenate([means.mean(axis=0)[None], draws])
        spectra = self.heterodyne.expand(both, frequencies, delays)
        return spectra[0], spectra[1:], responses.delays

    def _waveforms(
        self, count: int, toward: Direction | None = None
    ) -> tuple[Array, Array, SourceResponse]:
        sampler, rng = self.sampler, self.setting.rng
        rows = resample(sampler.ln_weights, count, rng)
        parameters = sampler.parameters[rows]
        responses = (
            sampler.responses[rows] if toward is None else self.sky.draw_toward(toward, count, rng)
        )
        found = self.likelihood.project(parameters, responses)
        return *self.likelihood.waveforms(parameters, found, rng), responses

    def _seen(
        self, waveforms: Array, responses: SourceResponse, delays: Array | None = None
    ) -> Array:
        """In each row of the responses, on the nodes, less these `delays`."""
        delays = self.response.delays if delays is None else delays
        shifts = self.heterodyne.data.shifts(responses.delays - delays)
        return responses.gains.astype(waveforms.dtype) @ waveforms * shifts
