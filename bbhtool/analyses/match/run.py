"""Does this simulation fit the data, and with which mass? (sections III and VII)"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bbhtool import information
from bbhtool.analyses.match import report, ringdown_report
from bbhtool.analyses.match.ringdown import MergerPeak, measure_ringdown
from bbhtool.analyses.match.settings import MatchSettings
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.simulation import Selection, Simulation, load_simulation
from bbhtool.analyses.strain import load_event
from bbhtool.data.event import EventData
from bbhtool.data.holes import describe_hidden
from bbhtool.data.network import as_network
from bbhtool.data.segment import Segment
from bbhtool.detectors.described import describe_detectors
from bbhtool.gaussian import overlap
from bbhtool.inference.posterior import reconstruct
from bbhtool.inference.residual import residual_p
from bbhtool.models.reconstruction import Hints, Reconstruction
from bbhtool.series import Array, Interval, NoiseCurve, Progress
from bbhtool.simulations.accuracy import TYPICAL_BINS
from bbhtool.simulations.filtering import default_window, mass_range
from bbhtool.simulations.matching import DISAGREEMENT, Filter, Fit, Halves, Profile
from bbhtool.simulations.spacing import widest_gap
from bbhtool.units import SOLAR_MASS


@dataclass(frozen=True)
class _Matched:
    run: Simulation
    filter: Filter  # over the frequencies that the simulation has untapered
    fit: Fit
    profile: Profile
    whole: Fit  # at the same mass over the whole band, in which templates are compared


def analyse(settings: MatchSettings) -> Outcome:
    """Filter with each template, fit the ringdown, or both."""
    mass, window, progress = settings.mass, settings.window, settings.progress
    selection = Selection.of(settings)
    runs = [load_simulation(path, selection) for path in settings.template]
    with threadpool_limits(1):
        data = as_network(load_event(settings, mass), describe_detectors(settings.detectors))
        segment = data.segment
        hints = Hints(window=window, mass=mass, draws=20, polarizations=False)
        rng = np.random.default_rng(settings.seed)
        free = reconstruct(segment, data.network, settings.method, hints, rng, progress)
        warnings = [*data.warnings, *(w for run in runs for w in run.warnings)]
        warnings += describe_hidden(data, free.signal.estimate) if free.detected else []
        matched = _filter_all(runs, data, mass, window, progress, warnings)
        rows = [_row(one, data, free) for one in matched]
        results: dict[str, Any] = {
            "best": None,
            "templates": rows,
            "spacing": None,
            "ringdown": None,
            "model": None,
        }
        summary, tables, figures = [], [], []
        if matched:
            best = matched[0]
            lacks = _lacks(best)
            halves = None if lacks else best.filter.halves(best.fit)
            results["best"] = {**rows[0], "consistency": _consistency(halves, lacks)}
            results["spacing"] = _spacing(matched, segment) if len(matched) > 1 else None
            summary += report.summary(results)
            tables += report.tables(results)
            profiles = {one.run.path: one.profile for one in matched}
            figures += report.plots(best.filter, best.fit, free, profiles, halves)
        if settings.ringdown:
            progress("Fitting the ringdown", 0)
            peak = _peak(matched, segment, free)
            found = measure_ringdown(segment, peak, settings.after, warnings) if peak else None
            progress("Fitting the ringdown", 1)
            results["ringdown"] = found and found[1]
            summary += ringdown_report.summary(results["ringdown"])
            if found:
                tables += ringdown_report.tables(found[1])
                figures += ringdown_report.plots(found[0])
    return Outcome(
        "match",
        results,
        settings={"time": data.time, "analysed_band": segment.band},
        inputs=[*data.inputs, *(run.record for run in runs)],
        warnings=warnings,
        summary=summary,
        tables=tables,
        figures=figures,
    )


def _filter_all(
    runs: Sequence[Simulation],
    data: EventData,
    mass: float | None,
    window: Interval | None,
    progress: Progress,
    warnings: list[str],
) -> list[_Matched]:
    """Each template's best fit, the loudest first."""
    segment = data.segment
    masses = (mass / 2, mass * 2) if mass else mass_range(segment)
    light_times = data.network.light_times[0].tolist() if data.network else [0.0]
    matched = []
    for index, run in enumerate(runs):
        progress("Filtering", index / len(runs))
        placed = Filter.of(run.waveform, segment, light_times, window or default_window(mass))
        fit, profile = placed.search(masses)
        one = _Matched(run, placed, fit, profile, fit)
        if narrowed := placed.above_taper(fit):
            fit, profile = narrowed.search(masses)
            if fit.significant:
                one = _Matched(run, narrowed, fit, profile, placed.place(fit.mass))
        matched.append(one)
        progress("Filtering", (index + 1) / len(runs))
    matched.sort(key=lambda one: -one.whole.snr)
    for one in matched[:1]:
        if not 1.01 * masses[0] < one.fit.mass < masses[1] / 1.01:
            warnings.append(
                f"The best mass is at the edge of those tried, {masses[0]:.3g} to "
                f"{masses[1]:.3g} solar masses. Move the range with --mass."
            )
        start = one.run.waveform.start_frequency / (one.fit.mass * SOLAR_MASS)
        if start > segment.band[0]:
            warnings.append(
                f"{one.run.path} starts inside the band, at {start:.3g} Hz for "
                f"{one.fit.mass:.3g} M☉. It is judged only where it exists, from "
                f"{one.filter.untapered_start(one.fit):+.3g} s and "
                f"{one.filter.segment.band[0]:.3g} Hz, and the SNR leaves out the earlier inspiral."
            )
    return matched


