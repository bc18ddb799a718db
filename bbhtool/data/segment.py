"""Whitened data of a network on one grid: the input of every estimator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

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

    def to_spectrum(self, series: Array) -> Array:
        """Strain on `times` to strain per hertz on `frequencies`, along the last axis."""
        return fft.rfft(series) * (self.delay(self.start) / self.rate)

    def to_series(self, spectrum: Array) -> Array:
        """The inverse of `to_spectrum`."""
        return fft.irfft(spectrum * (self.delay(-self.start) * self.rate), self.size)

    def to_sigmas(self, whitened: Array) -> Array:
        """A whitened spectrum as a time series whose squares sum to its SNR².

        Noise that fills the band up to Nyquist has unit variance.
        """
        return self.to_series(whitened) * (np.sqrt(self.size / 2) / self.rate)

    def from_sigmas(self, series: Array) -> Array:
        """The inverse of `to_sigmas`."""
        return self.to_spectrum(series) * (self.rate / np.sqrt(self.size / 2))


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

    @property
    def band(self) -> Interval:
        """The lowest and highest frequency at which any detector has weight."""
        used = self.grid.frequencies[self.weight.any(axis=0)]
        return float(used[0]), float(used[-1])

    def only(self, *rows: int) -> "Segment":
        """The same data for some of the detectors."""
        return Segment(
            self.grid,
            tuple(self.detectors[row] for row in rows),
            self.psd[list(rows)],
            self.whitened[list(rows)],
            tuple(self.valid[row] for row in rows),
        )
