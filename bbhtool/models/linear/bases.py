"""Real basis functions on a grid, as the linear methods need them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft

from bbhtool.data.segment import Grid
from bbhtool.errors import InputError
from bbhtool.gaussian import correlate
from bbhtool.models.linear.extent import Extent
from bbhtool.series import Array, Interval

MAX_BINS = 4096  # the solver's time grows as the cube
MAX_DENSE_VALUES = 2**25
DEFAULT_WAVELET = "sym8"
TAIL = 1e-4  # the share of an element's energy, at each end, that its support leaves out


class Basis(Protocol):
    """Elements u, with inner products (2.3) under a detector's `weight`."""

    def __len__(self) -> int: ...

    def gram(self, weight: Array) -> Array:
        """(u|u) for every pair."""

    def project(self, whitened: Array, weight: Array) -> Array:
        """(u|s) for every element."""

    def synthesize(self, amplitudes: Array) -> Array:
        """The strain spectrum for amplitudes along the last axis."""


@dataclass(frozen=True)
class DenseBasis:
    """Any elements, given by their strain spectra."""

    spectra: Array  # (element, frequency)

    def __len__(self) -> int:
        return len(self.spectra)

    def gram(self, weight: Array) -> Array:
        whitened = self.spectra * weight
        return correlate(whitened, whitened).real

    def project(self, whitened: Array, weight: Array) -> Array:
        return correlate(self.spectra, whitened * weight).real

    def synthesize(self, amplitudes: Array) -> Array:
        return amplitudes @ self.spectra


@dataclass(frozen=True)
class WaveletBasis:
    """Wavelet packets of one level. Those of a sub-band are shifts of one shape, so every inner
    product comes from a correlation by FFT, and no element is ever stored."""

    grid: Grid
    shapes: Array  # (sub-band, frequency): strain spectra of the unshifted elements
    shape_of: Array  # each element's row of `shapes`
    shifts: Array  # samples, from 0 to the grid's size
    times: Array  # each element's centre of energy, in seconds from the reference
    frequencies: Array  # the middle of each element's sub-band
    step: float  # seconds between neighbours; a sub-band is 1 / (2 step) wide
    span: Interval  # holds all of the elements

    def __len__(self) -> int:
        return len(self.shifts)

    def gram(self, weight: Array) -> Array:
        gram = np.empty((len(self), len(self)))
        for row, shape in enumerate(self.shapes):
            own = self.shape_of == row
            lags = self.shifts - self.shifts[own, None]
            gram[own] = self._correlations(shape * weight, weight)[self.shape_of, lags]
        return gram

    def project(self, whitened: Array, weight: Array) -> Array:
        return self._correlations(whitened, weight)[self.shape_of, self.shifts]

    def synthesize(self, amplitudes: Array) -> Array:
        spectra = np.zeros((*amplitudes.shape[:-1], self.shapes.shape[1]), complex)
        for row, shape in enumerate(self.shapes):
            own = self.shape_of == row
            spectra += amplitudes[..., own] @ (shape * self._delays(self.shifts[own]))
        return spectra

    def _correlations(self, whitened: Array, weight: Array) -> Array:
        """(u|s) for every shape at every shift."""
        return fft.irfft(self.shapes.conj() * (weight * whitened)) * (self.grid.size / 2)

    def _delays(self, shifts: Array) -> Array:
        size = self.grid.size
        roots = np.exp(-2j * np.pi * np.arange(size) / size)
        return roots[np.outer(shifts, np.arange(size // 2 + 1)) % size]


def wavelet_basis(grid: Grid, extent: Extent, wavelet: str = DEFAULT_WAVELET) -> WaveletBasis:
    """The packets centred inside `extent`: about 2 T Δf, with as many times as sub-bands."""
    require_bins(extent.bins)
    filters = _synthesis_filters(wavelet)
    (start, end), (low, high) = extent.window, extent.band
    ideal = np.sqrt((high - low) / (2 * extent.duration))
    deepest = np.log2(grid.size / len(filters[0]))
    level = int(np.clip(round(np.log2(grid.rate / 2 / ideal)), 0, max(deepest, 0)))
    stride = 2**level
    step = stride / grid.rate
    middles = (np.arange(stride) + 0.5) / (2 * step)
    inside = np.flatnonzero((middles >= low) & (middles <= high))

    # The samples nearest the reference anchor the elements, wherever the grid starts.
    origin = grid.start - round(grid.start * grid.rate) / grid.rate
    responses, bins = fft.fft(filters, grid.size), np.arange(grid.size // 2 + 1)
    shapes, elements, reach = [], [], (0.0, 0.0)
    for row, index in enumerate(inside):
        path = index ^ (index >> 1)  # the Gray code puts sub-bands in order of frequency
        shape = np.ones(len(bins), complex)
        for depth in range(level):
            shape *= responses[path >> (level - 1 - depth) & 1, bins * 2**depth % grid.size]
        first, centre, last = _support(fft.irfft(shape)) / grid.rate + origin
        reach = min(reach[0], first - centre), max(reach[1], last - centre)
        shapes.append(shape * grid.delay(origin) / grid.rate)
        counts = range(int(np.ceil((start - centre) / step)), int(np.ceil((end - centre) / step)))
        elements += [(row, count * stride % grid.size, centre + count * step) for count in counts]
    if not elements:
        raise InputError(
            f"No wavelet fits in the window {start:g} to {end:g} s and the band {low:g}-{high:g} "
            "Hz. Widen --window or --band."
        )
    rows, shifts, times = (np.array(column) for column in zip(*elements, strict=True))
    span = float(times.min() + reach[0]), float(times.max() + reach[1])
    return WaveletBasis(
        grid, np.array(shapes), rows, shifts, times, middles[inside][rows], step, span
    )


def require_bins(bins: float, grid: Grid | None = None) -> None:
    """Refuse more amplitudes than the solver takes, or than can be stored densely on `grid`."""
    limit = min(MAX_BINS, MAX_DENSE_VALUES // (grid.size // 2)) if grid else MAX_BINS
    if bins > limit:
        raise InputError(
            f"This fit has {bins:.0f} bins, over the limit of {limit}. Narrow --window or --band, "
            "or use --method auto, which chooses its own wavelets."
        )


def _synthesis_filters(name: str) -> Array:
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise InputError(
            f"--wavelet {name} is not one of PyWavelets' discrete wavelets. "
            "Use a name such as sym8, db12, coif4, dmey or haar."
        )
    wavelet = pywt.Wavelet(name)
    return np.array([wavelet.rec_lo, wavelet.rec_hi])


def _support(element: Array) -> Array:
    """The samples at which an element starts, is centred and ends."""
    energy = element**2 / np.sum(element**2)
    first, last = np.searchsorted(np.cumsum(energy), [TAIL, 1 - TAIL])
    return np.array([first, energy @ np.arange(len(energy)), last])
