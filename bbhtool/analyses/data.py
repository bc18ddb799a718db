"""From files and options to whitened data: the one route for every command that reads strain."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bbhtool.data.conditioning import condition, describe_dropped
from bbhtool.data.event import EventData
from bbhtool.data.layout import GROUND_GRID, GROUND_READ, Layout, check_hints, hull, plan_layout
from bbhtool.errors import InputError
from bbhtool.io.curves import curves_for
from bbhtool.io.strain import StrainSet, read_strain
from bbhtool.models.linear.extent import Extent
from bbhtool.series import Array, Interval, NoiseCurve, Progress, Strain, no_progress

Source = str | Strain
"""A file as on the command line, or strain that is already in memory."""


def load_segment(
    files: Sequence[Source] = (),
    time: float | None = None,
    *,
    event: str | None = None,
    channel: Sequence[str] = (),
    gps_start: float | None = None,
    psd: Sequence[str] = (),
    asd: Sequence[str] = (),
    curves: Mapping[str, NoiseCurve] | None = None,
    band: Interval | None = None,
    window: Interval | None = None,
    mass: float | None = None,
    cover: Interval | None = None,
    widen: bool = False,
    settle: Callable[[Layout], Extent] | None = None,
    single: bool = False,
    detectors: Sequence[str] = (),
    progress: Progress = no_progress,
) -> EventData:
    """Read the strain around the event and whiten it.

    `curves` are noise curves in memory, and win over `psd` and `asd`. `single` insists on one
    detector, and `detectors` keeps only those named. `settle` gives the window and band to use,
    once the data's rate is known. See `condition` for `cover` and `widen`.
    """
    check_hints(band, window, mass)
    files, time, warnings = _locate(files, time, event, detectors, progress)

    def read(reach: Interval) -> StrainSet:
        progress("Reading strain", 0)
        span, only = (time + reach[0], time + reach[1]), single and not detectors
        found = read_strain(
            files, span, channels=channel, gps_start=gps_start, event=time, single=only, drop=True
        )
        progress("Reading strain", 1)
        return found

    # How much is needed depends on the sample rate, which only the data can tell.
    guess = hull((GROUND_GRID[1] - GROUND_READ, GROUND_GRID[0] + GROUND_READ), cover or (0, 0))
    offered = read(guess)
    found = _choose(offered, detectors, single)
    rate = max(strain.rate for strain in found.strains.values())
    if settle:
        extent = settle(plan_layout(rate, band, window, mass))
        window, band = extent.window, extent.band
    reach = plan_layout(rate, band, window, mass, cover).reach
    if hull(reach, guess) != guess:
        found = _choose(read(reach), detectors, single)

    named, curve_inputs = curves_for([*offered.strains, *offered.dropped], psd, asd)
    conditioned = condition(
        found.strains,
        time,
        curves={**named, **(curves or {})},
        band=band,
        window=window,
        mass=mass,
        cover=cover,
        widen=widen,
    )
    warnings += describe_dropped(found.dropped) + found.warnings + list(conditioned.warnings)
    dropped = {**found.dropped, **conditioned.dropped}
    return replace(
        conditioned,
        inputs=(*found.inputs, *curve_inputs),
        warnings=tuple(warnings),
        dropped=dropped,
    )


def record_array(name: str, values: Array) -> dict[str, Any]:
    """The entry of a report's `inputs` for numbers that came from no file."""
    digest = hashlib.sha256(np.ascontiguousarray(values).tobytes()).hexdigest()
    return {"path": f"<{name} in memory>", "sha256": digest}


def _locate(
    files: Sequence[Source],
    time: float | None,
    event: str | None,
    detectors: Sequence[str],
    progress: Progress,
) -> tuple[Sequence[Source], float, list[str]]:
    """The files and the time, with what is missing taken from the named event."""
    warnings: list[str] = []
    if event and (not files or time is None):
        from bbhtool.io.gwosc import fetch_event

        published, downloads, warnings = fetch_event(
            event, progress, strain=not files, detectors=detectors
        )
        files, time = files or downloads, published if time is None else time
    if not files:
        raise InputError("No strain was given. Name one or more files, or use --event GW150914.")
    if time is None:
        raise InputError("--time is missing. Give the merger's time in GPS seconds or as UTC.")
    return files, time, warnings


def _choose(found: StrainSet, detectors: Sequence[str], single: bool) -> StrainSet:
    given = [*found.strains, *found.dropped]
    if missing := [name for name in detectors if name not in given]:
        raise InputError(
            f"--detector {missing[0]} is not in the strain, which holds {', '.join(given)}."
        )
    if single and len(set(detectors)) > 1:
        raise InputError("This analysis takes one --detector. Name one, or use `bbhtool network`.")
    kept = {name: one for name, one in found.strains.items() if name in (detectors or given)}
    dropped = {name: why for name, why in found.dropped.items() if name in (detectors or given)}
    if not kept:
        raise InputError(" ".join(dropped.values()))
    return replace(found, strains=kept, dropped=dropped)
