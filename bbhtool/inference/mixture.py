"""The priors' posteriors, mixed by their weights, as spectra of strain."""

import numpy as np

from bbhtool.arrays import smooth_step, squared
from bbhtool.data.layout import hull
from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.skymap import SkyMap
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.inference.evidence import Evidence
from bbhtool.inference.hypotheses import Fitter
from bbhtool.inference.sky.posterior import sky_map
from bbhtool.models.reconstruction import Sampling, Waveforms
from bbhtool.probability import bulk
from bbhtool.series import Array

SMALLEST_WEIGHT = 0.06  # a prior below this would move the estimate less than the sampling does
FADE = 0.85  # a wave fades to zero within this factor outside the frequencies that it fills
NEGLIGIBLE_ENERGY, NEGLIGIBLE_SHARE = 0.1, 1e-3  # of the SNR²


def negligible_share(energy: float) -> float:
    """The part of a signal of this SNR² that can be left out unnoticed."""
    return min(NEGLIGIBLE_SHARE, NEGLIGIBLE_ENERGY / max(energy, 1e-9))


class Mixture:
    """Draws lie on the shortest part of the segment's grid that holds them."""

    def __init__(self, found: Evidence, fitter: Fitter, segment: Segment, draws: int) -> None:
        self.segment, self.unit, self.rng = segment, fitter.data.unit, fitter.setting.rng
        usable = {name: one for name, one in found.candidates.items() if one.sample}
        top = max(found.weights[name] for name in usable)
        self.best = next(one for name, one in usable.items() if found.weights[name] == top)
        # With no wave there is nothing to measure, and the best prior's guess will do.
        least = min(SMALLEST_WEIGHT, top) if found.detected else top
        kept = {name: one for name, one in usable.items() if found.weights[name] >= least}
        self.parts = [one.sample() for one in kept.values() if one.sample]
        self.weights = np.array([found.weights[name] for name in kept]) + 1e-300
        self.weights /= self.weights.sum()
        self.counts = np.maximum(np.diff(np.rint(np.cumsum([0, *self.weights]) * draws)), 1).astype(
            int
        )
        spans, bands = zip(*(one.extent for part in self.parts for one in part), strict=True)
        self.grid = segment.grid.around(fitter.region.padded(hull(*spans), 1.5))
        self.band, self.fade = hull(*bands), np.ones(0)

    @property
    def sampling(self) -> Sampling:
        """That of the prior with the most weight."""
        part = self.parts[int(self.weights.argmax())]
        return Sampling(
            min(one.effective_samples for one in part), all(one.converged for one in part)
        )

    @property
    def chirp(self) -> ChirpFit | None:
        """That of the prior with the most weight, if it has one."""
        first = self.parts[int(self.weights.argmax())][0]
        return first if isinstance(first, ChirpFit) else None

    def sky_map(self) -> SkyMap:
        skies = [
            (sky, weight * share)
            for part, weight in zip(self.parts, self.weights, strict=True)
            for sky, share in part[0].skies
        ]
        return sky_map([sky for sky, _ in skies], np.array([weight for _, weight in skies]))

    def waveforms(self, toward: Direction | None = None) -> tuple[Waveforms, Array]:
        """In the detectors, and then h+ and hx for a source `toward`. Also each draw's delays."""
        grid = self.grid
        inside = slice(*np.searchsorted(grid.frequencies, [FADE * self.band[0], self.band[1]]))
        frequencies = grid.frequencies[inside]
        mean, draws, delays = 0.0, [], []
        for part, weight, count in zip(self.parts, self.weights, self.counts, strict=True):
            means, drawn, delayed = zip(
                *(one.draw(count, frequencies, toward) for one in part), strict=True
            )
            mean += weight * sum(means)
            draws.append(sum(drawn[1:], drawn[0]))
            delays.append(delayed[0])
        mixed = (
            np.concatenate(draws)[self.rng.permutation(self.counts.sum())]
            if len(draws) > 1
            else draws[0]
        )
        if toward is None:
            self.fade = self._fade(frequencies, mixed, self.segment.weight_on(grid)[:, inside])
        spectra = np.zeros((len(mixed), mixed.shape[1], len(grid.frequencies)), np.complex64)
        np.multiply(mixed, (self.fade * self.unit).astype(np.float32), out=spectra[..., inside])
        estimate = np.zeros(spectra.shape[1:], complex)
        estimate[:, inside] = mean * self.fade * self.unit
        estimate = self.segment.grid.from_part(estimate, grid)
        return Waveforms(estimate, spectra, grid), np.concatenate(delays)

    def _fade(self, frequencies: Array, draws: Array, weight: Array) -> Array:
        """Below the frequencies that hold SNR a wave is a guess, and yet would fill the strain."""
        spread = (squared(draws[:32]).mean(axis=0) * (weight * self.unit) ** 2).sum(axis=0) + 1e-300
        low = bulk(frequencies, spread, negligible_share(spread.sum()))[0]
        low = max(low, frequencies[0] / FADE)
        fade = smooth_step((frequencies / low - FADE) / (1 - FADE))
        return fade * smooth_step((1 - frequencies / frequencies[-1]) / 0.03)