def _row(one: _Matched, data: EventData, free: Reconstruction) -> dict[str, Any]:
    segment, fit = one.filter.segment, one.fit
    signal, span = (
        one.filter.signal(fit),
        (one.filter.untapered_start(fit), one.filter.span(fit)[1]),
    )
    unit = data.layout.unit
    # Every simulation lacks the early inspiral, but one that stops early must answer for the rest.
    tested = (span[0], max(span[1], free.span[1])) if free.detected else span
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
        "snr": one.whole.snr,
        "significant": one.whole.significant,
        "residual_p": 1 - (1 - min(chances)) ** len(chances),
        "judged_span": tested,
        "overlap": compared,
        "detectors": {
            name: {
                "snr": abs(output),
                "phase": float(np.angle(output)),
                "peak_time": segment.grid.reference + time,
                "residual_p": chance,
            }
            for name, output, time, chance in zip(
                segment.detectors, one.whole.outputs, fit.times, chances, strict=True
            )
        },
        "simulation": one.run.describe(),
    }


def _inside(segment: Segment, whitened: Array, span: Interval) -> Array:
    times = segment.grid.times
    return segment.grid.to_sigmas(whitened)[:, (times >= span[0]) & (times <= span[1])]


def _lacks(one: _Matched) -> str | None:
    if not one.run.waveform.merges:
        return "no ringdown"
    return None if one.filter.has_inspiral else "too little inspiral"


def _consistency(halves: Halves | None, lacks: str | None) -> dict[str, Any]:
    if halves is None:
        return {"agree": None, "p_value": None, "reason": f"the template has {lacks}"}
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
    """The widest gap among the templates, in the network's noise at the best mass."""
    with np.errstate(divide="ignore"):
        psd = 1 / np.sum(1 / segment.psd, axis=0)
    curve = NoiseCurve("of the data", segment.grid.frequencies[1:], psd[1:])
    best = matched[0].whole
    gap = widest_gap([one.run.waveform for one in matched], curve, best.mass)
    return {
        "worst_mismatch": gap.mismatch,
        "between": [matched[index].run.path for index in gap.between],
        "midway_mismatch": gap.midway_mismatch,
        "bits_lost": information.bits_lost(
            best.snr, gap.mismatch, information.TYPICAL_PARAMETERS, TYPICAL_BINS
        ),
        "rate_loss": information.rate_loss(gap.mismatch),
    }


def _peak(matched: list[_Matched], segment: Segment, free: Reconstruction) -> MergerPeak | None:
    """From the best template that merges, else from the reconstruction. None with no signal."""
    for one in matched:
        if one.run.waveform.merges and one.fit.significant:
            return MergerPeak.of_template(one.filter, one.fit)
    return MergerPeak.of_reconstruction(segment, free) if free.detected else None
