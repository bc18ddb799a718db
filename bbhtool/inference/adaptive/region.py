"""Where a signal is looked for. Every time scale of the search comes from here."""

from dataclasses import dataclass, replace

from bbhtool.arrays import taper
from bbhtool.data.segment import Segment
from bbhtool.errors import InputError
from bbhtool.models.reconstruction import Hints
from bbhtool.series import Interval
from bbhtool.units import RINGDOWN_FREQUENCY, SOLAR_MASS

MASS_RANGE = (12.0, 500.0)  # solar masses
MASS_HINT_FACTOR = 1.6
TIME_TOLERANCE = 0.05  # seconds
TIME_TOLERANCE_IN_MASSES = 150
RINGING = 24  # in time tolerances
GROUND_RATES = (256.0, 2048.0)  # the slowest and the usual; slower data stretches every scale


@dataclass(frozen=True)
class Region:
    """Times are in seconds from the user's --time."""

    tolerance: float  # how far the merger may lie from it
    window: Interval | None
    limits: Interval  # of the data and the window
    ringdowns: Interval  # Hz

    @classmethod
    def of(cls, segment: Segment, hints: Hints) -> "Region":
        grid = segment.grid
        stretch = 1.0 if grid.rate >= GROUND_RATES[0] else GROUND_RATES[1] / grid.rate
        tolerance = TIME_TOLERANCE * stretch
        light, heavy = (mass * stretch for mass in MASS_RANGE)
        if hints.mass is not None:
            light, heavy = hints.mass / MASS_HINT_FACTOR, hints.mass * MASS_HINT_FACTOR
            tolerance = max(tolerance, TIME_TOLERANCE_IN_MASSES * hints.mass * SOLAR_MASS)
        ringdown = RINGDOWN_FREQUENCY / SOLAR_MASS
        start, end = min(span[0] for span in segment.valid), max(span[1] for span in segment.valid)
        start, end = max(start, grid.times[0]), min(end, grid.times[-1])
        if hints.window is not None:
            start, end = max(start, hints.window[0]), min(end, hints.window[1])
        if start >= end:
            raise InputError("--window holds no usable data. Move it, or give more data.")
        # A chirp that rings down below the band leaves nothing in it.
        lowest = max(ringdown / heavy, segment.band[0])
        return cls(
            tolerance, hints.window, (start, end), (lowest, max(ringdown / light, 1.5 * lowest))
        )

    @property
    def merger_times(self) -> Interval:
        """Where a chirp may peak: near --time, or anywhere in a window that lies elsewhere."""
        start, end = (
            max(self.limits[0], -1.5 * self.tolerance),
            min(self.limits[1], 1.5 * self.tolerance),
        )
        return (start, end) if start < end else self.limits

    @property
    def wavelet_times(self) -> Interval:
        """Where a wavelet may be centred."""
        if self.window is not None:
            return self.limits
        return max(self.limits[0], -22 * self.tolerance), min(self.limits[1], 10 * self.tolerance)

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
        return self.window[0] - self.tolerance, self.window[1] + self.tolerance

    def padded(self, span: Interval) -> Interval:
        """A span with room for the tails of what lies in it."""
        return span[0] - 5 * self.tolerance, span[1] + 3 * self.tolerance

    def with_ringing(self, span: Interval) -> Interval:
        """A span that also holds the signal once it is whitened, which makes it ring at the lines.

        Fidelity is quoted over what is written, so this makes it that of the whole signal.
        """
        start, end = span[0] - RINGING * self.tolerance, span[1] + RINGING * self.tolerance
        return min(span[0], max(start, self.limits[0])), max(span[1], min(end, self.limits[1]))
