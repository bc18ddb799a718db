"""From an outcome to its report, and to a folder of results."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from bbhtool.analyses.outcome import Outcome
from bbhtool.io.results import REPORT, Writer, write_file, write_folder
from bbhtool.reports.document import FORMAT_VERSION, jsonable, to_json, versions
from bbhtool.reports.style import save_png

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
    outcome: Outcome,
    folder: Path | None,
    *,
    plots: bool = True,
    command_line: str | None = None,
    protected: Collection[Path] = (),
) -> dict[str, Any]:
    """Write the exports, and the results if there is a folder. Returns the report.

    Neither the outcome's inputs nor the `protected` paths are replaced or removed.
    """
    inputs = {*protected, *(Path(entry["path"]) for entry in outcome.inputs if entry.get("path"))}
    report = report_of(outcome)
    for path, write in outcome.exports.items():
        write_file(path, write, inputs)
    if folder is None:
        return report

    from bbhtool.reports.page import write_page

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
