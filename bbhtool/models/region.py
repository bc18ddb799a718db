"""Where a signal is looked for. Every time scale of the priors comes from here."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.arrays import taper
from bbhtool.data.segment import Segment
from bbhtool.errors import InputError
from bbhtool.models.reconstruction import Hints
from bbhtool.probability import normal, quantiles
from bbhtool.series import Array, Interval
from bbhtool.units import SOLAR_MASS

TIME_SCALE = 0.06  # seconds: the scatter of a well-known time
TIME_SCALE_IN_MASSES = 150
FURTHEST = 1.1  # seconds: one, and the light travel time
WELL_TIMED = 0.8  # the share of the prior near --time
GROUND_RATES = (256.0, 2048.0)  # the slowest and the usual; slower data stretches every scale


@dataclass(frozen=True)
class Region:
    """Times are in seconds from the user's --time."""

    stretch: float  # of times and masses, over those of a ground detector
    time_scale: float  # the width of the prior on the wave's time
    window: Interval | None
    limits: Interval  # of the data and the window
    band: Interval
    mass: float | None  # the user's guess, in M☉

    @classmethod
    def of(cls, segment: Segment, hints: Hints) -> "Region":
        grid = segment.grid
        stretch = 1.0 if grid.rate >= GROUND_RATES[0] else GROUND_RATES[1] / grid.rate
        time_scale = max(
            TIME_SCALE * stretch, TIME_SCALE_IN_MASSES * (hints.mass or 0) * SOLAR_MASS
        )
        start, end = min(span[0] for span in segment.valid), max(span[1] for span in segment.valid)
        start, end = max(start, grid.times[0]), min(end, grid.times[-1])
        if hints.window is not None:
            start, end = max(start, hints.window[0]), min(end, hints.window[1])
        if start >= end:
            raise InputError("--window holds no usable data. Move it, or give more data.")
        return cls(stretch, time_scale, hints.window, (start, end), segment.band, hints.mass)

    @property
    def peak_times(self) -> Interval:
        """Where a wave may peak."""
        if self.window is not None:
            return self.limits
        furthest = max(FURTHEST * self.stretch, 3 * self.time_scale)
        return max(self.limits[0], -furthest), min(self.limits[1], furthest)

    def time_density(self, times: Array) -> Array:
        """The prior on a wave's time: mostly near --time, and the rest spread evenly."""
        start, end = self.peak_times
        share = WELL_TIMED if start < 0 < end else 0.0
        inside = sum(math.erf(abs(edge) / self.time_scale / math.sqrt(2)) for edge in (start, end))
        density = share * normal(times, self.time_scale) * 2 / inside + (1 - share) / (end - start)
        return density * ((times >= start) & (times <= end))

    def draw_times(self, count: int, rng: np.random.Generator) -> Array:
        """From `time_density`."""
        times = np.linspace(*self.peak_times, 2000)
        return quantiles(times, self.time_density(times), rng.random(count))

    @property
    def wavelet_times(self) -> Interval:
        """Where the parts of a burst may lie."""
        start, end = self.peak_times
        early, late = start - 20 * self.time_scale, end + 2 * self.time_scale
        return max(self.limits[0], early), min(self.limits[1], late)

    def confine(self, segment: Segment) -> Segment:
        """Blank the data outside the window, which a long wavelet could otherwise reach."""
        if self.window is None:
            return segment
        grid = segment.grid
        kept = grid.to_sigmas(segment.whitened) * taper(grid.times, self.window, self.reach)
        return replace(segment, whitened=grid.from_sigmas(kept) * (segment.weight > 0))

    @property
    def reach(self) -> Interval:
        """The times that a signal may touch: delays and whitening spread it past a window."""
        if self.window is None:
            return self.limits
        return self.window[0] - self.time_scale, self.window[1] + self.time_scale

    def padded(self, span: Interval, time_scales: float = 2.0) -> Interval:
        """A span with room for the tails of what lies in it."""
        margin = time_scales * self.time_scale
        return span[0] - margin, span[1] + margin

    def with_ringing(self, span: Interval) -> Interval:
        """A span that also holds the signal once it is whitened, which makes it ring at the lines.

        Fidelity is quoted over what is written, so this makes it that of the whole signal.
        """
        start, end = np.clip(self.padded(span, 20), *self.limits)
        return min(span[0], float(start)), max(span[1], float(end))
