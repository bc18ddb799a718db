"""Running rows on this machine. A task on a cluster does the same with its share of them."""

import traceback
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter

from bbhtool.analyses.batch.pool import Crash, run_each
from bbhtool.analyses.batch.rows import Analyser, Record, Row, record_path, save_record, stamps_of
from bbhtool.analyses.batch.summary import numbers_of
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT


def run_rows(
    rows: Sequence[Row], output: Path, analyse: Analyser, jobs: int
) -> Iterator[tuple[Row, Record]]:
    """Analyse each row into its folder, and save its record as soon as it ends."""
    for row, ended in run_each(partial(_run_row, analyse, output), rows, jobs):
        if isinstance(ended, Crash):
            ended = Record("failed", row.fingerprint, stamps_of(row.sources), error=str(ended))
        save_record(row, output, ended)
        yield row, ended


def _run_row(analyse: Analyser, output: Path, row: Row) -> Record:
    began = perf_counter()
    stamps = stamps_of(row.sources)  # first, so that a change during the run counts as one
    try:
        report = analyse(row, output / row.name)
    except InputError as error:
        return Record("failed", row.fingerprint, stamps, error=str(error))
    except MemoryError:
        return Record("failed", row.fingerprint, stamps, error="Out of memory.")
    except Exception as error:
        cause = f"A fault in bbhtool: {error!r}. The traceback is in {record_path(row, output)}."
        return Record(
            "failed", row.fingerprint, stamps, error=cause, traceback=traceback.format_exc()
        )
    # A cache file names further files. Downloads are left out: clearing them changes nothing.
    read = [entry["path"] for entry in report["inputs"] if "files" in row.options]
    stamps = stamps_of([*read, output / row.name / REPORT]) | stamps
    return Record("done", row.fingerprint, stamps, numbers_of(report, perf_counter() - began))
