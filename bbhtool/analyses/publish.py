"""From an outcome to its report, and to a folder of results."""

import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bbhtool.analyses.outcome import Outcome
from bbhtool.io.results import REPORT, Writer, write_file, write_folder
from bbhtool.pages.document import FORMAT_VERSION, jsonable, to_json, versions
from bbhtool.pages.style import save_png

PAGE = "index.html"


def report_of(outcome: Outcome) -> dict[str, Any]:
    """The content of report.json, apart from what only a folder or a command line adds."""
    return jsonable(
        {
            "format_version": FORMAT_VERSION,
            "command": outcome.command,
            **outcome.results,
            "warnings": list(dict.fromkeys(outcome.warnings)),
            "settings": outcome.settings,
            "inputs": outcome.inputs,
            "versions": versions(),
            "working_directory": Path.cwd(),
        }
    )


def publish(
    outcome: Outcome, folder: Path | None, *, plots: bool = True, command_line: str | None = None
) -> dict[str, Any]:
    """Write the exports, and the results if there is a folder. Returns the report.

    The outcome's inputs are never replaced or removed.
    """
    with outcome.held:
        return _write(outcome, folder, plots, command_line)


def repeating(command: str, words: Sequence[str], folder: Path | None, plots: bool) -> str:
    """The command line that a page shows."""
    delivery = ["--no-plots"] * (not plots) + (["-o", str(folder)] if folder else [])
    return shlex.join(["bbhtool", command, *words, *delivery])


def _write(
    outcome: Outcome, folder: Path | None, plots: bool, command_line: str | None
) -> dict[str, Any]:
    inputs = {*outcome.protected, *(Path(one["path"]) for one in outcome.inputs if one.get("path"))}
    report = report_of(outcome)
    for path, write in outcome.exports.items():
        write_file(path, write, inputs)
    if folder is None:
        return report

    from bbhtool.pages.page import write_page

    figures = outcome.figures if plots else ()
    files: dict[str, Writer] = dict(outcome.files)
    files |= {f"{plot.name}.png": partial(save_png, plot.draw) for plot in figures}
    report["outputs"] = [*files, PAGE, REPORT]
    files[PAGE] = lambda path: write_page(
        path, report, outcome.summary, figures, outcome.tables, command_line
    )
    files[REPORT] = lambda path: path.write_text(to_json(report))
    write_folder(folder, outcome.command, files, inputs)
    return report
