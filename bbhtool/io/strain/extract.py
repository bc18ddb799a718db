"""Take from one file the strain, and the flags, that a request asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.strain.channels import answers, choose, strain_channels
from bbhtool.io.strain.join import check_size
from bbhtool.io.strain.quality import Stretch, flagged
from bbhtool.io.strain.source import EARLIEST_GPS, Channel, Run, StrainSource, check_runs
from bbhtool.series import Interval, Strain


@dataclass(frozen=True)
class StrainRequest:
    span: Interval | None
    channels: Sequence[str]
    gps_start: float | None


@dataclass(frozen=True)
class Reading:
    """One detector's share of one file."""

    path: str
    detector: str
    channel: str
    extent: Interval  # of the file; only of what was read, if the file has many frames
    pieces: list[Strain]
    flags: Sequence[Stretch] = ()
    answered: Sequence[str] = ()  # the `--channel` values that name this channel
    choices: Sequence[Channel] = ()  # the file's strain channels
    warnings: Sequence[str] = ()
    renamed: bool = False  # the file names another detector than its prefix does


def extract(
    source: StrainSource, path: str, prefix: str | None, request: StrainRequest
) -> list[Reading]:
    chosen = choose(source.channels, path, prefix, request.channels)
    return [_reading(source, path, *choice, request) for choice in chosen.items()]


def _reading(
    source: StrainSource, path: str, detector: str, channel: Channel, request: StrainRequest
) -> Reading:
    span = request.span
    runs = source.runs(channel, span) or source.runs(channel, None)
    check_runs(runs, path, source.format)
    warnings = list(dict.fromkeys(run.warning for run in runs if run.warning))
    renamed = channel.detector not in (None, detector)
    if renamed:
        warnings.append(
            f"{path} says that it is from {channel.detector}, but is used as {detector}."
        )
    shift = _shift(runs, path, request.gps_start, warnings)
    if shift:  # the frames of a GWF file were picked by the file's own clock
        runs = [replace(run, start=run.span[0] + shift) for run in source.runs(channel, None)]
    parts = [(run, *run.indices(span)) for run in runs]
    check_size(sum(stop - first for _, first, stop in parts), path)
    pieces = [
        # Double precision at once: the square of a single-precision strain is zero.
        Strain(detector, run.span[0] + i / run.rate, run.rate, np.asarray(run.read(i, j), float))
        for run, i, j in parts
        if j > i
    ]
    flags = flagged(source, channel, span and (span[0] - shift, span[1] - shift)) if pieces else []
    return Reading(
        path,
        detector,
        channel.name,
        (min(run.span[0] for run in runs), max(run.span[1] for run in runs)),
        pieces,
        [replace(flag, start=flag.start + shift, end=flag.end + shift) for flag in flags],
        [each for each in request.channels if answers(channel, each, channel.detector or detector)],
        strain_channels(source.channels),
        warnings,
        renamed,
    )


def _shift(runs: list[Run], path: str, gps_start: float | None, warnings: list[str]) -> float:
    """What `--gps-start` adds to the file's own times."""
    first = min(run.span[0] for run in runs)
    if gps_start is None:
        if any(run.start is None for run in runs):
            raise InputError(
                f"{path} has no start time. Give the GPS time of its first sample as --gps-start."
            )
        return 0.0
    if first < EARLIEST_GPS:
        return gps_start - first
    if abs(first - gps_start) > 1e-6:
        warnings.append(f"{path} has GPS times of its own, so --gps-start was not applied to it.")
    return 0.0
