"""One detector's series from its files, with what was left out of it and why."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bbhtool.data.scale import (
    LARGEST_STRAIN,
    PYCBC_FACTOR,
    describe_pycbc_factor,
    has_pycbc_factor,
    rough_psd,
)
from bbhtool.io.strain.extract import Reading
from bbhtool.io.strain.join import Piece, join, lowest_rate
from bbhtool.io.strain.quality import (
    GAP,
    NOT_FINITE,
    Stretch,
    bad_samples,
    is_noise_free,
    merged,
    typical_size,
)
from bbhtool.io.strain.source import Run
from bbhtool.series import Interval, Strain
from bbhtool.spans import joined, outside

_LISTED = 3
_SEAM = "a seam between two rates"


@dataclass(frozen=True)
class Assembled:
    strain: Strain
    left_out: list[Stretch]
    warnings: list[str]


def assemble(readings: list[Reading], event: float | None, clean: bool) -> Assembled:
    """Join one detector's readings and, if `clean`, put NaN wherever the data is not good."""
    detector = readings[0].detector
    pieces = [Piece(reading.path, piece) for reading in readings for piece in reading.pieces]
    pieces, warnings = _in_units_of_strain(pieces, event)
    rates = sorted({piece.strain.rate for piece in pieces})
    whole = join(lowest_rate(pieces, event), event)
    strain = whole.strain
    warnings += whole.warnings
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in rates)
        warnings.append(
            f"{detector}: the files have rates of {listed} Hz; {strain.rate:g} is used, and a few "
            "samples are lost at each seam."
        )
    if not clean:
        return Assembled(strain, whole.gaps, warnings)
    if is_noise_free(strain.values):
        warnings.append(
            f"{detector} looks like a signal without noise, so its zeros count as data."
        )
    known = whole.gaps + [flag for reading in readings for flag in reading.flags]
    explained = [each for each in merged(known) if each.effect == "unusable"]
    for stretch in explained:
        strain.values[_samples(strain, stretch)] = np.nan
    slack = 1 / strain.rate
    found = [
        each
        for each in bad_samples(strain, event)
        if not any(k.start - slack < each.start and each.end < k.end + slack for k in explained)
    ]
    for stretch in found:
        strain.values[_samples(strain, stretch)] = np.nan
    inside = [s for s in merged(known + found) if s.start < strain.end and s.end > strain.start]
    if len(rates) > 1:
        inside = [_as_in_the_files(each, pieces) for each in inside]
    warnings += _worded(detector, [each for each in inside if each.reason != _SEAM], event)
    return Assembled(strain, [each for each in inside if each.effect == "unusable"], warnings)


def _in_units_of_strain(pieces: list[Piece], event: float | None) -> tuple[list[Piece], list[str]]:
    """The pieces without PyCBC's factor, which only some of a detector's files may have."""
    is_large = [typical_size(np.abs(piece.strain.values)) > LARGEST_STRAIN for piece in pieces]
    large = list(compress(pieces, is_large))
    spectrum = large and rough_psd(join(lowest_rate(large, event), event).strain)
    if not spectrum or not has_pycbc_factor(spectrum.continuum):
        return pieces, []
    return [
        Piece(piece.path, replace(piece.strain, values=piece.strain.values / PYCBC_FACTOR))
        if scaled
        else piece
        for piece, scaled in zip(pieces, is_large, strict=True)
    ], [describe_pycbc_factor(f"The strain of {large[0].strain.detector} in {large[0].path}")]


def _as_in_the_files(stretch: Stretch, pieces: list[Piece]) -> Stretch:
    """Resampling leaves NaN beside every end, so name what the files themselves have there."""
    if stretch.reason not in (NOT_FINITE, GAP):
        return stretch
    held = [(each.strain.values[_samples(each.strain, stretch)], each.strain) for each in pieces]
    if not all(np.isfinite(values).all() for values, _ in held):
        return replace(stretch, reason=NOT_FINITE)
    covered = sum(len(values) / strain.rate for values, strain in held)
    slack = 2 / min(strain.rate for _, strain in held)
    return replace(stretch, reason=_SEAM if covered > stretch.end - stretch.start - slack else GAP)


def _samples(strain: Strain, stretch: Stretch) -> slice:
    grid = Run(strain.start, strain.rate, len(strain.values), np.arange)
    return slice(*grid.indices((stretch.start, stretch.end)))


def _worded(detector: str, stretches: list[Stretch], event: float | None) -> list[str]:
    """One warning for each reason, or for all the reasons that share the same times."""
    by_reason: dict[tuple[str, str], list[Interval]] = {}
    left_out = joined((each.start, each.end) for each in stretches if each.effect == "unusable")
    for each in (each for each in stretches if each.effect != "harmless"):
        # Categories are nested, so data that fails the first is doubtful by the others too.
        for span in outside(
            [(each.start, each.end)], left_out if each.effect == "doubtful" else []
        ):
            by_reason.setdefault((each.reason, each.effect), []).append(span)
    by_times: dict[tuple[str, tuple[Interval, ...]], list[str]] = {}
    for (reason, effect), spans in by_reason.items():
        by_times.setdefault((effect, tuple(spans)), []).append(reason)
    warnings = []
    for (effect, times), reasons in by_times.items():
        listed = ", ".join(f"{start:.3f} to {end:.3f}" for start, end in times[:_LISTED])
        listed += f" and {len(times) - _LISTED} more stretches" if len(times) > _LISTED else ""
        on_event = event is not None and any(start <= event < end for start, end in times)
        consequence = {
            "unusable": "That data is left out.",
            "doubtful": "That data is used, but may hold a glitch.",
            "injection": "A signal there may be artificial.",
        }[effect]
        warnings.append(
            f"{detector}: {', '.join(reasons)} at GPS {listed}"
            f"{', on the event' * on_event}. {consequence}"
        )
    return warnings
