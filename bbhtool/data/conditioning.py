"""From strain to whitened data on one grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bbhtool.arrays import find_runs
from bbhtool.data.band import lowest_frequency, trusted_noise
from bbhtool.data.event import EventData
from bbhtool.data.gates import Gate, describe_gates, find_gates, merge_gates
from bbhtool.data.holes import describe_quiet, quiet_spans
from bbhtool.data.layout import Layout, check_hints, hull, plan_layout
from bbhtool.data.passband import with_holes, without_filtered
from bbhtool.data.psd import PsdEstimate, estimate_psd, with_resolved_lines
from bbhtool.data.sampling import resample, without
from bbhtool.data.screening import UnusableDetector, excess_noise, usable_band
from bbhtool.data.segment import Grid, Segment
from bbhtool.data.whitening import Whitener
from bbhtool.errors import InputError
from bbhtool.series import Array, Interval, NoiseCurve, Strain

# Lengths are in the layout's unit, which is one second for ground detectors.
EDGE = 1 / 256
SHORTEST_STRETCH = 0.25
FILTER_LENGTH = 2.0
PADDING = 8.0
PERIODOGRAMS = (4, 2, 1)
PSD_LENGTH = 8.0
NEAREST_GAP = 0.4  # of the doubt in --time, where no --window is given
GLITCH_PASSES = 4
MOST_VARIANCE = 1.5  # of data whitened with a supplied curve


@dataclass(frozen=True)
class _WhitenedDetector:
    """One detector on the long grid."""

    detector: str
    sigmas: Array
    curve: NoiseCurve
    band: Interval
    valid: Interval
    holes: list[Interval]
    glitches: list[Gate]
    warnings: list[str]


def condition(
    strains: Mapping[str, Strain] | Sequence[Strain],
    time: float,
    *,
    curves: Mapping[str, NoiseCurve] | None = None,
    band: Interval | None = None,
    window: Interval | None = None,
    mass: float | None = None,
    cover: Interval | None = None,
    widen: bool = False,
    gate: bool = True,
    lowest: float | None = None,
) -> EventData:
    """Whiten the data around GPS `time`, with each detector's curve or its own estimated PSD.

    Gaps and inpainted holes hold zeros. Loud transients away from the event are left out of the
    PSD, and with `gate` they hold zeros too, for an analysis that does not fit them. `cover`
    (seconds from `time`) lengthens the grid as far as the data goes. With `widen`, the band
    analysed is the default one joined with `band`, for methods that apply `band` to their basis and
    not to the inner product. The default band starts at `lowest` Hz, or where the noise suggests.
    """
    given = list(strains.values() if isinstance(strains, Mapping) else strains)
    names = [strain.detector for strain in given]
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give each detector's strain once, not: {', '.join(names) or 'none'}.")
    fastest = max(strain.rate for strain in given)
    check_hints(band, window, mass)
    lowest = lowest or lowest_frequency(trusted_noise(given, time, curves or {}).values(), mass)
    layout = plan_layout(fastest, band, window, mass, cover, lowest)
    default = plan_layout(fastest, mass=mass, lowest=lowest) if widen else layout
    wanted = hull(layout.band, default.band)
    present = hull(*((strain.start - time, strain.end - time) for strain in given))
    span = _span_to_use(layout, present)
    grid = _grid(time, layout, _grid_span(layout, present, window))
    padded = hull(span, (grid.start, grid.start + grid.duration))
    long_grid = _grid(time, layout, (padded[0], padded[1] + PADDING * layout.unit))

    streams, failures = [], {}
    for strain in given:
        curve = (curves or {}).get(strain.detector)
        try:
            streams.append(_whiten(strain, curve, long_grid, span, layout, wanted, gate))
        except UnusableDetector as error:
            failures[strain.detector] = str(error)
    if not streams:
        raise InputError(" ".join(failures.values()))

    glitches = tuple(glitch for stream in streams for glitch in stream.glitches)
    warnings = describe_dropped(failures)
    warnings += [warning for stream in streams for warning in stream.warnings]
    warnings += describe_gates(glitches, time, layout.unit)
    segment = _segment(streams, long_grid, grid)
    return EventData(
        segment,
        _segment(streams, long_grid, long_grid),
        segment,
        [(row,) for row in range(len(streams))],
        layout,
        {strain.detector: (strain.start, strain.rate) for strain in given},
        glitches,
        failures,
        tuple(warnings),
        holes={stream.detector: stream.holes for stream in streams},
    )


def describe_dropped(reasons: Mapping[str, str]) -> list[str]:
    return [f"{name} was dropped. {reason}" for name, reason in reasons.items()]


def _span_to_use(layout: Layout, present: Interval) -> Interval:
    """`layout.read` seconds centred on the grid, slid to lie inside the data."""
    start = (sum(layout.grid) - layout.read) / 2
    start = max(min(start, present[1] - layout.read), present[0])
    start = float(np.clip(start, layout.reach[0], layout.grid[0]))
    return max(start, min(present[0], 0)), min(start + layout.read, max(present[1], 0))


def _grid_span(layout: Layout, present: Interval, window: Interval | None) -> Interval:
    """The layout's grid, without the long stretches in which no detector has data."""
    least = layout.protected[0] - layout.unit / 2, layout.protected[1] + layout.unit / 2
    if layout.ground:
        least = plan_layout(layout.rate, window=window).grid
    return hull(least, (max(layout.grid[0], present[0]), min(layout.grid[1], present[1])))


