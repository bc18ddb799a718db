"""The summary, tables and figures of `survey`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bbhtool.analyses.simulation.table import choices_table, short_names
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot, Table
from bbhtool.series import Array
from bbhtool.simulations.survey import Survey

QUANTITIES = {
    "f_adiabatic": "Adiabatic up to (M f)",
    "spectrum_drop": "Deepest drop in dE/d ln f",
    "duration": "Merger duration (M)",
    "cycles": "Merger cycles",
    "band": "Merger band (M f)",
    "bins": "Merger bins",
    "f_peak": "Frequency at the peak (M f)",
    "peak_amplitude": "Peak r |h| / M",
    "merger_energy": "Merger energy (M)",
    "ringdown_energy": "Ringdown energy (M)",
    "energy_above_ringdown": "Merger energy above the ringdown frequency",
    "monotonicity": "Monotonicity of the chirp",
    "line_deviation": "Deviation from a straight chirp",
    "modulation": "Modulation",
    "f_ringdown": "Ringdown frequency (M f)",
    "damping_time": "Damping time (M)",
    "final_mass": "Final mass (M)",
    "final_spin": "Final spin",
}

_SHOWN = np.arange(-300.0, 70.0, 0.5)
_MOST_LABELS = 10


@dataclass(frozen=True)
class Track:
    """What the figures need of one run. Times count from its peak, or from its end."""

    name: str
    amplitude: Array  # over its peak
    frequency: Array
    spectrum: tuple[Array, Array] | None
    merger: Sequence[float]  # its start and end, where they are known

    @classmethod
    def of(cls, name: str, survey: Survey, row: Mapping[str, Any], calibrated: bool) -> "Track":
        wave = survey.wave
        times = _SHOWN + (wave.peak_time if wave.merges else wave.span[1])
        amplitude, frequency = (
            np.interp(times, wave.times, series, left=np.nan, right=np.nan)
            for series in (wave.amplitude / wave.amplitude.max(), survey.frequency)
        )
        frequency[amplitude < 0.03] = np.nan
        marks = np.geomspace(0.004, 0.3, 400)
        spectrum = (marks, np.interp(marks, *survey.spectrum)) if calibrated else None
        edges = [row[key] for key in ("merger_start", "ringdown_start") if row[key] is not None]
        return cls(name, amplitude, frequency, spectrum, edges)


def summary(results: Mapping[str, Any]) -> list[str]:
    rows, ranges = results["waveforms"], results["ranges"]
    subject = f"{len(rows)} simulations" if len(rows) > 1 else "One simulation"
    found = []
    if ranges["duration"]:
        found.append(f"the merger lasts {_span(ranges['duration'])} M")
    if ranges["f_ringdown"]:
        found.append(f"the remnant rings at M f = {_span(ranges['f_ringdown'])}")
    elif all(row["final_spin"] is None for row in rows):
        found.append("there is no ringdown")
    lines = [f"{subject}: {', and '.join(found) or 'measured in part'}."]
    lines += [f"  {QUANTITIES[key]:<44}{_span(span)}" for key, span in ranges.items() if span]
    if judged := [row["sharp_feature"] for row in rows if row["sharp_feature"] is not None]:
        lines.append(f"dE/d ln f has a sharp feature in {sum(judged)} of {len(judged)}.")
    tones = [
        _tone(mode) for row in rows for mode in row["quasinormal_modes"] or () if mode["rings"]
    ]
    if tones:
        lines.append(f"Quasinormal modes (l,m,n) that ring: {' '.join(dict.fromkeys(tones))}.")
    missing = _missing(rows)
    lines += [f"{name} gives no {keys}: {reason}." for name, keys, reason in missing[:8]]
    if len(missing) > 8:
        lines.append(f"The report has {len(missing) - 8} more reasons for missing figures.")
    if prior := results["prior"]:
        lines.append(
            f"The prior has {prior['shapes']} shapes, from {prior['simulations']} of them."
        )
    return lines


def tables(results: Mapping[str, Any]) -> list[Table]:
    rows = results["waveforms"]
    names = short_names([row["path"] for row in rows])
    keys = (
        "duration",
        "cycles",
        "f_peak",
        "merger_energy",
        "f_ringdown",
        "final_mass",
        "final_spin",
    )
    made = [
        Table(
            "Ranges",
            ["Quantity", "Least", "Most"],
            [[QUANTITIES[key], *(span or [None, None])] for key, span in results["ranges"].items()],
        ),
        Table(
            "Each simulation",
            ["Simulation", *(QUANTITIES[key] for key in keys)],
            [[name, *(row[key] for key in keys)] for name, row in zip(names, rows, strict=True)],
        ),
        Table(
            "Quasinormal modes that ring",
            ["Simulation", "l,m,n", "M f", "Damping time (M)", "Relative amplitude"],
            [
                [name, _tone(mode), mode["frequency"], mode["damping_time"], mode["amplitude"]]
                for name, row in zip(names, rows, strict=True)
                for mode in row["quasinormal_modes"] or ()
                if mode["rings"]
            ],
        ),
        Table("What could not be measured", ["Simulation", "Quantities", "Why"], _missing(rows)),
        choices_table(rows),
    ]
    return [table for table in made if table.rows]


def plots(tracks: Sequence[Track]) -> list[Plot]:
    made = [
        Plot(
            "mergers",
            "Amplitude and frequency. Dots mark where the merger starts and the ringdown takes "
            "over. A run without a merger is drawn up to its end.",
            partial(_draw_tracks, tracks),
        )
    ]
    if any(track.spectrum for track in tracks):
        caption = "The energy spectrum. Its rise at the left is where each run starts."
        made.append(Plot("energy", caption, partial(_draw_spectra, tracks)))
    return made


def _span(span: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in span))


def _tone(mode: Mapping[str, Any]) -> str:
    return ",".join(map(str, mode["tone"]))


def _missing(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Each run's name, the main quantities that it lacks for one reason, and that reason."""
    missing = []
    for name, row in zip(short_names([row["path"] for row in rows]), rows, strict=True):
        by_reason: dict[str, list[str]] = {}
        for key in QUANTITIES:
            if key in row["reasons"]:
                by_reason.setdefault(row["reasons"][key], []).append(key)
        missing += [[name, ", ".join(keys), reason] for reason, keys in by_reason.items()]
    return missing


