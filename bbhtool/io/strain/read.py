"""From the files on a command line to one clean series for each detector."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.io.names import matching_files, split_prefix, split_spec
from bbhtool.io.strain.cache import read_cache
from bbhtool.io.strain.channels import listing
from bbhtool.io.strain.extract import Reading, Request, extract
from bbhtool.io.strain.formats import with_source
from bbhtool.io.strain.join import Piece, join, lowest_rate
from bbhtool.io.strain.quality import Stretch, bad_samples, is_noise_free, merged
from bbhtool.io.strain.source import EARLIEST_GPS, Run
from bbhtool.io.times import unix_to_gps, utc
from bbhtool.series import Interval, Strain

_LISTED = 3


@dataclass(frozen=True)
class StrainSet:
    """Strain by detector, in the order given, with its provenance."""

    strains: dict[str, Strain]
    inputs: list[dict[str, Any]]  # path, detector, channel, and SHA-256 of the samples read
    warnings: list[str]


def read_strain(
    specs: Sequence[AnyPath | Strain],
    span: Interval | None,
    *,
    channels: Sequence[str] = (),
    gps_start: float | None = None,
    event: float | None = None,
    single: bool = False,
    clean: bool = True,
) -> StrainSet:
    """The part of `span` (GPS; None for everything) that the files hold.

    Each of `specs` is `FILE`, `H1:FILE` or strain in memory. Files of one detector are joined,
    with NaN in the gaps. With `clean`, zeros, gates and data flagged as bad become NaN too.
    `event` must lie between the ends of every detector's data. `single` insists on one detector.
    """
    if not specs:
        raise InputError("No strain was given. Give one or more strain files, or --event.")
    request = Request(span, channels, gps_start)
    readings: list[Reading] = []
    inputs: list[dict[str, Any]] = []
    for spec in specs:
        if isinstance(spec, Strain):
            readings.append(_from_memory(spec, span))
        else:
            readings += _from_files(os.fspath(spec), request, inputs)
    _check_channels(readings, channels)
    if single:
        readings = _of_one_detector(readings)
    strains, warnings = {}, [text for reading in readings for text in reading.warnings]
    for detector in dict.fromkeys(reading.detector for reading in readings):
        own = [reading for reading in readings if reading.detector == detector]
        _check_cover(own, span, event)
        with np.errstate(all="ignore"):
            strains[detector] = _assembled(own, event, clean, warnings)
    inputs += [_record(reading) for reading in readings]
    return StrainSet(strains, inputs, list(dict.fromkeys(warnings)))


def _from_files(spec: str, request: Request, inputs: list[dict[str, Any]]) -> Iterator[Reading]:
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


def _check_channels(readings: list[Reading], channels: Sequence[str]) -> None:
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


def _check_cover(readings: list[Reading], span: Interval | None, event: float | None) -> None:
    start = min(reading.extent[0] for reading in readings)
    end = max(reading.extent[1] for reading in readings)
    if any(each.pieces for each in readings) and (event is None or start <= event < end):
        return
    paths = list(dict.fromkeys(reading.path for reading in readings))
    where = f"{readings[0].detector} in {paths[0]}"
    where += f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    if event is None and span is None:
        raise InputError(f"There are no samples of {where}. Write the file again.")
    time = sum(span) / 2 if event is None and span else event or 0.0
    if start <= time < end:
        raise InputError(
            f"GPS {time:.3f} falls in a gap in the data of {where}. Add the file for that time."
        )
    advice = "Check --time, or give the files for that time."
    if (as_unix := unix_to_gps(time)) is not None and start <= as_unix < end:
        advice = f"It looks like a Unix time: in GPS that is --time {as_unix:.3f}."
    elif start < EARLIEST_GPS <= time:
        advice = "The file has no GPS start time: give that of its first sample as --gps-start."
    elif 0 <= time < end - start:
        advice = f"--time is not counted from the start: that would be --time {start + time:.3f}."
    dates = f" ({utc(start)} to {utc(end)})" if start > EARLIEST_GPS and utc(end) else ""
    raise InputError(
        f"GPS {time:.3f} is outside the data of {where}, which runs from {start:.3f} to "
        f"{end:.3f}{dates}. {advice}"
    )


def _assembled(
    readings: list[Reading], event: float | None, clean: bool, warnings: list[str]
) -> Strain:
    detector = readings[0].detector
    pieces = [Piece(reading.path, piece) for reading in readings for piece in reading.pieces]
    rates = sorted({piece.strain.rate for piece in pieces})
    joined = join(lowest_rate(pieces, event), event)
    strain = joined.strain
    warnings += joined.warnings
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in rates)
        warnings.append(
            f"{detector}: the files have rates of {listed} Hz; {strain.rate:g} is used."
        )
    if not clean:
        return strain
    if is_noise_free(strain.values):
        warnings.append(
            f"{detector} looks like a signal without noise, so its zeros count as data."
        )
    known = joined.gaps + [flag for reading in readings for flag in reading.flags]
    explained = [each for each in merged(known) if each.effect == "unusable"]
    for stretch in explained:
        strain.values[_samples(strain, stretch)] = np.nan
    slack = 1 / strain.rate
    found = [
        each
        for each in bad_samples(strain)
        if not any(k.start - slack < each.start and each.end < k.end + slack for k in explained)
    ]
    for stretch in found:
        strain.values[_samples(strain, stretch)] = np.nan
    inside = [s for s in merged(known + found) if s.start < strain.end and s.end > strain.start]
    warnings += _worded(detector, inside, event)
    return strain


def _samples(strain: Strain, stretch: Stretch) -> slice:
    grid = Run(strain.start, strain.rate, len(strain.values), np.arange)
    return slice(*grid.indices((stretch.start, stretch.end)))


def _worded(detector: str, stretches: list[Stretch], event: float | None) -> list[str]:
    """One warning for each reason, or for all the reasons that share the same times."""
    by_reason: dict[tuple[str, str], list[Interval]] = {}
    for each in stretches:
        if each.effect != "harmless":
            by_reason.setdefault((each.reason, each.effect), []).append((each.start, each.end))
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
