"""The posterior of a burst: sampled wavelets, the faint ones around them, and the sky."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import phasor, squared
from bbhtool.detectors.geometry import Direction
from bbhtool.gaussian import correlate
from bbhtool.inference.burst.chains import Chains
from bbhtool.inference.burst.skies import locate
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.pursuit import WaveletFit
from bbhtool.inference.sky.posterior import Skies, SkyPosterior, SkyPrior
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting
from bbhtool.models import faint, wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.models.wavelets import FREQUENCY, TIME, VARIANCE
from bbhtool.probability import bulk, complex_normal, ln_sum, resample
from bbhtool.series import Array, Interval

CHAINS, STEPS, MOST_RUNS = 24, 240, 2
ENOUGH = 36
WEAK = 0.0  # ln Z under which there is no wave to measure, and a short run will do
SHAPES, SKY_SHAPES, FAINT_SKY_SHAPES = 36, 24, 6
FAINT_PER_WAVELET, FAINT_RANGE = 10, (20, 36)
STRAYS = 0.3
HEADROOM = 1.3  # in frequency: for a wavelet to move up, and again for its tail


@dataclass(frozen=True)
class _Shape:
    """One sample of the wavelets, with the faint ones last."""

    wavelets: Array
    fitted: int
    basis: Array
    grams: Array  # (detector, wavelet, wavelet)
    energies: Array  # (detector, wavelet)


class BurstPosterior:
    """A `WavePosterior`."""

    def __init__(
        self,
        setting: Setting,
        prior: BurstPrior,
        sky_prior: SkyPrior,
        data: NetworkLikelihood,
        response: SourceResponse,
        fit: WaveletFit,
        sky: SkyPosterior | None,
    ) -> None:
        self.setting, self.sky_prior, self.response = setting, sky_prior, response
        self.fit, self.given_sky = fit, sky
        self.rng, region = setting.rng, setting.region
        spans = wavelets.spans(fit.wavelets, region.band[0], 2.0)
        start, end = region.padded((float(spans.min()), float(spans.max())), 1.5)
        start, end = region.padded((start, end), 2 + (end - start) / region.tolerance / 4)
        start = max(start, region.limits[0] - region.tolerance)
        frequencies = np.exp(fit.wavelets[:, FREQUENCY])
        top = HEADROOM**2 * max(frequencies.max(), self._highest(data, fit))
        self.data = data.crop((start, end), top)
        self.extent: tuple[Interval, Interval] = (
            region.padded((start, end), 1),
            (region.band[0], min(1.2 * top, region.band[1])),
        )
        inner = (
            max(prior.times[0], start + region.tolerance / 2),
            min(prior.times[1], end - region.tolerance / 2),
        )
        times = fit.wavelets[:, TIME]
        inner = min(inner[0], times.min()), max(inner[1], times.max())
        self.prior = replace(prior, times=inner, highest=top / HEADROOM)

        stream = self.data.collapse(response, sky_prior.waveforms)
        chains = Chains(stream, self.prior, [fit.wavelets] * CHAINS, self.rng)
        weak = fit.ln_evidence < WEAK
        for run in range(1 if weak else MOST_RUNS):
            states, self.effective_samples = chains.run(STEPS // 8 if weak else STEPS * (1 + run))
            if self.converged:
                break
        count = SHAPES // 4 if weak else SHAPES
        self.shapes = [
            self._with_faint(states[row]) for row in self.rng.permutation(len(states))[:count]
        ]
        ln_weights = self.ln_level_evidences + faint.ln_level_prior(fit.ln_evidence)
        self.levels = faint.LEVELS[resample(ln_weights, count, self.rng)]

    def _highest(self, data: NetworkLikelihood, fit: WaveletFit) -> float:
        spread = squared(fit.amplitudes @ wavelets.spectra(fit.wavelets, data.frequencies))
        spread = spread.sum(axis=0) * (squared(self.response.gains[:, 0]) @ data.power)
        return bulk(data.frequencies, spread, min(0.01, 0.5 / max(spread.sum(), 1)))[1]

    @property
    def converged(self) -> bool:
        return self.effective_samples >= ENOUGH

    def _with_faint(self, state: Array) -> _Shape:
        data, fitted = self.data, len(state)
        count = int(np.clip(FAINT_PER_WAVELET * fitted, *FAINT_RANGE))
        both = np.vstack([state, faint.draw(state, count, STRAYS, self.prior, self.rng)])
        basis = wavelets.spectra(both, data.frequencies).astype(data.matched.dtype, copy=False)
        squares = squared(basis)
        energies = data.power @ squares.T
        # Variances are in SNR², which would make a wavelet huge where the detectors are deaf.
        heard = energies.sum(axis=0) / (squares.sum(axis=-1) + 1e-30) + 1e-30
        both[fitted:, VARIANCE] += np.minimum(np.log(heard[fitted:] / heard[:fitted].mean()) / 2, 0)
        return _Shape(both, fitted, basis, data.unabsorbed_grams(basis), energies)

    def _equations(
        self, shape: _Shape, response: SourceResponse, waveforms: int, levels: Array
    ) -> tuple[Array, Array, Array]:
        """G, b, and A for each of `levels`. Faint wavelets always have both polarizations."""
        gains = response.gains[:, : 2 if len(self.data) > 1 else 1]
        size = gains.shape[1] * len(shape.wavelets)
        products = gains.conj()[:, :, None] * gains[:, None]
        gram = np.tensordot(products, shape.grams, (0, 0)).swapaxes(1, 2).reshape(size, size)
        back, owners = self.data.shifts(-response.delays), self.data.owners
        heard = correlate(shape.basis, self.data.matched * back)
        lost = correlate(shape.basis, self.data.absorbed * back[owners])
        lost = (gains.conj().T[:, None, owners] * lost).reshape(size, len(owners))
        gram = gram - lost @ lost.conj().T
        used = squared(gains[:, :waveforms]).sum(axis=-1)
        variances = np.exp(shape.wavelets[:, VARIANCE]) / (used @ shape.energies + 1e-30)
        is_faint = np.arange(len(variances)) >= shape.fitted
        first = variances * np.where(is_faint, levels[:, None], 1)
        second = first * (is_faint | (waveforms > 1))
        return gram, (heard @ gains.conj()).T.ravel(), np.hstack([first, second])[:, :size]

    @cached_property
    def ln_level_evidences(self) -> Array:
        ln_evidences = []
        for shape in self.shapes[:12]:
            gram, projections, variances = self._equations(
                shape, self.response, self.sky_prior.waveforms, faint.LEVELS
            )
            found = gaussian.ln_evidence(gram, np.tile(projections, (len(variances), 1)), variances)
            ln_evidences.append(found - found[0])
        return ln_sum(np.array(ln_evidences), 0)

    def _amplitudes(
        self, index: int, response: SourceResponse, waveforms: int, count: int
    ) -> Array:
        """The mean and `count` draws (1 + count, waveform, wavelet) for one shape."""
        shape = self.shapes[index]
        gram, projections, variances = self._equations(
            shape, response, waveforms, self.levels[index : index + 1]
        )
        root = gaussian.posterior_root(gram, variances[0])[0]
        units = np.vstack([np.zeros(len(root)), complex_normal(self.rng, count, len(root))])
        found = ((projections @ root.conj() + units) @ root.T).reshape(
            count + 1, -1, len(shape.wavelets)
        )
        return np.pad(found, ((0, 0), (0, 2 - found.shape[1]), (0, 0))).astype(np.complex64)

    @cached_property
    def skies(self) -> Skies:
        if self.given_sky is not None:
            return [(self.given_sky, 1.0)]
        fitted, others = [], []
        for shape, level in zip(self.shapes[:SKY_SHAPES], self.levels[:, None], strict=False):
            variances = self._equations(shape, self.response, self.sky_prior.waveforms, level)[2]
            rows = shape.basis * np.sqrt(variances[0, : len(shape.basis), None], dtype=np.float32)
            fitted.append(rows[: shape.fitted])
            others.append(rows[shape.fitted :])
        strong, weak = (
            np.concatenate(own) / np.float32(np.sqrt(len(own)))
            for own in (fitted, others[:FAINT_SKY_SHAPES])
        )
        best = self.fit.amplitudes[0] @ wavelets.spectra(self.fit.wavelets, self.data.frequencies)
        found = self.fit.ln_evidence >= WEAK
        return locate(self.sky_prior, self.data, self.response, best, strong, weak, found)

    def draw(
        self, count: int, frequencies: Array, toward: Direction | None = None
    ) -> tuple[Array, Array, Array]:
        shapes = min(len(self.shapes), count if toward is None else max(count // 8, 1))
        chosen = resample(np.log([weight for _, weight in self.skies]), shapes, self.rng)
        parts, waveforms = [], []
        for index, own in zip(*np.unique(chosen, return_counts=True), strict=True):
            sky = self.skies[index][0]
            parts.append(
                sky.draw_toward(toward, own, self.rng) if toward else sky.draw(own, self.rng)
            )
            waveforms += [sky.prior.waveforms] * own
        responses = SourceResponse.join(parts)
        seen = responses if toward is None else responses.at_centre(toward.psi)
        mean = np.zeros((seen.gains.shape[1], len(frequencies)), complex)
        draws = np.empty((count, *mean.shape), np.complex64)
        for row in range(shapes):
            slots = draws[row::shapes]
            mixing = seen.gains[row].astype(np.complex64) @ self._amplitudes(
                row, responses[row], waveforms[row], len(slots)
            )
            basis = wavelets.spectra(self.shapes[row].wavelets, frequencies)
            spectra = (mixing.reshape(-1, len(basis)) @ basis).reshape(len(mixing), *mean.shape)
            spectra *= phasor(2 * np.pi * np.outer(seen.delays[row], frequencies))
            mean += spectra[0] / shapes
            slots[...] = spectra[1:]
        return mean, draws, seen.delays[np.arange(count) % shapes]
