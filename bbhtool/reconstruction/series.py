"""From spectra on the grid to the time series that users are given."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbhtool.noise.sampling import from_grid, taper
from bbhtool.noise.segment import Grid
from bbhtool.reconstruction.measurement import Band
from bbhtool.series import Array, Interval, Strain

TAPER = 0.125  # in the layout's unit: long enough not to spill the band's foot into the bucket
ROWS_AT_ONCE = 16


@dataclass(frozen=True)
class Excerpt:
    """The part of the grid that is written out: a signal's span, and a taper on each side."""

    grid: Grid
    flat: Interval
    outer: Interval
    unit: float

    @classmethod
    def around(cls, grid: Grid, span: Interval, valid: Interval, unit: float) -> "Excerpt":
        """Where the data ends too soon, the taper is shortened, and then moved into the span."""
        length = TAPER * unit
        start = max(span[0] - length, valid[0], grid.start)
        end = min(span[1] + length, valid[1], float(grid.times[-1]))
        least = min(length / 4, (end - start) / 4)
        return cls(
            grid, (max(span[0], start + least), min(span[1], end - least)), (start, end), unit
        )

    @property
    def samples(self) -> slice:
        return slice(*np.searchsorted(self.grid.times, self.outer))

    @property
    def times(self) -> Array:
        return self.grid.times[self.samples]

    def clip(self, span: Interval) -> Interval:
        """The part of `span` that is written."""
        return max(span[0], self.outer[0]), min(span[1], self.outer[1])

    def sigmas(self, spectra: Array, weight: Array | float = 1.0) -> Array:
        """Spectra times `weight`, as whitened series on `times`."""
        return _by_rows(lambda rows: self.grid.to_sigmas(rows * weight)[..., self.samples], spectra)

    def tapered(self, spectra: Array) -> Array:
        """Strain on `times`."""
        series = _by_rows(lambda rows: self.grid.to_series(rows)[..., self.samples], spectra)
        return series * taper(self.times, self.flat, (self.times[0], self.times[-1]))

    def strain(self, detector: str, spectrum: Array, sampling: tuple[float, float]) -> Strain:
        """Strain on the samples of data that began at GPS `sampling[0]`, at `sampling[1]` Hz."""
        first, _ = self._own_samples(*sampling)
        start, rate = sampling
        return Strain(detector, start + first / rate, rate, self._resampled(spectrum, sampling))

    def draws(
        self, spectra: Array, sampling: tuple[float, float], count: int | None = None
    ) -> Array:
        """The values of `strain` for the first `count` spectra, or for all."""
        return self._resampled(spectra[:count], sampling)

    def _resampled(self, spectra: Array, sampling: tuple[float, float]) -> Array:
        grid, rate = self.grid, sampling[1]
        first, count = self._own_samples(*sampling)
        times = sampling[0] - grid.reference + (first + np.arange(count)) / rate
        window = taper(times, self.flat, (times[0], times[-1]))
        # A short grid with tapered margins saves transforming the whole one at the data's rate.
        unit = 2 * round(self.unit * grid.rate / 2)
        begin, end = self.samples.start - unit // 16, self.samples.stop + unit // 16
        size = unit * math.ceil((end - begin) / unit)
        short = Grid(grid.reference, grid.start + begin / grid.rate, grid.rate, size)
        margins = taper(short.times, self.outer, (short.start, short.times[end - begin - 1]))

        def resample(rows: Array) -> Array:
            series = grid.to_series(rows).take(range(begin, begin + size), axis=-1, mode="wrap")
            return from_grid(short.to_spectrum(series * margins), short, times[0], rate, count)

        return _by_rows(resample, spectra) * window

    def _own_samples(self, start: float, rate: float) -> tuple[int, int]:
        offset = start - self.grid.reference
        first = math.ceil((self.outer[0] - offset) * rate)
        return first, math.floor((self.outer[1] - offset) * rate) - first + 1


def band_of(estimate: Array, draws: Array) -> Band:
    """The 90% band of series, one draw a row."""
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return Band(estimate, lower, upper)


def _by_rows(transform: Callable[[Array], Array], spectra: Array) -> Array:
    if spectra.ndim == 1:
        return transform(spectra)
    starts = range(0, len(spectra), ROWS_AT_ONCE)
    return np.concatenate([transform(spectra[row : row + ROWS_AT_ONCE]).copy() for row in starts])
