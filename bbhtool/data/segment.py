"""Whitened data of a network on one grid: the input of every estimator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bbhtool.arrays import smooth_step
from bbhtool.gaussian import noise_weight
from bbhtool.series import Array, Interval


@dataclass(frozen=True)
class Grid:
    """Sample times, counted from `reference`, and their Fourier frequencies.

    Spectra have their phase origin at `reference`: a pulse at time t carries exp(-2πift),
    wherever the grid starts.
    """

    reference: float  # GPS seconds: the user's --time
    start: float  # seconds from `reference` to the first sample
    rate: float  # Hz
    size: int  # even

    @property
    def duration(self) -> float:
        return self.size / self.rate

    @cached_property
    def times(self) -> Array:
        return self.start + np.arange(self.size) / self.rate

    @cached_property
    def frequencies(self) -> Array:
        return fft.rfftfreq(self.size, 1 / self.rate)

    def delay(self, seconds: float | Array) -> Array:
        """The factor that delays a spectrum, with one row for each of `seconds`."""
        return np.exp(-2j * np.pi * np.multiply.outer(seconds, self.frequencies))

    @cached_property
    def origin(self) -> Array:
        """The delay from `reference` to the first sample."""
        return self.delay(self.start)

    def to_spectrum(self, series: Array) -> Array:
        """Strain on `times` to strain per hertz on `frequencies`, along the last axis."""
        return fft.rfft(series) * (self.origin / self.rate)

    def to_series(self, spectrum: Array) -> Array:
        """The inverse of `to_spectrum`."""
        return fft.irfft(spectrum * (self.origin.conj() * self.rate), self.size)

    def to_sigmas(self, whitened: Array) -> Array:
        """A whitened spectrum as a time series whose squares sum to its SNR².

        Noise that fills the band up to Nyquist has unit variance.
        """
        return self.to_series(whitened) * (np.sqrt(self.size / 2) / self.rate)

    def from_sigmas(self, series: Array) -> Array:
        """The inverse of `to_sigmas`."""
        return self.to_spectrum(series) * (self.rate / np.sqrt(self.size / 2))

    def around(self, span: Interval) -> "Grid":
        """The shortest part of this grid, by halving, that holds `span`."""
        size = self.size
        while size % 4 == 0 and size / 2 >= max((span[1] - span[0]) * self.rate, 256):
            size //= 2
        first = round(((span[0] + span[1]) / 2 - self.start) * self.rate - size / 2)
        first = min(max(first, 0), self.size - size)
        return Grid(self.reference, self.start + first / self.rate, self.rate, size)

    def samples_of(self, part: "Grid") -> Array:
        """The indices of a part's samples, which may wrap round this grid's ends."""
        return (round((part.start - self.start) * self.rate) + np.arange(part.size)) % self.size

    def to_part(self, spectra: Array, part: "Grid") -> Array:
        """The spectra of series that lie wholly on a `part` of this grid."""
        return spectra[..., :: self.size // part.size]

    def from_part(self, spectra: Array, part: "Grid") -> Array:
        """The inverse of `to_part`. Whatever reaches the part's ends is faded out."""
        if part == self:
            return spectra
        series = np.zeros((*spectra.shape[:-1], self.size))
        edge = np.minimum(np.arange(part.size), np.arange(part.size)[::-1]) / (0.03 * part.size)
        series[..., self.samples_of(part)] = part.to_series(spectra) * smooth_step(edge)
        return self.to_spectrum(series)


@dataclass(frozen=True)
class Segment:
    """Whitened data around an event, one row for each detector, with independent noise."""

    grid: Grid
    detectors: tuple[str, ...]
    psd: Array  # (detector, frequency), infinite outside the band analysed
    whitened: Array  # (detector, frequency): the data's spectrum times `weight`
    valid: tuple[Interval, ...]  # each detector's usable times; its data is zero outside them

    @cached_property
    def weight(self) -> Array:
        """Whitens a strain spectrum, for each detector."""
        return noise_weight(self.psd, 1 / self.grid.duration)

    def weight_on(self, part: Grid) -> Array:
        """`weight` for a part of the grid, with the lines blurred to its resolution."""
        factor = self.grid.size // part.size
        if factor == 1:
            return self.weight
        triangle = 1 - np.abs(np.arange(1 - factor, factor)) / factor
        return np.sqrt([np.convolve(row**2, triangle, "same")[::factor] for row in self.weight])

    @property
    def band(self) -> Interval:
        """The lowest and highest frequency at which any detector has weight."""
        used = self.grid.frequencies[self.weight.any(axis=0)]
        return float(used[0]), float(used[-1])

    def part(self, grid: Grid) -> "Segment":
        """The same data on a part of the grid."""
        frequencies = self.grid.frequencies
        with np.errstate(divide="ignore"):
            psd = 1 / np.array(
                [np.interp(grid.frequencies, frequencies, 1 / row) for row in self.psd]
            )
        sigmas = self.grid.to_sigmas(self.whitened)[:, self.grid.samples_of(grid)]
        valid = tuple(
            (max(start, grid.start), min(end, grid.start + grid.duration))
            for start, end in self.valid
        )
        return Segment(
            grid, self.detectors, psd, grid.from_sigmas(sigmas) * np.isfinite(psd), valid
        )

    def only(self, *rows: int) -> "Segment":
        """The same data for some of the detectors."""
        return Segment(
            self.grid,
            tuple(self.detectors[row] for row in rows),
            self.psd[list(rows)],
            self.whitened[list(rows)],
            tuple(self.valid[row] for row in rows),
        )
