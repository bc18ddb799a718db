"""What a finished run prints: the summary or report on standard output, warnings on the other."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.reports.document import to_json


@dataclass(frozen=True)
class Finished:
    """A run whose files are written."""

    outcome: Outcome
    report: dict[str, Any]
    folder: Path | None


def deliver(run: Finished, *, as_json: bool, quiet: bool) -> None:
    for warning in run.report["warnings"]:
        say(f"Warning: {warning}", err=True)
    if as_json:
        click.echo(to_json(run.report), nl=False)
    elif not quiet:
        for line in run.outcome.summary:
            say(line)
        for path in run.outcome.exports:
            say(f"Wrote {path}")
        if run.folder is not None:
            names = [name for name in run.report["outputs"] if not name.endswith(".png")]
            listed = ", ".join(names if len(names) <= 8 else ["...", *names[-2:]])
            say(f"Results are in {run.folder}: {listed}")


def say(text: str, err: bool = False) -> None:
    """Print text that may hold names from files: no control codes, and in any encoding."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)
    try:
        click.echo(text, err=err)
    except UnicodeEncodeError as error:
        click.echo(text.encode(error.encoding, "replace").decode(error.encoding), err=err)
