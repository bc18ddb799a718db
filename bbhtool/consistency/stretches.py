"""Stretches of the noise around an event, cut out just as the event itself is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbhtool.data.gates import loud_spans
from bbhtool.data.segment import Grid, Segment
from bbhtool.errors import InputError
from bbhtool.series import Array, Interval

SEARCHED = 1.25  # seconds on each side of its reference that a reconstruction looks at
BLOCK = 1 / 32  # seconds: a gap or a gate is longer
LEAST_POWER = 0.05  # of the usual, in a block that holds data


@dataclass(frozen=True)
class Stretches:
    """Cuts of whitened `surroundings`, each on `grid`. Times are seconds from the reference."""

    surroundings: Segment
    grid: Grid
    event: Interval = (-1.0, 1.0)  # holds the signal, and so no noise to learn from
    merger: float = 0.0

    @classmethod
    def around(cls, surroundings: Segment, span: Interval) -> "Stretches":
        """With a grid that covers `span`, on the samples of `surroundings`."""
        long = surroundings.grid
        start = long.start + round((span[0] - long.start) * long.rate) / long.rate
        size = 2 * round((span[1] - span[0]) * long.rate / 2)
        return cls(surroundings, Grid(long.reference, start, long.rate, size))

    def on_source(self) -> Segment:
        return self._cut(self._sigmas, np.zeros(len(self._sigmas)))

    def off_source(self, shifts: Array) -> Segment:
        """Each detector's noise at its own time `shifts`, moved to zero, less all that is loud."""
        return self._cut(self._noise, shifts)

    def choose(self, count: int, spacing: float, rng: np.random.Generator) -> tuple[Array, int]:
        """Shifts (trial, detector), and how many stretches `spacing` apart each detector has.

        The nearest are used, since the noise drifts. Detectors are shuffled separately, so that
        another real wave cannot line up and a stretch that is used again meets new partners.
        """
        columns, fewest = [], count
        for row, name in enumerate(self.surroundings.detectors):
            times = self._usable(row, spacing)[:count]
            if not len(times):
                raise InputError(
                    f"{name} has no noise beside the event to take a background from: that needs "
                    f"{2 * SEARCHED:g} s without gaps for even one trial. Give longer files."
                )
            fewest = min(fewest, len(times))
            rounds = -(-count // len(times))
            # Each further round falls between the times of the earlier ones.
            offsets = spacing * np.arange(rounds) / rounds
            columns.append(np.concatenate([rng.permutation(times) + at for at in offsets])[:count])
        return np.column_stack(columns), fewest

    def _usable(self, row: int, spacing: float) -> Array:
        """Times, nearest first, from which to one `spacing` later a trial finds unbroken noise."""
        long, (start, end) = self.surroundings.grid, self.surroundings.valid[row]
        times = spacing * np.arange(np.ceil(start / spacing), end // spacing + 1)
        early, late = times + min(self.event[0], -SEARCHED), times + spacing + SEARCHED
        clear = (early >= start) & (late <= end)
        clear &= (late <= self.event[0]) | (early >= self.event[1])
        length = max(round(BLOCK * long.rate), 16)
        blocks = self._sigmas[row, : long.size // length * length].reshape(-1, length)
        power, middles = np.mean(blocks**2, axis=1), long.times[length // 2 :: length]
        middles = middles[: len(power)]
        usual = np.quantile(power[(middles > start) & (middles < end)], 0.75)
        holes = middles[power < LEAST_POWER * usual]
        # Zeros under the signal would make a trial too quiet. Farther out they matter little.
        mergers = times + self.merger
        clear &= np.equal(*np.searchsorted(holes, [mergers - spacing, mergers + 2 * spacing]))
        # A loud glitch can hide a trial's signal, and a few such trials would excuse any model.
        quiet = clear.copy()
        for first, last in self._glitches[row]:
            quiet &= (times + spacing + SEARCHED <= first) | (times - SEARCHED >= last)
        clear = quiet if quiet.any() else clear
        return times[clear][np.argsort(np.abs(times[clear]), kind="stable")]

    @cached_property
    def _sigmas(self) -> Array:
        return self.surroundings.grid.to_sigmas(self.surroundings.whitened)

    @cached_property
    def _glitches(self) -> list[list[Interval]]:
        """The spans of each detector's loud transients. None, where it is loud most of the time."""
        found = [loud_spans(row, self.surroundings.grid, 1.0) for row in self._sigmas]
        return [
            spans if sum(last - first for first, last in spans) < (end - start) / 2 else []
            for spans, (start, end) in zip(found, self.surroundings.valid, strict=True)
        ]

    @cached_property
    def _noise(self) -> Array:
        times, noise = self.surroundings.grid.times, self._sigmas.copy()
        for row, spans in zip(noise, self._glitches, strict=True):
            for first, last in (self.event, *spans):
                row[(times >= first) & (times <= last)] = 0
        return noise

    @cached_property
    def _psd(self) -> Array:
        long, wanted = self.surroundings.grid.frequencies, self.grid.frequencies
        return np.array([np.interp(wanted, long, row) for row in self.surroundings.psd])

    def _cut(self, sigmas: Array, shifts: Array) -> Segment:
        long, grid = self.surroundings.grid, self.grid
        first = np.rint((grid.start - long.start + shifts) * long.rate).astype(int)
        index = first[:, None] + np.arange(grid.size)
        series = np.take_along_axis(sigmas, index % long.size, axis=-1)
        series *= (index >= 0) & (index < long.size)
        psd = np.where(np.isnan(self._psd), np.inf, self._psd)
        valid = tuple(
            (max(start - shift, grid.start), min(end - shift, grid.start + grid.duration))
            for (start, end), shift in zip(self.surroundings.valid, shifts.tolist(), strict=True)
        )
        whitened = grid.from_sigmas(series) * np.isfinite(psd)
        return Segment(grid, self.surroundings.detectors, psd, whitened, valid)
