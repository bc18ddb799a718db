"""Starts for a burst: each detector's own transients, and wavelets that coincide."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bbhtool.arrays import squared
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.pursuit import Pursuit
from bbhtool.inference.sky.subspace import lag_series
from bbhtool.inference.source import SourceResponse
from bbhtool.inference.wave import Setting
from bbhtool.models import wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.series import Array, Interval

JOINED = 3.5  # in the wavelets' own sizes
PEAKS = 40  # of each detector, tried against the others


@dataclass(frozen=True, eq=False)
class BurstStart:
    row: int  # the detector in which it was seen
    wavelets: Array
    waveform: Array  # there, on the likelihood's frequencies
    span: Interval
    energy: float

    @property
    def ln_band(self) -> Interval:
        centres, reach = (
            self.wavelets[:, wavelets.FREQUENCY],
            0.15 + 1.5 * np.exp(self.wavelets[:, wavelets.WIDTH]),
        )
        return float((centres - reach).min()), float((centres + reach).max())

    def seen_through(self, response: SourceResponse) -> Array:
        """Its wavelets at the source's own time."""
        return wavelets.delayed(self.wavelets, -response.delays[self.row])


def transients(fitter: GlitchFitter, glitches: Glitches) -> list[BurstStart]:
    """Each clump of glitches' wavelets near the time given, that with the loudest wavelet first."""
    found = []
    for row, fit in enumerate(glitches):
        count, labels = connected_components(
            wavelets.distances(fit.wavelets, fit.wavelets) < JOINED
        )
        for rows in (labels == label for label in range(count)):
            if fitter.near(fit)[rows].any():
                waveform = fit.amplitudes[0, rows] @ fit.basis[rows] * fitter.colours[row]
                spans = wavelets.spans(fit.wavelets[rows], fitter.region.band[0], 1.5)
                span = float(spans.min()), float(spans.max())
                energy = float(squared(waveform) @ fitter.data.power[row])
                found.append(BurstStart(row, fit.wavelets[rows], waveform, span, energy))
    return sorted(found, key=lambda start: -start.wavelets[:, wavelets.VARIANCE].max())


def without(fitter: GlitchFitter, glitches: Glitches, starts: list[BurstStart]) -> Glitches:
    """The glitches that are left once these are handed to the wave."""
    found = list(glitches)
    for row in {start.row for start in starts}:
        gone = np.vstack([start.wavelets for start in starts if start.row == row])
        found[row] = found[row][~np.isin(found[row].wavelets[:, 0], gone[:, 0])]
    return tuple(found)


def coinciding(start: BurstStart, others: list[BurstStart], margin: float) -> list[BurstStart]:
    """Those that share its times, to within `margin`, and its frequencies."""
    first, last = start.span[0] - margin, start.span[1] + margin
    low, high = start.ln_band
    return [
        one
        for one in others
        if one.span[0] < last
        and one.span[1] > first
        and one.ln_band[0] < high
        and one.ln_band[1] > low
    ]


def coincident_wavelet(
    setting: Setting, fitter: GlitchFitter, glitches: Glitches, prior: BurstPrior
) -> BurstStart:
    """The best single wavelet in what the glitches leave, too weak for any one detector."""
    _, row, wavelet = max(_ranked(setting, fitter, glitches, prior), key=lambda one: one[0])
    waveform = wavelets.spectra(wavelet, fitter.data.frequencies)
    energy = 3 * float(np.exp(wavelet[wavelets.VARIANCE]))
    waveform *= np.sqrt(energy / fitter.data.alone(row).energies(waveform))
    return BurstStart(row, wavelet[None], waveform, (wavelet[wavelets.TIME],) * 2, energy)


def _ranked(
    setting: Setting, fitter: GlitchFitter, glitches: Glitches, prior: BurstPrior
) -> Iterator[tuple[float, int, Array]]:
    data = fitter.absorb(glitches)[0].crop(setting.region.padded(prior.times))
    for row in range(len(data)):
        pursuit = Pursuit(data.alone(row), prior)
        peaks, ranks = (one[:PEAKS] for one in pursuit.peaks(pursuit.prune(wavelets.NONE)))
        basis = wavelets.spectra(peaks, data.frequencies)
        for other in range(len(data)):
            if setting.network and other != row:
                reach = setting.network.light_times[row, other]
                series = lag_series(basis.conj() * data.matched[other], data.frequencies, reach, 0)[
                    1
                ]
                loudest = squared(series).max(axis=-1) / data.alone(other).energies(basis)
                ranks = ranks + np.maximum(loudest - 4, loudest / 4) / 2
        yield float(ranks.max()), row, peaks[ranks.argmax()]
