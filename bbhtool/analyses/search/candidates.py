"""Candidates as the report lists them, as a manifest for `batch`, and analysed by `network`."""

import csv
import math
import shlex
from collections.abc import Callable, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.batch import events
from bbhtool.analyses.batch.local import run_rows
from bbhtool.analyses.batch.manifest import RESULT_COLUMNS, ManifestLine
from bbhtool.analyses.batch.rows import Row, take_stock
from bbhtool.analyses.search.flags import Flags
from bbhtool.analyses.search.settings import SearchSettings
from bbhtool.io.results import write_file
from bbhtool.models.chirp.template import total_mass
from bbhtool.pages.document import jsonable
from bbhtool.triggers.bank import chirp_bank
from bbhtool.triggers.coincidence import Coincidences
from bbhtool.triggers.significance import Ranking

MANIFEST = "candidates.csv"
FOLDER = "candidates"
MOST_FOLLOWED = 10
STANDS_OUT = 0.1  # false alarms expected in the whole search
NEEDED = 32.0  # seconds on each side of a candidate that `network` may read

Entry = dict[str, Any]


def describe(
    ranking: Ranking, names: Sequence[str], asked: tuple[float | None, float | None], flags: Flags
) -> tuple[list[Entry], list[Entry]]:
    """The candidates between the times `asked`, and the chirps that one detector saw alone."""
    found = [
        entry | {"statistic": value, "far": far, "far_is_limit": is_limit, "confident": confident}
        for entry, value, far, is_limit, confident in zip(
            _entries(ranking.candidates, names, flags),
            ranking.candidates.statistic.tolist(),
            ranking.far.tolist(),
            ranking.far_is_limit.tolist(),
            ranking.confident.tolist(),
            strict=True,
        )
    ]
    start, end = asked[0] or -math.inf, asked[1] or math.inf
    return [one for one in found if start <= one["time"] < end], _entries(
        ranking.singles, names, flags
    )


def flag_words(entry: Entry) -> str:
    return "; ".join(f"{each['detector']} {each['flag']}" for each in entry["flags"])


def follow_up(
    found: list[Entry],
    singles: list[Entry],
    livetime: float,
    blocks: Sequence[Row],
    settings: SearchSettings,
) -> tuple[list[Entry], list[Entry], list[str]]:
    """Both lists again, with `network`'s results where it was run, and warnings."""
    if settings.output is None or settings.dry_run:
        return found, singles, []
    chosen = found[: settings.follow_up]
    if settings.follow_up is None:
        chosen = [one for one in found if one["confident"] or one["far"] * livetime < STANDS_OUT]
        chosen = _each_once([*chosen, *singles])[:MOST_FOLLOWED]
    folder = Path(settings.output).resolve() / FOLDER
    config, text = events.detectors_config(jsonable(settings.detectors), folder)
    if text:
        write_file(config, lambda staged: staged.write_text(text))
    frame = {"no_plots": not settings.plots, "config": str(config) if text else None}
    lines = [ManifestLine(one["name"], MANIFEST, _cells(one, blocks)) for one in chosen]
    rows = events.make_rows(lines, folder / MANIFEST, {}, frame, lambda step, done: None)
    records, left = take_stock(rows, folder)
    jobs = settings.jobs if settings.jobs and min(settings.jobs, len(left)) > 1 else 0
    for row, record in run_rows(left, folder, events.analyse, jobs):
        records[row.name] = record
        settings.progress("Analysing the loudest candidates", len(records) / len(rows))

    def with_results(entry: Entry) -> Entry:
        record = records.get(entry["name"])
        if record is None or record.status != "done":
            return entry
        numbers = {key: record.numbers[key] for key in ("detected", "snr", "fidelity", "area_90")}
        return entry | {"follow_up": {"folder": f"{FOLDER}/{entry['name']}", **numbers}}

    warnings = [f"`network` failed on {name}: {r.error}" for name, r in records.items() if r.error]
    return [*map(with_results, found)], [*map(with_results, singles)], warnings


def manifest_writer(entries: Sequence[Entry], blocks: Sequence[Row]) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        lines = [
            {"name": one["name"], **_cells(one, blocks)}
            | {key: _number(one[key]) for key in RESULT_COLUMNS if key in one}
            | ({"notes": flag_words(one)} if one["flags"] else {})
            for one in _each_once(entries)
        ]
        options = [
            key
            for key in ("channel", "gps_start", "detector", "notes")
            if any(key in one for one in lines)
        ]
        with path.open("w", newline="", encoding="utf-8", errors="surrogateescape") as file:
            columns = ["name", "time", *RESULT_COLUMNS, "files", *options]
            writer = csv.DictWriter(file, columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows(lines)

    return write


def _entries(found: Coincidences, names: Sequence[str], flags: Flags) -> list[Entry]:
    masses = total_mass(chirp_bank().parameters).tolist()
    return [
        {
            "name": f"GPS{int(time)}",
            "time": time,
            "snr": float(np.sqrt(np.nansum(snrs**2))),
            "kind": "chirp" if template < len(masses) else "burst",
            "template_mass": masses[template] if template < len(masses) else None,
            "triggers": {
                name: {"time": float(arrival), "snr": float(snr)}
                for name, arrival, snr in zip(names, times, snrs, strict=True)
                if np.isfinite(snr)
            },
            "flags": flags.covering(time, list(compress(names, np.isfinite(snrs)))),
            "follow_up": None,
        }
        for time, template, times, snrs in zip(
            found.time.tolist(), found.template, found.times, found.snrs, strict=True
        )
    ]


def _number(value: float | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value:.4g}"


def _each_once(entries: Sequence[Entry]) -> list[Entry]:
    """A chirp in one detector may be a weak candidate as well."""
    first: dict[str, Entry] = {}
    for entry in entries:
        first.setdefault(entry["name"], entry)
    return list(first.values())


def _cells(entry: Entry, blocks: Sequence[Row]) -> dict[str, str]:
    """A manifest's cells for a candidate: the files of the blocks around it."""
    time = entry["time"]
    near = [
        row.options
        for row in blocks
        if row.options["block"][0] - NEEDED < time < row.options["block"][1] + NEEDED
    ]
    cells = {"time": f"{time:.4f}", "gps_start": str(near[0]["gps_start"] or "")}
    if entry.get("only_detector"):
        cells["detector"] = next(iter(entry["triggers"]))
    for key in ("files", "channel"):
        cells[key] = shlex.join(dict.fromkeys(word for options in near for word in options[key]))
    return {key: cell for key, cell in cells.items() if cell}
