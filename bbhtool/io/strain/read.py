"""From the files on a command line to one clean series for each detector."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bbhtool.data.copies import describe_copies
from bbhtool.data.layout import hull
from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.io.names import matching_files, split_prefix, split_spec
from bbhtool.io.strain.assemble import Assembled, assemble
from bbhtool.io.strain.cache import read_cache
from bbhtool.io.strain.channels import listing
from bbhtool.io.strain.extract import Reading, StrainRequest, extract
from bbhtool.io.strain.formats import with_source
from bbhtool.io.strain.quality import is_noise_free
from bbhtool.io.strain.source import EARLIEST_GPS, Run
from bbhtool.io.times import unix_to_gps, utc
from bbhtool.series import Interval, Strain


@dataclass(frozen=True)
class StrainSet:
    """Strain by detector, in the order given, with its provenance."""

    strains: dict[str, Strain]
    inputs: list[dict[str, Any]]  # path, detector, channel, and SHA-256 of the samples read
    warnings: list[str]
    dropped: dict[str, str] = field(default_factory=dict)  # why, by detector
    extents: dict[str, Interval] = field(default_factory=dict)  # GPS, of all that was given


def read_strain(
    specs: Sequence[AnyPath | Strain],
    span: Interval | None,
    *,
    channels: Sequence[str] = (),
    gps_start: float | None = None,
    event: float | None = None,
    single: bool = False,
    clean: bool = True,
    drop: bool = False,
) -> StrainSet:
    """The part of `span` (GPS; None for everything) that the files hold.

    Each of `specs` is `FILE`, `H1:FILE` or strain in memory. Files of one detector are joined,
    with NaN in the gaps. With `clean`, zeros, gates and data flagged as bad become NaN too,
    and two detectors that hold the same noise get a warning.
    `event` must lie between the ends of every detector's data. `single` insists on one detector.
    With `drop`, a detector with no good data at `event` is left out, if another has some.
    """
    if not specs:
        raise InputError("No strain was given. Give one or more strain files, or --event.")
    request = StrainRequest(span, channels, gps_start)
    readings: list[Reading] = []
    inputs: list[dict[str, Any]] = []
    for spec in specs:
        if isinstance(spec, Strain):
            readings.append(_from_memory(spec, span))
        else:
            readings += _from_files(os.fspath(spec), request, inputs)
    check_channels(readings, channels)
    if single:
        readings = _of_one_detector(readings)
    strains, dropped, extents = {}, {}, {}
    warnings = [text for reading in readings for text in reading.warnings]
    for detector in dict.fromkeys(reading.detector for reading in readings):
        own = [reading for reading in readings if reading.detector == detector]
        if problem := _outside(own, span, event):
            dropped[detector] = problem
            continue
        with np.errstate(all="ignore"):
            whole = assemble(own, event, clean)
        if drop and event is not None and (problem := _spoilt(whole, own[0].path, event)):
            dropped[detector] = problem
            continue
        strains[detector], extents[detector] = whole.strain, hull(*(one.extent for one in own))
        warnings += whole.warnings
    if dropped and not (drop and strains):
        raise InputError(next(iter(dropped.values())))
    if clean and len(strains) > 1:
        warnings += describe_copies(
            one for one in strains.values() if not is_noise_free(one.values)
        )
    inputs += [_record(reading) for reading in readings]
    return StrainSet(strains, inputs, list(dict.fromkeys(warnings)), dropped, extents)


def _from_files(
    spec: str, request: StrainRequest, inputs: list[dict[str, Any]]
) -> Iterator[Reading]:
    prefix, pattern = split_spec(spec)
    for name in matching_files(pattern):
        paths = [name]
        if (entries := read_cache(name)) is not None:
            start, end = request.span or (-np.inf, np.inf)
            paths = [
                e.path for e in entries if not e.span or (e.span[0] < end and e.span[1] > start)
            ]
            # With nothing in the span, the outer files let the error say what the cache covers.
            ordered = sorted(entries, key=lambda entry: entry.span or (0, 0))
            paths = paths or [ordered[0].path, ordered[-1].path]
            digest = hashlib.sha256(os.fsencode("\n".join(paths))).hexdigest()
            inputs.append({"path": name, "sha256": digest})
        for path in dict.fromkeys(paths):
            # A prefix on a cache picks that detector's files, and renames none.
            picking = entries is not None and prefix is not None
            found = with_source(path, partial(extract, path=path, prefix=prefix, request=request))
            yield from (each for each in found if not (picking and each.renamed))


def _from_memory(strain: Strain, span: Interval | None) -> Reading:
    first, stop = Run(strain.start, strain.rate, len(strain.values), np.arange).indices(span)
    values = np.asarray(strain.values[first:stop], float)
    piece = Strain(strain.detector, strain.start + first / strain.rate, strain.rate, values)
    return Reading(
        path=f"<{strain.detector} series>",
        detector=strain.detector,
        channel="",
        extent=(strain.start, strain.end),
        pieces=[piece] if stop > first else [],
    )


def check_channels(readings: list[Reading], channels: Sequence[str]) -> None:
    if not readings:
        raise InputError("The cache lists no file of that detector. Correct its prefix.")
    for request in channels:
        if not any(request in reading.answered for reading in readings):
            detector = split_prefix(request)[0]
            reading = next((each for each in readings if each.detector == detector), readings[0])
            raise InputError(
                f"--channel {request} is not a strain channel of {reading.path}. "
                f"Choose from: {listing(reading.choices)}."
            )


def _of_one_detector(readings: list[Reading]) -> list[Reading]:
    readings = [reading for reading in readings if reading.answered] or readings
    detectors = list(dict.fromkeys(reading.detector for reading in readings))
    if len(detectors) > 1:
        raise InputError(
            f"The strain is from {' and '.join(detectors)}, and this takes one detector. Give only "
            f"its data, as in {detectors[0]}:{readings[0].path}, or use `bbhtool network` for all."
        )
    return readings


def _outside(readings: list[Reading], span: Interval | None, event: float | None) -> str | None:
    """Why one detector's files do not serve for the time that was asked for, if they do not."""
    start = min(reading.extent[0] for reading in readings)
    end = max(reading.extent[1] for reading in readings)
    if any(each.pieces for each in readings) and (event is None or start <= event < end):
        return None
    paths = list(dict.fromkeys(reading.path for reading in readings))
    where = f"{readings[0].detector} in {paths[0]}"
    where += f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    if event is None and span is None:
        return f"There are no samples of {where}. Write the file again."
    time = sum(span) / 2 if event is None and span else event or 0.0
    if start <= time < end:
        return f"GPS {time:.3f} falls in a gap in the data of {where}. Add the file for that time."
    advice = "Check --time, or give the files for that time."
    if (as_unix := unix_to_gps(time)) is not None and start <= as_unix < end:
        advice = f"It looks like a Unix time: in GPS that is --time {as_unix:.3f}."
    elif start < EARLIEST_GPS <= time:
        advice = "The file has no GPS start time: give that of its first sample as --gps-start."
    elif 0 <= time < end - start:
        advice = f"--time is not counted from the start: that would be --time {start + time:.3f}."
    dates = f" ({utc(start)} to {utc(end)})" if start > EARLIEST_GPS and utc(end) else ""
    return (
        f"GPS {time:.3f} is outside the data of {where}, which runs from {start:.3f} to "
        f"{end:.3f}{dates}. {advice}"
    )


def _spoilt(whole: Assembled, path: str, event: float) -> str | None:
    on_event = [each for each in whole.left_out if each.start <= event < each.end]
    if not on_event:
        return None
    reasons = ", ".join(dict.fromkeys(each.reason for each in on_event))
    start, end = min(each.start for each in on_event), max(each.end for each in on_event)
    return (
        f"{whole.strain.detector} has no usable data on the event ({path}): {reasons} at GPS "
        f"{start:.3f} to {end:.3f}. Check --time, or use another detector's data."
    )


def _record(reading: Reading) -> dict[str, Any]:
    digest = hashlib.sha256()
    for piece in reading.pieces:
        digest.update(np.ascontiguousarray(piece.values, "<f8").data)
    return {
        "path": reading.path,
        "sha256": digest.hexdigest(),
        "detector": reading.detector,
        "channel": reading.channel,
    }
