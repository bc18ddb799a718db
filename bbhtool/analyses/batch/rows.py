"""A row of work, and the record that it leaves so that the next run can skip it."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal

from bbhtool.analyses.publish import PAGE
from bbhtool.io.results import REPORT, write_file
from bbhtool.pages.document import versions

WORK_FOLDER = "_batch"  # records and job files, inside the batch's folder
SUMMARY_CSV = "summary.csv"
SUMMARY_JSON = "summary.json"
RESERVED_NAMES = (WORK_FOLDER, SUMMARY_CSV, SUMMARY_JSON, PAGE, REPORT)

Stamps = dict[str, list[int] | None]


@dataclass(frozen=True)
class Row:
    """One event. Its paths are absolute, so it runs from any folder and on any node."""

    name: str
    options: Mapping[str, Any]  # as in a report's settings; defaults are left out
    sources: Sequence[str]  # the files that the options name

    @property
    def fingerprint(self) -> str:
        """Changes with the options and with bbhtool's version."""
        described = json.dumps([_version(), self.options], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()


# Analyses a row into a folder, and returns its report. Raises InputError.
Analyser = Callable[[Row, Path], Mapping[str, Any]]


@dataclass(frozen=True)
class Record:
    """How a row ended."""

    status: Literal["done", "failed"]
    fingerprint: str
    stamps: Stamps  # of its inputs, and of its report
    numbers: Mapping[str, Any] = field(default_factory=dict)  # its line of the summary
    error: str | None = None
    traceback: str | None = None


def stamps_of(paths: Iterable[str | Path]) -> Stamps:
    """Size and modification time, or None for a missing file. A checksum would read terabytes."""
    stamps: Stamps = {}
    for path in paths:
        try:
            status = Path(path).stat()
            stamps[str(path)] = [status.st_size, status.st_mtime_ns]
        except (OSError, ValueError):
            stamps[str(path)] = None
    return stamps


def record_path(row: Row, output: Path) -> Path:
    return output / WORK_FOLDER / "rows" / f"{row.name}.json"


def save_record(row: Row, output: Path, record: Record) -> None:
    write_file(
        record_path(row, output), lambda path: path.write_text(json.dumps(asdict(record), indent=2))
    )


def current_record(row: Row, output: Path) -> Record | None:
    """The row's record, unless its options, inputs or report have changed since."""
    try:
        record = Record(**json.loads(record_path(row, output).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
    unchanged = record.fingerprint == row.fingerprint and record.stamps == stamps_of(record.stamps)
    # A copy of the folder has records that vouch for the original's reports.
    here = record.status == "failed" or str(output / row.name / REPORT) in record.stamps
    return record if unchanged and here else None


def take_stock(rows: Iterable[Row], output: Path) -> tuple[dict[str, Record], list[Row]]:
    """The records of the finished rows, and the rows that never ran, failed or have changed."""
    finished, left = {}, []
    for row in rows:
        record = current_record(row, output)
        if record and record.status == "done":
            finished[row.name] = record
        else:
            left.append(row)
    return finished, left


@cache
def _version() -> str:
    return versions()["bbhtool"]
