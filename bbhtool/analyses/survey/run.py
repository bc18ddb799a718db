"""What do these simulations say about mergers in general? (section VI)"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.simulation import Selection, Simulation, load_simulation
from bbhtool.analyses.simulation.table import short_names
from bbhtool.analyses.survey import report
from bbhtool.analyses.survey.settings import SurveySettings
from bbhtool.errors import InputError
from bbhtool.io.prior import write_prior
from bbhtool.io.simulations.export import write_modes, write_wave
from bbhtool.simulations.prior import SHORTEST_INSPIRAL, SPAN, can_teach, learn_prior
from bbhtool.simulations.survey import Survey
from bbhtool.simulations.waveform import Waveform

HIGHEST_DEGREE = 4
"""Modes up to this l count in the energy: all but about 1% of it for comparable masses."""

_NEED_AMPLITUDE = ("total_energy", "merger_energy", "ringdown_energy", "peak_amplitude")
_NEED_MASS = ("f_peak", "f_ringdown", "final_mass")

Writer = Callable[[Path], None]


def analyse(settings: SurveySettings) -> Outcome:
    waveforms, prior, progress = settings.waveforms, settings.prior, settings.progress
    if not waveforms:
        raise InputError("No simulation was given. Name one or more files or folders.")
    chosen = Selection.of(settings)
    names = short_names(waveforms)
    rows, tracks, inputs, warnings = [], [], [], []
    files: dict[str, Writer] = {}
    teachers = []
    # Only what is needed later is kept of each run, so that memory stays flat.
    for index, (path, name) in enumerate(zip(waveforms, names, strict=True)):
        progress("Surveying", index / len(waveforms))
        run = load_simulation(path, chosen, HIGHEST_DEGREE)
        measured = Survey(run.modes, run.mode, run.waveform)
        rows.append(_row(run, measured))
        tracks.append(report.Track.of(name, measured, rows[-1], run.units.calibrated))
        inputs.append(run.record)
        warnings += run.warnings
        if (total := (rows[-1]["final_mass"] or 0) + (rows[-1]["total_energy"] or 0)) > 1.05:
            warnings.append(
                f"{path}: the final mass and the radiated energy add up to {total:.2f} M. Either "
                "the total mass is not one in its units, or the grid does not resolve the "
                "ringdown at this radius: try a smaller --radius."
            )
        if settings.export:
            rows[-1]["export"] = _export_name(name, files)
            files[rows[-1]["export"]] = _writer(run, chosen)
            if not run.units.calibrated:
                warnings.append(f"{path} is exported in its own unit of amplitude, not as r h / M.")
        if prior is not None and can_teach(wave := run.waveform):
            kept = wave.between(wave.peak_time + SPAN[0], wave.peak_time + SPAN[1])
            teachers.append(Waveform(kept.times, kept.values))
        elif prior is not None:
            warnings.append(
                f"{path} is left out of the prior, which needs {SHORTEST_INSPIRAL:g} M before the "
                "peak and a ringdown."
            )
    progress("Surveying", 1)
    results: dict[str, Any] = {"waveforms": rows, "ranges": _ranges(rows), "prior": None}
    exports: dict[Path, Writer] = {}
    if prior is not None:
        if not teachers:
            raise InputError(
                f"--prior needs a simulation with {SHORTEST_INSPIRAL:g} M before its peak and a "
                "ringdown, and none of these has both. Add one."
            )
        learned = learn_prior(teachers)
        exports[prior] = partial(write_prior, prior=learned)
        results["prior"] = {
            "path": str(prior),
            "simulations": learned.simulations,
            "shapes": len(learned.shapes),
        }
    return Outcome(
        "survey",
        results,
        inputs=inputs,
        warnings=warnings,
        summary=report.summary(results),
        tables=report.tables(results),
        figures=report.plots(tracks),
        files=files,
        exports=exports,
    )


def _row(run: Simulation, measured: Survey) -> dict[str, Any]:
    answers, reasons = measured.answers()
    withheld: dict[str, str] = {}
    if not run.units.calibrated:
        reason = "the amplitude's unit is unknown: give --file-mass and --file-distance"
        withheld |= dict.fromkeys(_NEED_AMPLITUDE, reason)
    if run.units.mass_guessed:
        withheld |= dict.fromkeys(_NEED_MASS, "the file is in seconds: give --file-mass")
    return {
        **run.describe(),
        **answers,
        **dict.fromkeys(withheld),
        "energy_modes": sorted(run.modes),
        "reasons": withheld | reasons,
    }


def _ranges(rows: list[dict[str, Any]]) -> dict[str, list[float] | None]:
    """The least and the most of each quantity, over the runs that give it."""
    ranges = {}
    for key in report.QUANTITIES:
        known = [row[key] for row in rows if row[key] is not None]
        ranges[key] = [float(np.min(known)), float(np.max(known))] if known else None
    return ranges


def _export_name(name: str, taken: dict[str, Writer]) -> str:
    stem = re.sub(r"[^\w-]+", "_", re.sub(r"\.[A-Za-z]\w*$", "", name)).strip("_")[-100:]
    candidates = (
        f"strain-{stem}{f'-{count}' * (count > 1)}.txt" for count in range(1, len(taken) + 2)
    )
    return next(candidate for candidate in candidates if candidate not in taken)


def _writer(run: Simulation, selection: Selection) -> Writer:
    if selection.inclination is not None:
        return partial(write_wave, wave=run.waveform)
    return partial(write_modes, modes={run.mode: run.waveform})
