"""From files and options to whitened data: the one route for every analysis of strain."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bbhtool.analyses.curves import Records, curves_of
from bbhtool.data.band import describe_late_start, describe_loss, lowest_frequency, trusted_noise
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
    strain = EventStrain(settings, mass)
    data = strain.whiten(settings.window, settings.band, widen=widen)
    return replace(
        data, warnings=(*data.warnings, *strain.band_warnings(data, settings.band, mass))
    )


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

    def lowest(self, fallback: Mapping[str, NoiseCurve] | None = None) -> float:
        """Where the noise lets the default band start, in Hz. `whiten` explains `fallback`."""
        others = {
            name: one for name, one in (fallback or {}).items() if name not in self._curves[0]
        }
        return lowest_frequency((self._noise | others).values(), self.mass)

    def band_warnings(
        self, data: EventData, given: Interval | None, mass: float | None
    ) -> list[str]:
        """Whether the band `given`, or what was analysed, loses much of a merger of `mass` M☉."""
        (low, high), asked = data.by_detector.band, given or (0, math.inf)
        curves = [self._noise[name] for name in data.by_detector.detectors if name in self._noise]
        band = max(low, asked[0]), min(high, asked[1])
        if not data.layout.ground:
            return describe_loss(curves, band, mass) if mass and given else []
        warnings = describe_loss(curves, band, mass)
        if mass and (lead := -min(start for start, _ in data.segment.valid)) > 0:
            warnings += describe_late_start(curves, band[0], lead, mass)
        return warnings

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
        found, lowest = self.offered, self.lowest(fallback)
        reach = plan_layout(self.rate, band, window, self.mass, cover, lowest).reach
        if hull(reach, USUAL_REACH) != USUAL_REACH:
            found, self.reach = self._read(reach), reach
        found = self._chosen(found)
        curves, curve_inputs = self._curves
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
            lowest=lowest,
        )
        dropping = describe_dropped(found.dropped)
        return replace(
            data,
            inputs=(*found.inputs, *curve_inputs),
            warnings=(*self.warnings, *dropping, *found.warnings, *data.warnings),
            dropped={**found.dropped, **data.dropped},
        )

    def untouched(self) -> StrainSet:
        """What was read, out to whole seconds, with gates and flagged times as in the files."""
        start, end = math.floor(self.time + self.reach[0]), math.ceil(self.time + self.reach[1])
        return self._read((start - self.time, end - self.time), clean=False)

    @cached_property
    def _curves(self) -> tuple[dict[str, NoiseCurve], Records]:
        return curves_of(self.settings, [*self.offered.strains, *self.offered.dropped], self.files)

    @cached_property
    def _noise(self) -> dict[str, NoiseCurve]:
        strains = self._chosen(self.offered).strains.values()
        return trusted_noise(strains, self.time, self._curves[0])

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