def _look(index: int, track: Track) -> dict[str, Any]:
    colours = len(style.PALETTE)
    return {
        "color": style.PALETTE[index % colours],
        "linestyle": "--" if index // colours % 2 else "-",
        "linewidth": 1.2,
        "label": style.plain(track.name[-40:]),
    }


def _draw_tracks(tracks: Sequence[Track]) -> Figure:
    figure, panels = style.new_figure(2, height=5, sharex=True)
    for index, track in enumerate(tracks):
        for axes, series in zip(panels, (track.amplitude, track.frequency), strict=True):
            (line,) = axes.plot(_SHOWN, series, **_look(index, track))
            heights = np.interp(track.merger, _SHOWN, series)
            axes.plot(track.merger, heights, "o", color=line.get_color(), markersize=4)
    panels[0].set(ylabel="Amplitude over its peak")
    panels[1].set(xlabel="Time from the peak [M]", ylabel="M f")
    if len(tracks) <= _MOST_LABELS:
        panels[1].legend(fontsize=7, loc="upper left")
    return figure


def _draw_spectra(tracks: Sequence[Track]) -> Figure:
    figure, axes = style.new_figure(height=4.6)
    for index, track in enumerate(tracks):
        if track.spectrum:
            axes.loglog(*track.spectrum, **_look(index, track))
    highest = max(track.spectrum[1].max() for track in tracks if track.spectrum)
    axes.set(xlabel="M f", ylabel="dE/d ln f [M]", ylim=(highest / 1000, 2 * highest))
    if len(tracks) <= _MOST_LABELS:
        figure.legend(fontsize=7, loc="outside lower center", ncols=2)
    return figure
