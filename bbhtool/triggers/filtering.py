"""The matched filter of a whole bank, fast enough to stream.

The complex SNR of a template h at time t is z = (h|d) + i (ih|d), with (h|h) = 1, so that |z|²
has a mean of 2 in noise. z holds only the template's own band. It is therefore computed from that
band alone, at a rate that may be far below the data's, and its peaks are interpolated.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache
from typing import Self

import numpy as np
from scipy import fft

from bbhtool.series import Array, Interval
from bbhtool.triggers.bank import BAND, RATE, Bank, moments, typical_weight
from bbhtool.triggers.conditioning import WhitenedBlock

SAMPLES_PER_BANDWIDTH = 6.0  # a peak half way between samples is then down by a quarter in |z|²
RATES = np.array([8, 16, 32, 64, 128, 192, 256, 384, 512])  # Hz
LIGHT_RATE = 384  # Hz: the most for a chirp, which loses little above that frequency
LANES = 4  # transforms run twice as fast in multiples of this number
BATCH = 1 << 16  # samples of z at once, which stay in the processor's cache
# A block is filtered in overlapping segments. Seconds in each, and those that the longest
# template and the whitening filter spoil at its start and its end.
SEGMENT, LEAD, TAIL = 32, 5, 1
DRIFT_WINDOW = 17  # seconds over which the variance of z is followed
DRIFT_CLIP = 6.0  # of |z|², so that a transient is not taken for a drift
DRIFT_DOUBT = 1.5  # standard errors of that variance which are put down to chance
_AROUND = np.array([[-1], [0], [1]])


@dataclass(frozen=True)
class Columns:
    """A table whose fields are arrays with the same first axis."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, tables: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(t, f.name) for t in tables]) for f in fields(cls)))


@dataclass(frozen=True)
class Peaks(Columns):
    """Maxima of |z| in time."""

    template: Array
    time: Array  # seconds from the start of the whitened block
    snr: Array  # z


@dataclass(frozen=True)
class _Group:
    """Templates whose z has one rate, each cut down to a band of that width."""

    rows: Array
    first: Array  # the frequency bin at which each one's band starts
    spectra: Array  # (template, bin)


