"""Does this simulation fit the data, and with which mass? (sections III and VII)"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bbhtool import information
from bbhtool.analyses.data import Source, load_segment
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.ringdown import MergerPeak, measure_ringdown
from bbhtool.analyses.simulation import Selection, Simulation, load_simulation
from bbhtool.data.event import EventData
from bbhtool.data.network import as_network
from bbhtool.data.segment import Segment
from bbhtool.detectors.described import describe_detectors
from bbhtool.errors import InputError
from bbhtool.gaussian import overlap
from bbhtool.inference import adaptive
from bbhtool.inference.residual import residual_p
from bbhtool.io.files import AnyPath
from bbhtool.models.reconstruction import Hints, Reconstruction
from bbhtool.reports import match_report, ringdown_report
from bbhtool.series import Array, Interval, NoiseCurve, Progress, no_progress
from bbhtool.simulations.accuracy import TYPICAL_BINS
from bbhtool.simulations.filtering import default_window, mass_range
from bbhtool.simulations.matching import DISAGREEMENT, Filter, Fit, Halves, Profile
from bbhtool.simulations.spacing import nearest_neighbours
from bbhtool.units import SOLAR_MASS

_SELECTION = {field.name for field in fields(Selection)}


@dataclass(frozen=True)
class _Matched:
    run: Simulation
    filter: Filter
    fit: Fit
    profile: Profile


def match(
    files: Sequence[Source] = (),
    time: float | None = None,
    *,
    template: Sequence[AnyPath] = (),
    ringdown: bool = False,
    after: float | None = None,
    mass: float | None = None,
    window: Interval | None = None,
    method: str = "auto",
    seed: int = 0,
    geometry: Mapping[str, Mapping[str, Any]] | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Outcome:
    """Filter with each `template`, fit the `ringdown`, or both.

    `options` are the fields of `Selection` and the other keywords of `load_segment`.
    """
    if not template and not ringdown:
        raise InputError("Give a simulation with --template FILE, or ask for --ringdown.")
    if after is not None and not ringdown:
        raise InputError("--after sets where the ringdown's fit starts. Add --ringdown.")
    selection = Selection(**{key: options.pop(key) for key in _SELECTION & set(options)})
    runs = [load_simulation(path, selection) for path in template]
    with threadpool_limits(1):
        loaded = load_segment(files, time, mass=mass, window=window, progress=progress, **options)
        scene = as_network(loaded, describe_detectors(geometry or {}))
        segment = scene.segment
        hints = Hints(window=window, mass=mass, draws=20)
        rng = np.random.default_rng(seed)
        free = adaptive.reconstruct(segment, scene.network, method, hints, rng, progress)
        warnings = [*scene.warnings, *(w for run in runs for w in run.warnings)]
        matched = _filter_all(runs, scene, mass, window, progress, warnings)
        rows = [_row(one, scene, free) for one in matched]
        results: dict[str, Any] = {
            "best": None,
            "templates": rows,
            "spacing": None,
            "ringdown": None,
        }
        summary, tables, figures = [], [], []
        if matched:
            best = matched[0]
            halves = best.filter.halves(best.fit) if best.run.waveform.merges else None
            results["best"] = {**rows[0], "consistency": _consistency(halves)}
            results["spacing"] = _spacing(matched, segment) if len(matched) > 1 else None
            summary += match_report.summary(results)
            tables += match_report.tables(results)
            profiles = {one.run.path: one.profile for one in matched}
            figures += match_report.plots(best.filter, best.fit, free, profiles, halves)
        if ringdown:
            progress("Fitting the ringdown", 0)
            peak = _peak(matched, segment, free)
            found = measure_ringdown(segment, peak, after, warnings) if peak else None
            progress("Fitting the ringdown", 1)
            results["ringdown"] = found and found[1]
            summary += ringdown_report.summary(results["ringdown"])
            if found:
                tables += ringdown_report.tables(found[1])
                figures += ringdown_report.plots(found[0])
    return Outcome(
        "match",
        results,
        settings={"time": loaded.time, "analysed_band": segment.band},
        inputs=[*loaded.inputs, *(run.record for run in runs)],
        warnings=warnings,
        summary=summary,
        tables=tables,
        figures=figures,
    )


def _filter_all(
    runs: Sequence[Simulation],
    scene: EventData,
    mass: float | None,
    window: Interval | None,
    progress: Progress,
    warnings: list[str],
) -> list[_Matched]:
    """Each template's best fit, the loudest first."""
    segment = scene.segment
    masses = (mass / 2, mass * 2) if mass else mass_range(segment)
    light_times = scene.network.light_times[0].tolist() if scene.network else [0.0]
    matched = []
    for index, run in enumerate(runs):
        progress("Filtering", index / len(runs))
        placed = Filter.of(run.waveform, segment, light_times, window or default_window(mass))
        matched.append(_Matched(run, placed, *placed.search(masses)))
        progress("Filtering", (index + 1) / len(runs))
    matched.sort(key=lambda one: -one.fit.snr)
    for one in matched[:1]:
        if not 1.01 * masses[0] < one.fit.mass < masses[1] / 1.01:
            warnings.append(
                f"The best mass is at the edge of those tried, {masses[0]:.3g} to "
                f"{masses[1]:.3g} suns. Move the range with --mass."
            )
        start = one.run.waveform.start_frequency / (one.fit.mass * SOLAR_MASS)
        if start > segment.band[0]:
            warnings.append(
                f"{one.run.path} starts inside the band, at {start:.3g} Hz for "
                f"{one.fit.mass:.3g} suns. The SNR leaves out the earlier inspiral, and the fit "
                "may lean to a higher mass."
            )
    return matched