def _grid(time: float, layout: Layout, span: Interval) -> Grid:
    """A grid over `span` whose samples fall on whole multiples of its step in GPS time."""
    start = math.floor((time + span[0]) * layout.rate) / layout.rate - time
    # Whole units keep the transforms of detectors with other rates on the same frequencies.
    unit = 2 * round(layout.unit * layout.rate / 2)
    units = math.ceil((span[1] - span[0]) * layout.rate / unit - 1e-9)
    return Grid(time, start, layout.rate, unit * fft.next_fast_len(units, real=True))


def _whiten(
    strain: Strain,
    supplied: NoiseCurve | None,
    grid: Grid,
    span: Interval,
    layout: Layout,
    wanted: Interval,
    gate: bool,
) -> _WhitenedDetector:
    name, unit = strain.detector, layout.unit
    values, present = resample(strain, grid, span, EDGE * unit, SHORTEST_STRETCH * unit)
    _require_event(strain, present, grid, layout, supplied is not None)
    present = _without_scraps(present, grid, unit)
    lengths = [2 * round(count * unit * grid.rate / 2) for count in PERIODOGRAMS]

    def measure(usable: Array) -> PsdEstimate | None:
        quiet = without(usable, grid.times, [layout.protected])
        return estimate_psd(values, grid.rate, find_runs(quiet), lengths)

    measured = measure(present)
    if supplied:
        curve = with_resolved_lines(without_filtered(supplied), PERIODOGRAMS[0] * unit)
    elif measured:
        curve = measured.curve
    else:
        raise UnusableDetector(
            f"{name} has {present.sum() / grid.rate:.3g} s of usable data, too little to estimate "
            f"its noise: that needs about {PSD_LENGTH * unit:g} s without gaps. Give more data, "
            "or a noise curve with --psd or --asd."
        )
    passed, warnings = usable_band(strain, supplied, measured, layout, wanted)
    band, curve = passed.band, with_holes(curve, passed.holes)

    sigmas = Whitener(grid, curve, band)(values, present)
    if quiet := quiet_spans(sigmas, present, grid, band):
        warnings.append(describe_quiet(name, quiet, grid.reference))
        present = _without_scraps(without(present, grid.times, quiet), grid, unit)
        if not present.any():
            raise UnusableDetector(f"{warnings[-1]} Too little is left: give more data.")
        if not supplied and (cleaner := measure(present)):
            curve = with_holes(cleaner.curve, passed.holes)
        sigmas = Whitener(grid, curve, band)(values, present)

    usable, glitches = present, list[Gate]()
    for _ in range(GLITCH_PASSES if gate else 1):
        if not (found := find_gates(name, sigmas, grid, layout.protected, unit)):
            break
        glitches += found
        usable = without(usable, grid.times, [glitch.span for glitch in found])
        usable = _without_scraps(usable, grid, unit)
        if not supplied and (cleaner := measure(usable)):
            curve = with_holes(cleaner.curve, passed.holes)
        sigmas = Whitener(grid, curve, band)(values, usable if gate else present)

    if supplied and (variance := excess_noise(sigmas, usable, grid, band, unit)) > MOST_VARIANCE:
        warnings.append(
            f"Whitened with {supplied.name}, the noise of {name} has variance {variance:.3g}, "
            "not 1. The curve is too low, or lacks the data's lines: trust no SNR or detection."
        )
    runs = find_runs(present)
    valid = float(grid.times[runs[0][0]]), float(grid.times[runs[-1][1] - 1])
    holes = [
        (float(start), float(end)) for start, end in grid.times[runs.ravel()[1:-1]].reshape(-1, 2)
    ]
    gates = merge_gates(glitches) if gate else []
    return _WhitenedDetector(name, sigmas, curve, band, valid, holes, gates, warnings)