class MatchedFilter:
    """A bank in one detector's noise, for pieces of whitened data `duration` seconds long."""

    def __init__(self, bank: Bank, data: WhitenedBlock, duration: int) -> None:
        self.bank, self.duration = bank, duration
        self.size = int(duration * RATE)
        self.frequencies = fft.rfftfreq(self.size, 1 / RATE)
        weight = data.weight(self.frequencies)
        scale = weight.max()  # single precision cannot hold the square of a weight
        self._weight = (weight / scale).astype(np.float32)
        self._groups = _groups(bank, duration)
        self._norm, self.frequency, self.bandwidth = np.zeros((3, len(bank)))
        self._rate, self._lowest = np.zeros((2, len(bank)))  # Hz: the width and start of a band
        self._place: dict[int, tuple[_Group, int]] = {}
        for group in self._groups:
            count, stride = group.spectra.shape[1], max(1, duration // 8)  # finer than the PSD
            weights = np.lib.stride_tricks.sliding_window_view(self._weight, count)[:, ::stride]
            power = (np.abs(group.spectra[:, ::stride]) * weights[group.first]) ** 2
            mean, spread = moments(power, self.frequencies[:count:stride].astype(np.float32))
            self._norm[group.rows] = np.sqrt(stride * power.sum(axis=1))
            self.frequency[group.rows] = mean + group.first / duration
            self.bandwidth[group.rows] = np.maximum(spread, 1 / duration)
            self._rate[group.rows], self._lowest[group.rows] = (
                count / duration,
                group.first / duration,
            )
            self._place |= {row: (group, index) for index, row in enumerate(group.rows.tolist())}
        # The SNR of each template at a fixed distance, up to a factor that all detectors share.
        self.sensitivity = self._norm * scale
        self._gain = np.divide(1, self._norm, out=np.zeros(len(bank)), where=self._norm > 1e-6)
        gain = self._gain.astype(np.float32)[:, None]
        self._conjugates = [group.spectra.conj() * gain[group.rows] for group in self._groups]

    def spectrum(self, sigmas: Array) -> Array:
        """The whitened spectrum of pieces along the last axis, with time zero at their start."""
        return (fft.rfft(sigmas) * np.sqrt(2 / self.size)).astype(np.complex64)

    def sigmas(self, spectrum: Array) -> Array:
        """The inverse of `spectrum`."""
        return fft.irfft(spectrum.astype(complex)) * np.sqrt(self.size / 2)

    def template(self, row: int, time: float) -> Array:
        """The whitened spectrum, of unit SNR, of a template `time` seconds into a piece."""
        group, index = self._place[row]
        band = slice(group.first[index], group.first[index] + group.spectra.shape[1])
        shape = np.zeros(len(self.frequencies), np.complex64)
        delay = np.exp(-2j * np.pi * time * self.frequencies[band])
        shape[band] = group.spectra[index] * self._weight[band] * self._gain[row] * delay
        return shape

    def peaks(self, spectrum: Array, window: Interval, start: float) -> Peaks:
        """Each template's highest peak in `window`, for a piece that begins at `start`."""
        rows, samples, tops = [], [], []
        for part, series in self._series(spectrum[None]):
            rate = series.shape[-1] / self.duration
            low, high = int((window[0] - start) * rate), int((window[1] - start) * rate) + 2
            sample = low + np.abs(series[:, 0, low:high]).argmax(axis=1)
            rows.append(part)
            samples.append(sample)
            tops.append(series[np.arange(len(part)), 0, sample + _AROUND])
        return self._refine(np.concatenate(rows), np.concatenate(samples), np.hstack(tops), start)

    def scan(self, sigmas: Array, usable: Array, thresholds: Array) -> tuple[Peaks, Array]:
        """All peaks above their `thresholds` in a block, and the variance of z (template, second).

        The variance is relative to that which the PSD implies. The peaks' z is not divided by it.
        """
        step, per_second = self.duration - LEAD - TAIL, int(RATE)
        seconds = len(sigmas) // per_second
        segments = -(-seconds // step)
        spare = segments * step - seconds
        padded = np.pad(sigmas, (LEAD * per_second, (spare + TAIL) * per_second))
        pieces = np.lib.stride_tricks.sliding_window_view(padded, self.size)[:: step * per_second]
        found, clipped = [], np.zeros((len(self.bank), segments, step))
        # A peak between two samples is higher than either.
        lowest = (0.95 * thresholds[:, None, None]).astype(np.float32)
        spectra = self.spectrum(pieces)
        for first in range(0, segments, LANES):
            places, tops = [], []
            for rows, series in self._series(spectra[first : first + LANES]):
                rate = series.shape[-1] // self.duration
                size = np.abs(series[..., LEAD * rate - 1 : 1 - TAIL * rate])
                thinned = np.minimum(size[..., 1 : -1 : max(1, rate // 128)], DRIFT_CLIP**0.5)
                thinned = thinned.reshape(*size.shape[:2], step, -1)
                power = np.einsum("...i,...i", thinned, thinned) / thinned.shape[-1]
                clipped[rows, first : first + LANES] = power

                flat, above = size.ravel(), np.flatnonzero((size > lowest[rows]).ravel()[:-1])
                above = above[(flat[above] > flat[above - 1]) & (flat[above] >= flat[above + 1])]
                index, segment, sample = np.unravel_index(above, size.shape)
                places.append([rows[index], first + segment, sample + LEAD * rate - 1])
                tops.append(series[index, segment, places[-1][2] + _AROUND])
            template, segment, sample = np.hstack(places)
            peaks = self._refine(template, sample, np.hstack(tops), segment * step - LEAD)
            rate = self._rate[template]
            own = (sample >= LEAD * rate) & (sample < (LEAD + step) * rate) & (peaks.time < seconds)
            found.append(peaks.take(own & (np.abs(peaks.snr) > thresholds[template])))
        by_second = clipped.reshape(len(self.bank), -1)[:, :seconds]
        whole = np.asarray(usable.reshape(seconds, -1).all(axis=1))
        return Peaks.join(found), _variance(by_second, whole, self.bandwidth)

    def _series(self, spectra: Array) -> Iterator[tuple[Array, Array]]:
        """Templates, and z (template, piece, time) less the rotation of the band's first bin."""
        weighted = spectra * self._weight
        for group, shapes in zip(self._groups, self._conjugates, strict=True):
            count = shapes.shape[1]
            bands = np.lib.stride_tricks.sliding_window_view(weighted, count, axis=1)
            step = LANES // math.gcd(LANES, len(spectra))
            step *= max(1, BATCH // (step * count * len(spectra)))
            for begin in range(0, len(group.rows), step):
                part = slice(begin, begin + step)
                products = bands.swapaxes(0, 1)[group.first[part]]
                products *= shapes[part, None]
                yield group.rows[part], fft.ifft(products, norm="forward", overwrite_x=True)

    def _refine(self, rows: Array, sample: Array, tops: Array, start: Array | float) -> Peaks:
        """Peaks from a parabola through ln |z| at `sample` and on each side: the rows of `tops`."""
        rate = self._rate[rows]
        left, middle, right = np.log(np.abs(tops) + np.float32(1e-10))
        slope, curvature = (right - left) / 2, np.minimum(left + right - 2 * middle, -1e-6)
        shift = np.clip(-slope / curvature, -0.5, 0.5)
        # Beside a null of z the parabola overshoots what the template's bandwidth allows.
        most = (2 * np.pi * self.bandwidth[rows] * shift / rate) ** 2
        rise = np.minimum(shift * (slope + curvature * shift / 2), most).astype(np.float32)
        cycles = (self._lowest[rows] * sample + self.frequency[rows] * shift) / rate
        angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        snr = tops[1] * np.exp(rise) * (np.cos(angle) + 1j * np.sin(angle))
        return Peaks(rows, start + (sample + shift) / rate, snr)


def _variance(clipped: Array, whole: Array, bandwidth: Array) -> Array:
    """From each second's mean of the clipped |z|², where the data is `whole` over that second."""

    def running(values: Array) -> Array:
        half = DRIFT_WINDOW // 2
        total = np.cumsum(np.pad(values, ((0, 0), (half + 1, half))), axis=1)
        return total[:, DRIFT_WINDOW:] - total[:, :-DRIFT_WINDOW]

    seconds = np.maximum(running(whole[None]), 1e-3)
    # |z|² is exponential, so the mean of its clipped values has a closed form to invert.
    trials = np.geomspace(0.05, 100, 200)
    expected = -2 * trials * np.expm1(-DRIFT_CLIP / (2 * trials))
    measured = np.interp(running(clipped * whole) / seconds, expected, np.log(trials))
    doubt = DRIFT_DOUBT / np.sqrt(2.5 * np.minimum(bandwidth, 50)[:, None] * seconds)
    return np.exp(measured - np.clip(measured, -2 * doubt, doubt))


@cache
def _groups(bank: Bank, duration: int) -> list[_Group]:
    """Give each template the lowest rate that holds its band and its peaks."""
    coarse = np.arange(BAND[0], BAND[1], 0.5)
    power = np.abs(bank.spectra(coarse) * typical_weight(coarse)) ** 2
    share = np.cumsum(power, axis=1) / power.sum(axis=1, keepdims=True)
    low, high = (coarse[np.argmax(share > level, axis=1)] for level in (5e-4, 0.998))
    needed = np.maximum(high - low, SAMPLES_PER_BANDWIDTH * moments(power, coarse)[1])
    fastest = LIGHT_RATE if bank.kind == "chirp" else RATES[-1]
    rates = RATES[np.searchsorted(RATES, np.minimum(needed, fastest))]
    high = np.minimum(high, low + rates) if bank.kind == "chirp" else high
    starts = np.clip(np.floor((low + high - rates) / 2), BAND[0], None)
    firsts = (np.minimum(starts, RATE / 2 - rates) * duration).astype(int)

    frequencies = fft.rfftfreq(int(duration * RATE), 1 / RATE)
    groups = []
    for rate in np.unique(rates):
        rows, count = np.flatnonzero(rates == rate), int(rate * duration)
        spectra = np.empty((len(rows), count), np.complex64)
        for spectrum, row in zip(spectra, rows, strict=True):
            alone = Bank(bank.kind, bank.parameters[[row]], bank.ln_prior[[row]])
            spectrum[:] = alone.spectra(frequencies[firsts[row] : firsts[row] + count])[0]
            spectrum /= np.abs(spectrum).max()
        groups.append(_Group(rows, firsts[rows], spectra))
    return groups
