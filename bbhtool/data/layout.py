"""The rate, band and lengths of an analysis, from the data's rate and what the user knows."""

import math
from dataclasses import dataclass

from bbhtool.errors import InputError
from bbhtool.series import Interval
from bbhtool.units import SOLAR_MASS

TIME_TOLERANCE = 0.05  # in the layout's unit
GROUND_RATE = 2048.0
GROUND_BAND = (20.0, 1024.0)
GROUND_GRID = (-6.5, 1.5)
GROUND_READ = 32.0
LONGEST_INSPIRAL = 62.5  # seconds
# Slower data, or heavier binaries, than these have nothing in a ground detector's band.
SLOWEST_GROUND_RATE = 64.0
HEAVIEST_GROUND_MASS = 2000.0
MAX_GRID_SAMPLES = 2**21
MAX_READ_SAMPLES = 2**25


@dataclass(frozen=True)
class Layout:
    """Times are seconds from the event, and frequencies are in Hz."""

    rate: float
    band: Interval
    grid: Interval
    read: float  # seconds of data to whiten and to estimate the PSD from
    doubt: float  # how far the merger may be from the time given
    core: Interval  # a detector without data here has missed the event
    protected: Interval  # whatever lies here is the event, not a glitch
    unit: float  # filters and tapers scale with it: one second for ground detectors
    ground: bool

    @property
    def reach(self) -> Interval:
        """All that might be used: the span slides away from an end of the data."""
        return self.grid[1] - self.read, self.grid[0] + self.read


def plan_layout(
    data_rate: float,
    band: Interval | None = None,
    window: Interval | None = None,
    mass: float | None = None,
    cover: Interval | None = None,
    lowest: float = GROUND_BAND[0],
) -> Layout:
    """Lay out the analysis of data whose fastest detector has `data_rate`.

    `cover` is a span that the grid should hold as well, such as the neighbouring data. `lowest` is
    where a ground detector's default band starts, in Hz, unless the mass takes it lower.
    """
    check_hints(band, window, mass)
    if band and band[1] > data_rate / 2:
        raise InputError(
            f"--band reaches {band[1]:g} Hz, past the data's Nyquist frequency of "
            f"{data_rate / 2:g} Hz. Lower it, or use data with a higher sample rate."
        )
    seconds = (mass or 0) * SOLAR_MASS
    ground = data_rate >= SLOWEST_GROUND_RATE and (mass or 0) <= HEAVIEST_GROUND_MASS
    if ground:
        rate = GROUND_RATE
        while band and rate < 2 * band[1]:
            rate *= 2
        rate, unit, grid, read = min(rate, data_rate), 1.0, GROUND_GRID, GROUND_READ
        low = min(lowest, GROUND_BAND[0] * 400 / (mass or 400))
        band = band or (low, min(GROUND_BAND[1], rate / 2))
        if mass:
            inspiral = _time_to_merger(seconds, max(band[0], low))
            grid = min(grid[0], -min(math.ceil(inspiral) + 0.5, LONGEST_INSPIRAL)), grid[1]
    else:
        rate = data_rate
        while seconds * rate > 1 and rate > 4 * (band[1] if band else 0):
            rate /= 2
        unit, grid, read = 512 / rate, (-30_720 / rate, 2048 / rate), 2**16 / rate
        band = band or (rate / 1024, rate / 2)

    doubt = time_doubt(mass, unit)
    core = window or (-doubt, doubt)
    protected = hull((-0.45 * unit - doubt, 0.25 * unit + doubt), core)
    grid = hull(grid, (protected[0] - unit / 2, protected[1] + unit / 2), cover or grid)
    read = max(read, grid[1] - grid[0] + 8 * unit, protected[1] - protected[0] + 24 * unit)
    if (grid[1] - grid[0]) * rate > MAX_GRID_SAMPLES:
        raise InputError(
            f"The analysis would span {grid[1] - grid[0]:g} s, and the limit at {rate:g} Hz is "
            f"{MAX_GRID_SAMPLES / rate:g} s. Shorten --window, which counts seconds from --time."
        )
    if read * data_rate > MAX_READ_SAMPLES:
        raise InputError(
            f"The analysis needs {read:g} s of data, which at {data_rate:g} Hz is over the limit "
            f"of {MAX_READ_SAMPLES} samples. Check --mass and --window, or downsample the data."
        )
    return Layout(rate, band, grid, read, doubt, core, protected, unit, ground)


def time_doubt(mass: float | None, unit: float = 1.0) -> float:
    """How many seconds the peak may lie from --time."""
    return max(TIME_TOLERANCE * unit, 150 * ((mass or 0) * SOLAR_MASS))


def check_hints(band: Interval | None, window: Interval | None, mass: float | None) -> None:
    """Refuse a band, window or mass that no data could satisfy."""
    if band and not 0 < band[0] < band[1] < math.inf:
        raise InputError(
            f"--band {band[0]:g} {band[1]:g} is not a band. Give LOW and HIGH in Hz, "
            "with 0 < LOW < HIGH."
        )
    if window and not -math.inf < window[0] < window[1] < math.inf:
        raise InputError(
            f"--window {window[0]:g} {window[1]:g} is empty. Give START and a later END, "
            "in seconds from --time."
        )
    if mass is not None and not 0 < mass < math.inf:
        raise InputError(f"--mass {mass:g} is not a mass. Give a positive number of solar masses.")


def hull(*intervals: Interval) -> Interval:
    """The shortest interval that holds all of these."""
    return min(start for start, _ in intervals), max(end for _, end in intervals)


def _time_to_merger(mass: float, frequency: float) -> float:
    """Seconds at leading order, for two equal holes of `mass` seconds in all."""
    return 5 / 64 * mass * (math.pi * mass * frequency) ** (-8 / 3)