def _without_scraps(usable: Array, grid: Grid, unit: float) -> Array:
    """Drop stretches under one unit long, which are slow to whiten, unless they hold the event."""
    scraps = [
        (grid.times[first], grid.times[last])
        for first, last in find_runs(usable)
        if last - first < unit * grid.rate and not grid.times[first] <= 0 <= grid.times[last]
    ]
    return without(usable, grid.times, scraps)


def _require_event(
    strain: Strain, present: Array, grid: Grid, layout: Layout, has_curve: bool
) -> None:
    """Raise unless the detector has unbroken data over the event, and enough to whiten."""
    name, time, (start, end) = strain.detector, grid.reference, layout.core
    extent = f"GPS {strain.start:.3f} to {strain.end:.3f}"
    if not strain.start <= time <= strain.end:
        raise UnusableDetector(
            f"--time {time:.3f} is outside the data of {name}, {extent}. "
            "Check the time, or give the file that holds it."
        )
    if strain.duration < FILTER_LENGTH * layout.unit:
        remedy = "" if has_curve else f", or {PSD_LENGTH * layout.unit:g} s without --psd or --asd"
        raise UnusableDetector(
            f"The data of {name} lasts {strain.duration:g} s, too short to whiten: that needs "
            f"{FILTER_LENGTH * layout.unit:g} s{remedy}. Give a longer stretch."
        )
    margin = EDGE * layout.unit
    if time + start - margin < strain.start or time + end + margin > strain.end:
        raise UnusableDetector(
            f"The event needs data from {start - margin:+.3g} to {end + margin:+.3g} s around "
            f"--time, past an end of {name}'s, {extent}. Give the neighbouring file too, "
            "or a --window inside the data."
        )
    if layout.core == (-layout.doubt, layout.doubt):
        start, end = NEAREST_GAP * start, NEAREST_GAP * end
    if not present[(grid.times >= start - 1 / grid.rate) & (grid.times <= end)].all():
        raise UnusableDetector(
            f"{name} has no usable data on the event: a gap, NaNs, a gate or a bad quality flag "
            f"lies within {start:+.3g} to {end:+.3g} s of GPS {time:.3f}. "
            "Check --time, or use another detector's data."
        )


def _segment(streams: Sequence[_WhitenedDetector], source: Grid, grid: Grid) -> Segment:
    """Cut `grid` out of the long series, and each detector's band out of that."""
    first = round((grid.start - source.start) * grid.rate)
    frequencies, end = grid.frequencies, grid.start + grid.duration
    psd = np.array([stream.curve.at(frequencies) for stream in streams])
    for row, stream in zip(psd, streams, strict=True):
        row[(frequencies < stream.band[0]) | (frequencies >= stream.band[1])] = np.inf
    sigmas = np.array([stream.sigmas[first : first + grid.size] for stream in streams])
    return Segment(
        grid,
        tuple(stream.detector for stream in streams),
        psd,
        grid.from_sigmas(sigmas) * np.isfinite(psd),
        tuple((max(s.valid[0], grid.start), min(s.valid[1], end)) for s in streams),
    )
