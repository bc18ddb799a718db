"""A prior of wavelets, fitted to the network: fit at one response, locate, and fit again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bbhtool.inference.burst.posterior import BurstPosterior
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.pursuit import Pursuit, WaveletFit
from bbhtool.inference.sky.posterior import SkyPosterior, SkyPrior
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting
from bbhtool.models import burst, wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.series import Array

MOST_ROUNDS = 3
REFIT_GAIN = 1.5  # in ln Z


@dataclass(frozen=True)
class BurstFit:
    """A `WaveFit`. Its evidence is Laplace's at one response, times the sky's integral."""

    setting: Setting
    prior: BurstPrior
    data: NetworkLikelihood
    cropped: NetworkLikelihood
    response: SourceResponse
    fit: WaveletFit

    @classmethod
    def at(
        cls,
        setting: Setting,
        prior: BurstPrior,
        data: NetworkLikelihood,
        response: SourceResponse,
        start: Array,
        waveforms: int = 1,
    ) -> "BurstFit":
        """With the response held fixed."""
        cropped = data.crop(setting.region.padded(prior.times))
        fit = Pursuit(cropped.collapse(response, waveforms), prior).run(start)
        return cls(setting, prior, data, cropped, response, fit)

    @property
    def waveforms(self) -> int:
        return len(self.fit.amplitudes)

    def sky_prior(self, waveforms: int) -> SkyPrior:
        return SkyPrior(self.setting.network, self.setting.direction, burst.BINARY_SHARE, waveforms)

    def locate(self, waveforms: int) -> SkyPosterior:
        """These wavelets' rough sky posterior, as one waveform or as two."""
        fit = self.fit
        stream = self.cropped.collapse(self.response, waveforms)
        sizes = np.exp(fit.wavelets[:, wavelets.VARIANCE]) / stream.energies(fit.basis)
        elements = fit.basis * np.sqrt(sizes, dtype=np.float32)[:, None]
        elements = fit.waveform / np.float32(np.sqrt(2)) if waveforms == 1 else elements
        return self.sky_prior(waveforms).of_fit(self.cropped, elements, self.response)

    @cached_property
    def sky(self) -> SkyPosterior:
        return self.locate(self.waveforms)

    @property
    def ln_evidence(self) -> float:
        shares = (1 - burst.TWO_WAVEFORMS, burst.TWO_WAVEFORMS) if self.setting.network else (1,)
        return self.fit.ln_evidence + self.sky.ln_gain + float(np.log(shares[self.waveforms - 1]))

    @cached_property
    def signal(self) -> Array:
        waveforms = self.fit.amplitudes @ wavelets.spectra(self.fit.wavelets, self.data.frequencies)
        gains = self.response.gains[:, : self.waveforms].astype(waveforms.dtype)
        return gains @ waveforms * self.data.shifts(self.response.delays)

    def toward(self, sky: SkyPosterior) -> "BurstFit":
        """Fitted again at the peak of `sky`, with as many waveforms as that has."""
        response = sky.best()
        stream = self.cropped.collapse(response, sky.prior.waveforms)
        return replace(
            self, response=response, fit=Pursuit(stream, self.prior).run(self.fit.wavelets)
        )

    def settled(self) -> "BurstFit":
        """Once a better direction gains little."""
        found = self
        for _ in range(MOST_ROUNDS):
            if found.sky.ln_best < REFIT_GAIN:
                break
            found = found.toward(found.sky)
        return found

    def refit(self, data: NetworkLikelihood) -> "BurstFit":
        start = self.fit.wavelets
        return self.at(
            self.setting, self.prior, data, self.response, start, self.waveforms
        ).settled()

    def posterior(self, sky: SkyPosterior | None = None) -> BurstPosterior:
        """`sky` is the posterior of the responses, where a louder wave decides them."""
        prior = self.sky_prior(self.waveforms)
        return BurstPosterior(
            self.setting, self.prior, prior, self.data, self.response, self.fit, sky
        )
