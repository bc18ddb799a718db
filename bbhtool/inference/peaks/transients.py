"""Starts for a burst: each detector's own transients, and wavelets that coincide."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bbhtool.arrays import phasor, squared
from bbhtool.inference.glitches import Glitches, GlitchFitter
from bbhtool.inference.peaks.pursuit import Pursuit
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import FittedResponse
from bbhtool.models import wavelets
from bbhtool.series import Array, Interval

JOINED = 3.5  # in the wavelets' own sizes
PEAKS = 40  # of each detector, tried against the others


@dataclass(frozen=True, eq=False)
class Transient:
    row: int  # the detector in which it was seen
    wavelets: Array
    waveform: Array  # there, on the likelihood's frequencies
    span: Interval
    squared_snr: float

    @property
    def ln_band(self) -> Interval:
        centres = self.wavelets[:, wavelets.FREQUENCY]
        reach = 0.15 + 1.5 * np.exp(self.wavelets[:, wavelets.WIDTH])
        return float((centres - reach).min()), float((centres + reach).max())

    def seen_through(self, response: FittedResponse) -> Array:
        """Its wavelets at the wave's own time."""
        return wavelets.delayed(self.wavelets, -response.delays[self.row])


def transients(fitter: GlitchFitter, glitches: Glitches) -> list[Transient]:
    """Each clump of glitches' wavelets near the time given, that with the loudest wavelet first."""
    clumps = []
    for row, fit in enumerate(glitches):
        count, labels = connected_components(
            wavelets.distances(fit.wavelets, fit.wavelets) < JOINED
        )
        for rows in (labels == label for label in range(count)):
            if fitter.near(fit)[rows].any():
                waveform = fit.amplitudes[0, rows] @ fit.basis[rows] * fitter.colours[row]
                spans = wavelets.spans(fit.wavelets[rows], fitter.region.band[0], 1.5)
                span = float(spans.min()), float(spans.max())
                squared_snr = float(squared(waveform) @ fitter.data.inverse_psd[row])
                clumps.append(Transient(row, fit.wavelets[rows], waveform, span, squared_snr))
    return sorted(clumps, key=lambda clump: -clump.wavelets[:, wavelets.VARIANCE].max())


def without(glitches: Glitches, handed: list[Transient]) -> Glitches:
    """The glitches that are left once these are handed to the wave."""
    left = list(glitches)
    for row in {clump.row for clump in handed}:
        gone = np.vstack([clump.wavelets for clump in handed if clump.row == row])
        left[row] = left[row][~np.isin(left[row].wavelets[:, 0], gone[:, 0])]
    return tuple(left)


def coinciding(start: Transient, others: list[Transient], margin: float) -> list[Transient]:
    """Those that share its times, to within `margin`, and its frequencies."""
    first, last = start.span[0] - margin, start.span[1] + margin
    low, high = start.ln_band
    at_once = [other for other in others if other.span[0] < last and other.span[1] > first]
    return [other for other in at_once if other.ln_band[0] < high and other.ln_band[1] > low]


def any_coincide(fitter: GlitchFitter, glitches: Glitches) -> bool:
    """Whether two detectors have transients at once."""
    clumps, margin = transients(fitter, glitches), fitter.region.time_scale / 2
    return any(len({o.row for o in coinciding(clump, clumps, margin)}) > 1 for clump in clumps)


def coincident_wavelet(setting: Setting) -> Transient:
    """The best single wavelet in what the glitches leave, too weak for any one detector."""
    _, row, wavelet = max(_ranked(setting), key=lambda entry: entry[0])
    waveform = wavelets.spectra(wavelet, setting.data.frequencies)
    squared_snr = 3 * float(np.exp(wavelet[wavelets.VARIANCE]))
    waveform *= np.sqrt(squared_snr / setting.data.detector(row).squared_snrs(waveform))
    return Transient(row, wavelet[None], waveform, (wavelet[wavelets.TIME],) * 2, squared_snr)


def _ranked(setting: Setting) -> Iterator[tuple[float, int, Array]]:
    prior, network = setting.prior.burst(), setting.prior.network
    data = setting.given(setting.glitch_only)[0].crop(setting.region.padded(prior.times))
    for row in range(len(data)):
        pursuit = Pursuit(data.detector(row), prior)
        peaks, ranks = (own[:PEAKS] for own in pursuit.peaks(pursuit.prune(wavelets.NONE)))
        basis = wavelets.spectra(peaks, data.frequencies)
        for other in set(range(len(data))) - {row} if network else ():
            reach = network.light_times[row, other] if network else 0.0
            lags = np.linspace(-reach, reach, int(reach * data.frequencies[-1]) + 3)
            advances = phasor(np.outer(data.frequencies, -2 * np.pi * lags))
            series = (basis.conj() * data.overwhitened[other]) @ advances
            loudest = squared(series).max(axis=-1) / data.detector(other).squared_snrs(basis)
            ranks = ranks + np.maximum(loudest - 4, loudest / 4) / 2
        yield float(ranks.max()), row, peaks[ranks.argmax()]