def _row(one: _Matched, scene: EventData, free: Reconstruction) -> dict[str, Any]:
    segment, fit = scene.segment, one.fit
    signal, span = one.filter.signal(fit), one.filter.span(fit)
    unit = scene.layout.unit
    # A short template must answer for the signal that it leaves out, too.
    tested = (min(span[0], free.span[0]), max(span[1], free.span[1])) if free.detected else span
    chances = [
        residual_p(segment, row, signal[row], tested, fit.times[row], unit)
        for row in range(len(signal))
    ]
    compared = None
    if free.detected:
        estimate = free.signal.estimate * segment.weight
        compared = {
            "measured": overlap(*(_inside(segment, each, span) for each in (signal, estimate))),
            "expected": free.fidelity.expected,
            "lower": free.fidelity.lower,
            "upper": free.fidelity.upper,
        }
    return {
        "template": one.run.path,
        "mass": fit.mass,
        "mass_error": one.filter.mass_error(fit),
        "snr": fit.snr,
        "significant": fit.significant,
        "residual_p": 1 - (1 - min(chances)) ** len(chances),
        "overlap": compared,
        "detectors": {
            name: {
                "snr": abs(output),
                "phase": float(np.angle(output)),
                "peak_time": segment.grid.reference + time,
                "residual_p": chance,
            }
            for name, output, time, chance in zip(
                segment.detectors, fit.outputs, fit.times, chances, strict=True
            )
        },
        "simulation": one.run.describe(),
    }


def _inside(segment: Segment, whitened: Array, span: Interval) -> Array:
    times = segment.grid.times
    return segment.grid.to_sigmas(whitened)[:, (times >= span[0]) & (times <= span[1])]


def _consistency(halves: Halves | None) -> dict[str, Any]:
    if halves is None:
        return {"agree": None, "p_value": None, "reason": "the template has no ringdown"}
    chance = halves.p_value
    parts = {
        name: {"mass": part.best, "interval": part.interval, "snr": part.snr}
        for name, part in (("before", halves.before), ("after", halves.after))
    }
    weak = " and ".join(halves.weak)
    return {
        "agree": None if chance is None else chance >= DISAGREEMENT,
        "p_value": chance,
        "reason": f"the signal {weak} it is too weak" if weak else None,
        "split_frequency": halves.split,
        **parts,
    }


def _spacing(matched: list[_Matched], segment: Segment) -> dict[str, Any]:
    """The gap round the loneliest template, in the network's noise at the best mass."""
    with np.errstate(divide="ignore"):
        psd = 1 / np.sum(1 / segment.psd, axis=0)
    curve = NoiseCurve("of the data", segment.grid.frequencies[1:], psd[1:])
    best = matched[0].fit
    nearest = nearest_neighbours([one.run.waveform for one in matched], curve, best.mass)
    loneliest = max(range(len(matched)), key=lambda index: nearest[index].mismatch)
    worst = nearest[loneliest]
    return {
        "worst_mismatch": worst.mismatch,
        "between": [matched[index].run.path for index in (loneliest, worst.index)],
        "bits_lost": information.bits_lost(
            best.snr, worst.mismatch, information.TYPICAL_PARAMETERS, TYPICAL_BINS
        ),
        "rate_loss": information.rate_loss(worst.mismatch),
    }


def _peak(matched: list[_Matched], segment: Segment, free: Reconstruction) -> MergerPeak | None:
    """From the best template that merges, else from the reconstruction. None with no signal."""
    for one in matched:
        if one.run.waveform.merges and one.fit.significant:
            return MergerPeak.of_template(one.filter, one.fit)
    return MergerPeak.of_reconstruction(segment, free) if free.detected else None
