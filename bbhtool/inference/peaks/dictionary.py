"""A coarse dictionary of wavelets, correlated with the data at every time by FFT."""

from functools import lru_cache

import numpy as np
from scipy import fft

from bbhtool.arrays import squared
from bbhtool.inference.likelihood import CoherentSum
from bbhtool.models import wavelets
from bbhtool.models.wavelets import FREQUENCY, TIME, VARIANCE, WIDTH
from bbhtool.series import Array, Interval

# For each width σ, the stretches β σ² tried in both directions, and the bends q that they take.
FAMILIES = {
    0.02: ((), ()),
    0.05: ((2.5,), (0.5,)),
    0.13: ((2.5,), (0.5,)),
    0.3: ((2, 4.5, 7.5, 11, 15), (-1.2, 1.2)),
    0.65: ((1.5, 4, 7, 10.5), (-1.2, 0.5)),
}
SPACING = 1.5  # between frequencies, in σ
SUPPORT = 2.4  # in σ
NARROWEST_BELOW = 4.0  # times the band's lowest frequency: they serve scattered light
QUIET = 9.0  # SNR² of one wavelet that is never worth a look


def loudest(
    coherent: CoherentSum, times: Interval, chirped: float, count: int
) -> tuple[Array, Array]:
    """Up to `count` peaks centred within `times`, as wavelets, and their SNR².

    Chirped wavelets are tried up to `chirped` times the band's lowest frequency.
    """
    frequencies = coherent.frequencies
    step = float(frequencies[1] - frequencies[0])
    groups = _dictionary(round(frequencies[0] / step), len(frequencies), step, chirped)
    overwhitened = coherent.overwhitened.astype(np.complex64)
    power = np.einsum("ppf->pf", coherent.inverse_psd).astype(np.float32)
    rows_of_peaks, heights = [], []
    for parameters, index, conjugates, squares in groups:
        series = fft.ifft(
            np.take(overwhitened, index, axis=1) * conjugates, norm="forward", overwrite_x=True
        )
        # The floor keeps out wavelets that lie where the detector is blind.
        norms = (
            np.einsum("prn,rn->pr", np.take(power, index, axis=1), squares)
            + 1e-6 * power.max()
            + 1e-30
        )
        squared_snr = squared(series)
        squared_snr /= norms[..., None]
        squared_snr, size = (
            squared_snr.sum(axis=0) if len(squared_snr) > 1 else squared_snr[0],
            index.shape[1],
        )
        rows, columns = np.divmod(
            np.flatnonzero(squared_snr > QUIET * len(overwhitened) ** 0.5), size
        )
        own = squared_snr[rows, columns]
        at = times[0] + (columns / (size * step) - times[0]) % (1 / step)
        neighbours = np.maximum(
            squared_snr[rows, columns - 1], squared_snr[rows, (columns + 1) % size]
        )
        kept = (at <= times[1]) & (own >= neighbours)
        rows_of_peaks.append(parameters[rows[kept]])
        rows_of_peaks[-1][:, TIME] = at[kept]
        heights.append(own[kept])
    # Silent data has no peak, and a burst must still have a wavelet.
    rows_of_peaks.append(groups[0][0][:1] + np.eye(6)[TIME] * np.clip(0, *times))
    squared_snrs = np.concatenate([*heights, [1.0]])
    order = np.argsort(-squared_snrs, kind="stable")[:count]
    peaks, squared_snrs = np.concatenate(rows_of_peaks)[order], squared_snrs[order]
    peaks[:, VARIANCE] = np.log(np.maximum(squared_snrs / (3 * len(overwhitened)), 5))
    return peaks, squared_snrs


@lru_cache(maxsize=6)
def _dictionary(
    first: int, count: int, step: float, chirped: float
) -> list[tuple[Array, Array, Array, Array]]:
    """Wavelets that share a length of transform: parameters, bins, conjugates and squares."""
    low, high = first * step, (first + count - 1) * step
    rows = []
    for width, (stretches, bends) in FAMILIES.items():
        number = int(np.log(high / low) / (SPACING * width)) + 1
        for centre in low * (high / low) ** ((np.arange(number) + 0.5) / number):
            chirps = [(0.0, 0.5)]
            if centre < chirped * low:
                chirps += [(n * s / width**2, q) for s in stretches for q in bends for n in (1, -1)]
            resolved = width * centre > step or width == max(FAMILIES)
            if resolved and (width > min(FAMILIES) or centre < NARROWEST_BELOW * low):
                rows += [(0.0, np.log(centre), np.log(width), *chirp, 0.0) for chirp in chirps]
    parameters = np.array(rows)
    width = np.exp(parameters[:, WIDTH, None])
    edges = np.exp(parameters[:, FREQUENCY, None] + SUPPORT * width * [-1, 1] - width**2 / 2)
    begin, end = np.clip(edges / step - first, 0, count).astype(int).T
    octaves = np.ceil(np.log2(np.maximum(0.9 * (end - begin), 16))).astype(int)
    groups = []
    for octave in np.unique(octaves):
        own = octaves == octave
        index = begin[own, None] + np.arange(2**octave)
        spectra = wavelets.spectra(parameters[own], (first + index) * step) * (index < count)
        groups.append(
            (parameters[own], np.minimum(index, count - 1), spectra.conj(), squared(spectra))
        )
    return groups
