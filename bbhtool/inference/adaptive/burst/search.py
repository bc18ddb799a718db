"""Search one stretch of data for a burst, fit it, and sample around the fit."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import fft

from bbhtool.inference.adaptive.burst import chirplets, pursuit
from bbhtool.inference.adaptive.burst.chains import Chains
from bbhtool.inference.adaptive.burst.cluster import ClusterPrior
from bbhtool.inference.adaptive.burst.dictionary import Dictionary
from bbhtool.inference.adaptive.burst.pursuit import Mode
from bbhtool.inference.adaptive.coincidence import Peak, coincident_peaks
from bbhtool.inference.adaptive.fit import Shape, bulk, resample
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.streams import Data, Stream, phasor
from bbhtool.models.response import Response
from bbhtool.series import Array

CHAINS = 24
STEPS = 360
HEADROOM = 1.3  # in frequency: for a wavelet to move up, and again for its tail


class BurstSearch:
    """Fits of wavelets to one stretch of data, whichever way it is collapsed."""

    def __init__(self, data: Data, region: Region) -> None:
        self.region = region
        self.full = data
        self.data = data.crop(region.padded(region.wavelet_times))
        band = float(data.frequencies[0]), float(data.frequencies[-1])
        self.prior = ClusterPrior(region, region.wavelet_times, band)
        self.dictionary = Dictionary(self.data.frequencies, self.prior)

    def on(self, data: Data) -> "BurstSearch":
        """The same search on other data with the same frequencies."""
        other = copy(self)
        other.full, other.data = data, data.crop(self.region.padded(self.region.wavelet_times))
        return other

    def loudest(self, light_times: Array, count: int) -> list[tuple[Array, Peak]]:
        """The best single wavelets in the network."""
        data, dictionary = self.data, self.dictionary
        energies = np.array(
            [dictionary.energies(*one) for one in zip(data.matched, data.power, strict=True)]
        )
        ln_prior = (
            dictionary.ln_shares[:, None] + self.prior.ln_root_time(dictionary.times)
        ).astype(np.float32)
        peaks = coincident_peaks(energies, dictionary.times, light_times, ln_prior, count)
        return [
            (dictionary.wavelet(peak.row, peak.time, peak.energy)[None], peak) for peak in peaks
        ]

    def pursue(
        self,
        response: Response,
        start: Array | None = None,
        tick: Callable[[float], None] | None = None,
    ) -> list[Mode]:
        stream = self.data.collapse(response)
        return pursuit.pursue(_in_precision(stream), self.prior, self.dictionary, start, tick)

    def sample(
        self,
        response: Response,
        modes: list[Mode],
        count: int,
        rng: np.random.Generator,
        tick: Callable[[float], None],
    ) -> list[Shape]:
        """Run chains from the modes, on the part of the data that the best of them reaches."""
        best = pursuit.best_of(modes)
        ln_evidences = np.array([mode.ln_evidence for mode in modes])
        starts = [modes[row].parameters for row in resample(0.5 * ln_evidences, CHAINS, rng)]
        data, prior = self._around(self.data.collapse(response), best, np.vstack(starts))
        stream = _in_precision(data.collapse(response))
        chains = Chains(stream, prior, starts, rng)
        states = chains.run(STEPS, -(-count // CHAINS), tick)
        return [chirplets.shape(states[row]) for row in rng.permutation(len(states))[:count]]

    def _around(self, stream: Stream, mode: Mode, wavelets: Array) -> tuple[Data, ClusterPrior]:
        """Fewer frequencies make each step of the chains cheaper."""
        whitened = mode.waveform * np.sqrt(np.einsum("ppf->pf", stream.power))
        missed = min(0.01, 0.5 / max(mode.energy, 1))
        highest = bulk(stream.frequencies, (np.abs(whitened) ** 2).sum(axis=0), missed)[1]
        top = HEADROOM**2 * max(highest, np.exp(wavelets[:, chirplets.FREQUENCY].max()))

        first = self.region.padded(self.prior.times)[0]
        envelope = np.abs(fft.ifft(whitened * phasor(-2 * np.pi * first * stream.frequencies))) ** 2
        times = first + np.linspace(0, 1 / stream.step, envelope.shape[-1], endpoint=False)
        reached = [*bulk(times, envelope.sum(axis=0), missed), *wavelets[:, chirplets.TIME]]
        start, end = self.region.padded((min(reached), max(reached)))
        edge = self.region.tolerance
        limits = max(self.prior.times[0], start + edge), min(self.prior.times[1], end - edge)

        is_shorter = (end - start) * stream.step < 1
        data = self.full.below(top).crop((start, end)) if is_shorter else self.data.below(top)
        return data, replace(self.prior, times=limits, highest=top / HEADROOM)


def _in_precision(stream: Stream) -> Stream:
    """Bound the signal's SNR² by the data's excess over noise."""
    power = stream.total_power
    seen = power > 1e-4 * power.max()
    energy = (np.abs(stream.matched[:, seen]) ** 2 / power[seen]).sum() - 2 * seen.sum()
    return stream.for_energy(float(energy))
