"""Whatever stands out of one detector's noise, as a sum of wavelets: its account as a glitch."""

from dataclasses import dataclass

import numpy as np

from bbhtool.gaussian import correlate
from bbhtool.series import Array, Interval
from bbhtool.triggers.bank import RATE
from bbhtool.triggers.filtering import MatchedFilter, Peaks

PIECE = 4  # seconds of data in which wavelets are fitted
REACH = 0.75  # seconds from the piece's middle
FIRST_SNR = 5.4  # of a wavelet on its own: Gaussian noise has one every few minutes
FURTHER_SNR = 4.2  # of one that touches another
MOST_WAVELETS = 24  # in one piece
LONGEST = 0.5  # seconds between a transient's loudest wavelet and its others


@dataclass(frozen=True)
class BlockWavelets:
    """The wavelets of a block, and the whitened data without them."""

    wavelets: Peaks
    residual: Array
    unfinished: list[Interval]  # where too much was left after `MOST_WAVELETS`


def fit_wavelets(
    sigmas: Array, seeds: Peaks, variance: Array, local: MatchedFilter
) -> BlockWavelets:
    """Matching pursuit around each of `seeds`, the peaks of the wavelet bank, loudest first."""
    residual, found, unfinished = sigmas.copy(), [seeds.take(np.arange(0))], []
    loudness = np.abs(seeds.snr) / np.sqrt(variance[seeds.template, seeds.time.astype(int)])
    left = seeds.time[np.argsort(-loudness)[: np.count_nonzero(loudness > FIRST_SNR)]]
    while len(left):
        centre = float(left[0])
        left = left[np.abs(left - centre) > REACH]
        start = round((centre - PIECE / 2) * RATE) / RATE
        spectrum = local.spectrum(cut(residual, start, local.size))
        noise = np.sqrt(variance[:, int(centre)])
        wavelets, model = _pursue(spectrum, start, noise, local)
        inside, part = _overlap(len(residual), start, local.size)
        residual[inside] -= local.sigmas(model)[part]
        found.append(wavelets)
        if len(wavelets) == MOST_WAVELETS:
            unfinished.append((float(wavelets.time.min()), float(wavelets.time.max())))
    wavelets = Peaks.join(found)
    inside_block = (wavelets.time >= 0) & (wavelets.time < len(sigmas) / RATE)
    return BlockWavelets(wavelets.take(inside_block), residual, unfinished)


def group_wavelets(wavelets: Peaks, local: MatchedFilter) -> list[Peaks]:
    """Transients: wavelets that touch in time and frequency, with the loudest first in each."""
    left, transients = wavelets.take(np.argsort(-np.abs(wavelets.snr))), []
    while len(left):
        near = np.flatnonzero(np.abs(left.time - left.time[0]) < LONGEST)
        touches = _touching(left.take(near), left.take(near), local)
        joined = touches[0]
        while (grown := touches[joined].any(axis=0)).sum() > joined.sum():
            joined = grown
        transients.append(left.take(near[joined]))
        left = left.take(np.delete(np.arange(len(left)), near[joined]))
    return transients


def half_length(bandwidth: Array) -> Array:
    """Seconds from the peak of a wavelet of this rms bandwidth to where it has faded."""
    return 0.015 + 0.25 / bandwidth


def cut(sigmas: Array, start: float, size: int) -> Array:
    """`size` samples from `start` seconds, with zeros past the ends."""
    piece = np.zeros(size)
    inside, part = _overlap(len(sigmas), start, size)
    piece[part] = sigmas[inside]
    return piece


def _overlap(length: int, start: float, size: int) -> tuple[slice, slice]:
    first = round(start * RATE)
    low, high = max(first, 0), min(first + size, length)
    return slice(low, high), slice(low - first, high - first)


def _pursue(
    spectrum: Array, start: float, noise: Array, local: MatchedFilter
) -> tuple[Peaks, Array]:
    """Take out the loudest wavelet until none is left. Returns them, and their spectrum."""
    window = start + PIECE / 2 - REACH, start + PIECE / 2 + REACH
    model = np.zeros_like(spectrum)
    found = Peaks(np.zeros(0, int), np.zeros(0), np.zeros(0, np.complex64))
    while len(found) < MOST_WAVELETS:
        peaks = local.peaks(spectrum - model, window, start)
        loudness = np.abs(peaks.snr) / noise[peaks.template]
        needed = np.where(_touching(peaks, found, local).any(axis=1), FURTHER_SNR, FIRST_SNR)
        if not (loudness > needed).any():
            break
        best = peaks.take(np.argmax(loudness * (loudness > needed), keepdims=True))
        shape = local.template(int(best.template[0]), float(best.time[0]) - start)
        best.snr[0] = correlate(shape, spectrum - model)
        model += best.snr[0] * shape
        found = Peaks.join([found, best])
    return found, model


def _touching(first: Peaks, second: Peaks, local: MatchedFilter) -> Array:
    """Whether each wavelet of `first` overlaps or adjoins each of `second`."""
    rows, columns = first.template[:, None], second.template
    lengths = half_length(local.bandwidth)
    in_time = np.abs(first.time[:, None] - second.time) < lengths[rows] + lengths[columns]
    apart = np.abs(local.frequency[rows] - local.frequency[columns])
    return in_time & (apart < 3 * (local.bandwidth[rows] + local.bandwidth[columns]))
