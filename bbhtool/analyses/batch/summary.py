"""All rows in one table: summary.csv, summary.json, the page and the words."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bbhtool.analyses.batch.figure import draw_catalogue, draw_p_values
from bbhtool.analyses.batch.rows import SUMMARY_CSV, SUMMARY_JSON, Record, Row
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import PAGE
from bbhtool.pages.content import Link, Plot, Table

# Each column that is copied from a row's report, and where it stands there.
FROM_REPORT = {
    "command": "command",
    "time": "settings.time",
    "method": "method",
    "detected": "detected",
    "coherent": "coherent",
    "snr": "snr",
    "bins": "bins",
    "fidelity": "fidelity.expected",
    "fidelity_lower": "fidelity.lower",
    "fidelity_upper": "fidelity.upper",
    "truth_overlap": "truth_overlap",
    "ra": "sky.ra",
    "dec": "sky.dec",
    "area_90": "sky.area_90",
}
FROM_MODEL = ("overlap", "overlap_p", "residual_snr_90", "residual_p", "verdict")  # with `samples`
UNJUDGED = ("convention", "absurd_background")  # verdicts whose p-values say nothing of a model
COLUMNS = ("name", "status", *FROM_REPORT, "detectors", "warnings", "seconds", "error", *FROM_MODEL)
ON_PAGE = {
    "time": "GPS time",
    "detectors": "Detectors",
    "detected": "Detected",
    "snr": "SNR",
    "fidelity": "Fidelity",
    "truth_overlap": "Overlap with truth",
    "area_90": "90% area (deg²)",
    "overlap_p": "Model: overlap p",
    "residual_p": "Model: residual p",
    "verdict": "Model: verdict",
    "warnings": "Warnings",
}
MOST_ON_PAGE = 5000  # rows; browsers labour over more
MOST_PRINTED = 10  # failures

Line = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """A submission to a cluster. A dry run has no id."""

    engine: str
    id: str | None
    folder: str


def numbers_of(report: Mapping[str, Any], seconds: float) -> Line:
    """What the summary keeps of a row's report."""
    numbers = {}
    for column, keys in FROM_REPORT.items():
        value: Any = report
        for key in keys.split("."):
            value = (value or {}).get(key)
        numbers[column] = value
    numbers |= {key: (report.get("model") or {}).get(key) for key in FROM_MODEL}
    return numbers | {
        "detectors": " ".join(report["detectors"]),
        "warnings": len(report["warnings"]),
        "seconds": round(seconds, 2),
    }


def summarise(
    rows: Sequence[Row],
    records: Mapping[str, Record | None],
    skipped: int,
    job: Job | None = None,
    advice: Sequence[str] = (),
) -> Outcome:
    """The outcome of a batch. A row with no record is pending."""
    lines = [_line(row, records.get(row.name)) for row in rows]
    done, failed, pending = (
        [line for line in lines if line["status"] == status]
        for status in ("done", "failed", "pending")
    )
    counts = {
        "rows": len(rows),
        "done": len(done),
        "skipped": skipped,
        "failed": len(failed),
        "pending": len(pending),
        "detected": sum(bool(line["detected"]) for line in done),
    }
    failures = [{"name": line["name"], "error": line["error"]} for line in failed]
    return Outcome(
        "batch",
        {**counts, "failures": failures, "job": job},
        summary=[*_words(counts, done, failed), *advice],
        figures=_figures(done) + _model_figures(done),
        files={SUMMARY_CSV: partial(_write_csv, lines), SUMMARY_JSON: partial(_write_json, lines)},
        tables=_tables(done, failed, pending),
        failed=bool(failed),
    )


def _line(row: Row, record: Record | None) -> Line:
    line = dict.fromkeys(COLUMNS) | {"name": row.name, "status": "pending"}
    if record is None:
        return line
    return line | dict(record.numbers) | {"status": record.status, "error": record.error}


def _words(counts: Mapping[str, int], done: Sequence[Line], failed: Sequence[Line]) -> list[str]:
    verdict = f"{counts['done']} of {counts['rows']} row{'s' * (counts['rows'] > 1)} done"
    verdict += "".join(f", {counts[key]} {key}" for key in ("failed", "pending") if counts[key])
    words = [f"{verdict}."]
    if done:
        words.append(f"A signal was detected in {counts['detected']} of {counts['done']}.")
    if warned := sum(bool(line["warnings"]) for line in done):
        words.append(f"{warned} of them gave warnings, which are on the row's own page.")
    if counts["skipped"]:
        words.append(f"Skipped {counts['skipped']} that an earlier run had finished.")
    words += [f"Failed {line['name']}: {line['error']}" for line in failed[:MOST_PRINTED]]
    if len(failed) > MOST_PRINTED:
        words.append(f"The other failures are in {SUMMARY_CSV}.")
    if failed:
        words.append("The same command tries the failed rows again.")
    return words


def _figures(done: Sequence[Line]) -> list[Plot]:
    detected = [line for line in done if line["fidelity"] is not None and line["snr"] > 0]
    if len(detected) < 2:
        return []
    caption = "How faithful each detected waveform is expected to be, with its 90% range."
    return [Plot("catalogue", caption, partial(draw_catalogue, detected))]


def _model_figures(done: Sequence[Line]) -> list[Plot]:
    tested = [line for line in done if line["overlap_p"] and line["verdict"] not in UNJUDGED]
    caption = (
        "The p-values of the events' samples. Models that explain the data keep them inside the "
        "90% band or under it, and ones that do not push them above it."
    )
    return [Plot("model_pp", caption, partial(draw_p_values, tested))] if tested else []


def _tables(done: Sequence[Line], failed: Sequence[Line], pending: Sequence[Line]) -> list[Table]:
    shown = [column for column in ON_PAGE if any(line[column] is not None for line in done)]
    results = [
        [Link(line["name"], f"{line['name']}/{PAGE}"), *(line[column] for column in shown)]
        for line in done
    ]
    tables = [
        ("Failed", ["Name", "Cause"], [[line["name"], line["error"]] for line in failed]),
        ("Done", ["Name", *(ON_PAGE[column] for column in shown)], results),
        ("Pending", ["Name"], [[line["name"]] for line in pending]),
    ]
    cut = f" (the first {MOST_ON_PAGE}; {SUMMARY_CSV} has all)"
    return [
        Table(title + cut * (len(cells) > MOST_ON_PAGE), header, cells[:MOST_ON_PAGE])
        for title, header, cells in tables
        if cells
    ]


def _write_json(lines: Sequence[Line], path: Path) -> None:
    path.write_text(json.dumps(lines, indent=2, allow_nan=False) + "\n")


def _write_csv(lines: Sequence[Line], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        writer.writerows([_csv_cell(line[column]) for column in COLUMNS] for line in lines)


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would take such text for a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
