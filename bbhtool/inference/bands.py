"""From spectra on the grid to the time series that users are given."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bbhtool.arrays import taper
from bbhtool.data.sampling import from_grid
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval, Strain

EDGE = 0.03  # of a part of the grid, over which `Grid.from_part` fades out
TAPER = 0.125  # in the layout's unit: long enough not to spill the band's foot into the bucket
ROWS_AT_ONCE = 16


@dataclass(frozen=True)
class Band:
    """An estimate, and the 5% and 95% points of its posterior at each time."""

    estimate: Array
    lower: Array
    upper: Array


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

    def on(self, part: Grid | None) -> "Excerpt":
        """What lies on a part of the grid, such as the one that holds the draws."""
        if part is None or part == self.grid:
            return self
        edge = EDGE * part.duration
        outer = max(self.outer[0], part.start), min(self.outer[1], float(part.times[-1]))
        flat = (
            max(self.flat[0], part.start + edge),
            min(self.flat[1], part.start + part.duration - edge),
        )
        return Excerpt(part, flat, outer, self.unit)

    def band(self, estimate: Array, inner: "Excerpt", deviations: Array) -> Band:
        """Around an `estimate` on `times`, given draws less the estimate on `inner.times`."""
        first = round((inner.times[0] - self.times[0]) * self.grid.rate)
        limits = np.tile(estimate, (2, 1))
        limits[:, first : first + deviations.shape[-1]] += band_limits(deviations)[
            :, : len(estimate) - first
        ]
        return Band(estimate, *limits)

    def sigmas(self, spectra: Array, weight: Array | float = 1.0) -> Array:
        """Spectra times `weight`, as whitened series on `times`."""
        gain = weight * np.sqrt(self.grid.size / 2) / self.grid.rate
        return self._series(spectra, gain, self.samples)

    def tapered(self, spectra: Array) -> Array:
        """Strain on `times`."""
        series = self._series(spectra, 1.0, self.samples)
        return series * taper(self.times, self.flat, (self.times[0], self.times[-1])).astype(
            series.dtype
        )

    def strain(self, detector: str, spectrum: Array, sampling: tuple[float, float]) -> Strain:
        """Strain on the samples of data that began at GPS `sampling[0]`, at `sampling[1]` Hz."""
        first, _ = self._own_samples(*sampling)
        start, rate = sampling
        return Strain(detector, start + first / rate, rate, self._resampled(spectrum, sampling))

    def draws(
        self,
        spectra: Array,
        part: Grid | None,
        sampling: tuple[float, float],
        count: int | None = None,
    ) -> Array:
        """The values of `strain` for spectra on a `part` of the grid: all, or `count`."""
        inner, spectra = self.on(part), spectra[:count]
        (first, size), (own, used) = self._own_samples(*sampling), inner._own_samples(*sampling)
        values = np.zeros((len(spectra), size))
        values[:, own - first : own - first + used] = inner._resampled(spectra, sampling)
        return values

    def _resampled(self, spectra: Array, sampling: tuple[float, float]) -> Array:
        grid, rate = self.grid, sampling[1]
        first, count = self._own_samples(*sampling)
        times = sampling[0] - grid.reference + (first + np.arange(count)) / rate
        window = taper(times, self.flat, (times[0], times[-1]))
        if count > grid.duration * rate / 3:
            return (
                _by_rows(lambda rows: from_grid(rows, grid, times[0], rate, count), spectra)
                * window
            )
        # A short grid with tapered margins saves transforming the whole one at the data's rate.
        unit = 2 * round(self.unit * grid.rate / 2)
        begin, end = self.samples.start - unit // 16, self.samples.stop + unit // 16
        size = unit * math.ceil((end - begin) / unit)
        short = Grid(grid.reference, grid.start + begin / grid.rate, grid.rate, size)
        margins = taper(short.times, self.outer, (short.start, short.times[end - begin - 1]))

        def resample(rows: Array) -> Array:
            series = self._series(rows, 1.0, np.arange(begin, begin + size) % grid.size)
            return from_grid(short.to_spectrum(series * margins), short, times[0], rate, count)

        return _by_rows(resample, spectra) * window

    def _series(self, spectra: Array, gain: Array | float, samples: slice | Array) -> Array:
        """`Grid.to_series` of spectra times `gain`, in their own precision, which is faster."""
        factor = (self.grid.origin.conj() * (gain * self.grid.rate)).astype(
            np.result_type(spectra, np.complex64)
        )
        return _by_rows(lambda rows: fft.irfft(rows * factor)[..., samples], spectra)

    def _own_samples(self, start: float, rate: float) -> tuple[int, int]:
        offset = start - self.grid.reference
        first = math.ceil((self.outer[0] - offset) * rate)
        return first, math.floor((self.outer[1] - offset) * rate) - first + 1


def band_limits(draws: Array) -> Array:
    """The 5% and 95% points of series, one draw a row."""
    ordered = np.sort(draws.T.copy())  # several times faster than NumPy's quantile
    # A further draw falls below the k-th of n with probability k / (n + 1).
    ranks, fractions = np.divmod(np.array([0.05, 0.95]) * (len(draws) + 1) - 1, 1)
    pairs = zip(ranks.astype(int), fractions, strict=True)
    return np.array([ordered[:, rank : rank + 2] @ [1 - share, share] for rank, share in pairs])


def _by_rows(transform: Callable[[Array], Array], spectra: Array) -> Array:
    if spectra.ndim == 1:
        return transform(spectra)
    starts = range(0, len(spectra), ROWS_AT_ONCE)
    return np.concatenate([transform(spectra[row : row + ROWS_AT_ONCE]) for row in starts])
