"""What a strain file holds: its channels, and the span, rate and gaps of those that are strain."""

import hashlib
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bbhtool.io.isolation import note_progress
from bbhtool.io.names import detector_of_file
from bbhtool.io.strain.channels import strain_channels
from bbhtool.io.strain.formats import with_source
from bbhtool.io.strain.quality import GAP, Stretch, bad_samples, flagged, merged
from bbhtool.io.strain.source import EARLIEST_GPS, Channel, StrainSource, check_runs
from bbhtool.io.times import utc
from bbhtool.series import Strain

MAX_SCANNED = 1 << 28
"""The most samples of one channel that are searched for gaps."""

_BLOCK = 1 << 20


def describe_strain(path: str, prefix: str | None = None) -> dict[str, Any] | None:
    """Read a file through, a block at a time. None if it holds no strain."""
    return with_source(path, lambda source: _describe(source, path, prefix))


def _describe(source: StrainSource, path: str, prefix: str | None) -> dict[str, Any] | None:
    strains = strain_channels(source.channels)
    if not strains:
        return None
    digest = hashlib.sha256()
    fallback = prefix or detector_of_file(path)
    channels = [
        {"name": channel.name, "detector": channel.detector or fallback}
        | _scan(source, channel, path, digest)
        for channel in strains
    ]
    return {
        "format": source.format,
        "detectors": list(dict.fromkeys(filter(None, (each["detector"] for each in channels)))),
        "channels": channels,
        "other_channels": [each.name for each in source.channels if each not in strains],
        "sha256": digest.hexdigest(),
    }


def _scan(source: StrainSource, channel: Channel, path: str, digest: Any) -> dict[str, Any]:
    runs = sorted(source.runs(channel, None), key=lambda run: run.span)
    check_runs(runs, path, source.format)
    start, end = runs[0].span[0], max(run.span[1] for run in runs)
    count = sum(run.count for run in runs)
    notes = list(dict.fromkeys(run.warning for run in runs if run.warning))
    found = [
        Stretch(before.span[1], after.span[0], GAP)
        for before, after in pairwise(runs)
        if after.span[0] - before.span[1] > 0.5 / before.rate
    ]
    if count > MAX_SCANNED:
        notes.append(f"{path}: {channel.name} is too long to search for NaNs and zeros.")
    for run in runs if count <= MAX_SCANNED else []:
        for first in range(0, run.count, _BLOCK):
            values = np.ascontiguousarray(run.read(first, min(first + _BLOCK, run.count)), "<f8")
            digest.update(values.data)
            found += bad_samples(Strain("", run.span[0] + first / run.rate, run.rate, values))
            note_progress()
    stretches = [
        replace(each, start=max(each.start, start), end=min(each.end, end))
        for each in merged(found + flagged(source, channel, None))
        if each.start < end and each.end > start
    ]

    def listed(*effects: str) -> list[dict[str, Any]]:
        return [
            {"start": float(each.start), "end": float(each.end), "reason": each.reason}
            for each in stretches
            if each.effect in effects
        ]

    timed = runs[0].start is not None
    return {
        "start": start if timed else None,
        "end": end if timed else None,
        "utc": utc(start) if start >= EARLIEST_GPS else None,
        "duration": end - start,
        "rate": runs[0].rate,
        "samples": count,
        "gaps": listed("unusable"),
        "flags": listed("doubtful", "injection", "harmless"),
        "notes": notes,
    }
