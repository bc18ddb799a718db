"""From files and options to whitened data: the one route for every analysis of strain."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bbhtool.analyses.curves import curves_of
from bbhtool.data.conditioning import condition, describe_dropped
from bbhtool.data.event import EventData
from bbhtool.data.layout import GROUND_GRID, GROUND_READ, check_hints, hull, plan_layout
from bbhtool.errors import InputError
from bbhtool.io.strain import StrainSet, read_strain
from bbhtool.series import Array, Interval, NoiseCurve, Strain
from bbhtool.settings.shared import StrainSettings

USUAL_REACH = (GROUND_GRID[1] - GROUND_READ, GROUND_GRID[0] + GROUND_READ)


def load_event(settings: StrainSettings, mass: float | None, widen: bool = False) -> EventData:
    """Read the strain around the event and whiten it. See `condition` for `widen`."""
    return EventStrain(settings, mass).whiten(settings.window, settings.band, widen=widen)


class EventStrain:
    """The strain around an event. How much is needed depends on its rate, so some is read first.

    `single` insists on one detector, and `detectors` keeps only those named.
    """

    def __init__(
        self,
        settings: StrainSettings,
        mass: float | None,
        single: bool = False,
        detectors: Sequence[str] = (),
    ) -> None:
        check_hints(settings.band, settings.window, mass)
        self.settings, self.mass, self.single, self.detectors = settings, mass, single, detectors
        self.files, self.time, self.warnings = _locate(settings, detectors)
        self.offered, self.reach = self._read(USUAL_REACH), USUAL_REACH

    @property
    def rate(self) -> float:
        """That of the fastest detector."""
        return max(strain.rate for strain in self._chosen(self.offered).strains.values())

    def whiten(
        self,
        window: Interval | None,
        band: Interval | None,
        cover: Interval | None = None,
        widen: bool = False,
        fallback: Mapping[str, NoiseCurve] | None = None,
        gate: bool = True,
    ) -> EventData:
        """Reads further where the signal needs it. `condition` explains the options.

        `fallback` has curves for the detectors that the settings give none.
        """
        found, reach = self.offered, plan_layout(self.rate, band, window, self.mass, cover).reach
        if hull(reach, USUAL_REACH) != USUAL_REACH:
            found, self.reach = self._read(reach), reach
        found = self._chosen(found)
        names = [*self.offered.strains, *self.offered.dropped]
        curves, curve_inputs = curves_of(self.settings, names, self.files)
        data = condition(
            found.strains,
            self.time,
            curves={**(fallback or {}), **curves},
            band=band,
            window=window,
            mass=self.mass,
            cover=cover,
            widen=widen,
            gate=gate,
        )
        dropping = describe_dropped(found.dropped)
        return replace(
            data,
            inputs=(*found.inputs, *curve_inputs),
            warnings=(*self.warnings, *dropping, *found.warnings, *data.warnings),
            dropped={**found.dropped, **data.dropped},
        )

    def untouched(self) -> StrainSet:
        """All that was read, with its gates and flagged times as the files have them."""
        return self._read(self.reach, clean=False)

    def _read(self, reach: Interval, clean: bool = True) -> StrainSet:
        self.settings.progress("Reading strain", 0)
        found = read_strain(
            self.files,
            (self.time + reach[0], self.time + reach[1]),
            channels=self.settings.channel,
            gps_start=self.settings.gps_start,
            event=self.time,
            single=self.single and not self.detectors,
            clean=clean,
            drop=True,
        )
        self.settings.progress("Reading strain", 1)
        return found

    def _chosen(self, found: StrainSet) -> StrainSet:
        given = [*found.strains, *found.dropped]
        if missing := [name for name in self.detectors if name not in given]:
            raise InputError(
                f"--detector {missing[0]} is not in the strain, which holds {', '.join(given)}."
            )
        if self.single and len(set(self.detectors)) > 1:
            raise InputError(
                "This analysis takes one --detector. Name one, or use `bbhtool network`."
            )
        wanted = self.detectors or given
        kept = {name: one for name, one in found.strains.items() if name in wanted}
        dropped = {name: why for name, why in found.dropped.items() if name in wanted}
        if not kept:
            raise InputError(" ".join(dropped.values()))
        return replace(found, strains=kept, dropped=dropped)


def record_array(name: str, values: Array) -> dict[str, Any]:
    """The entry of a report's `inputs` for numbers that came from no file."""
    digest = hashlib.sha256(np.ascontiguousarray(values).tobytes()).hexdigest()
    return {"path": f"<{name} in memory>", "sha256": digest}


def _locate(
    settings: StrainSettings, detectors: Sequence[str]
) -> tuple[Sequence[str | Strain], float, list[str]]:
    """The files and the time, with what is missing taken from the named event."""
    files: Sequence[str | Strain] = settings.strain
    time, warnings = settings.time, list[str]()
    if settings.event and (not files or time is None):
        from bbhtool.io.gwosc import fetch_event

        published, downloads, warnings = fetch_event(
            settings.event, settings.progress, strain=not files, detectors=detectors
        )
        files, time = files or downloads, published if time is None else time
    if not files:
        raise InputError("No strain was given. Name one or more files, or use --event GW150914.")
    if time is None:
        raise InputError("--time is missing. Give the merger's time in GPS seconds or as UTC.")
    return files, time, warnings
