"""A manifest's lines as settings of `network` or `reconstruct`.

Rows go through those analyses' own settings, so they give a single run's numbers.
"""

import glob
import hashlib
import json
import os
import re
import shlex
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bbhtool.analyses.batch.manifest import ManifestLine
from bbhtool.analyses.batch.rows import WORK_FOLDER, Row
from bbhtool.analyses.event.settings import NetworkSettings, ReconstructSettings
from bbhtool.analyses.function import carry_out
from bbhtool.analyses.match.settings import MatchSettings, ModelOptions
from bbhtool.analyses.publish import PAGE, publish, repeating
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT, check_folder
from bbhtool.settings.base import Option, overlay, suggestion
from bbhtool.settings.kinds import CURVE
from bbhtool.settings.paths import files_of, locate

# What a column can set. `reconstruct` has no option that `network` lacks.
COLUMNS = NetworkSettings.by_key() | ModelOptions.by_key()


def make_rows(
    entries: Sequence[ManifestLine],
    manifest: Path,
    shared: Mapping[str, Any],
    frame: Mapping[str, Any],
    progress: Callable[[str, float], None],
) -> list[Row]:
    """Each entry's cells laid over the `shared` options, and checked. No strain is read."""
    for column in {column for entry in entries for column in entry.cells} - COLUMNS.keys():
        raise InputError(
            f"{manifest}: the column {column!r} is no option of `network` or `reconstruct`."
            f"{suggestion(column, COLUMNS) or ' Remove it, or name it `notes`.'}"
        )
    shared = {key: _placed(COLUMNS[key], value, Path.cwd()) for key, value in shared.items()}
    folder, rows = manifest.absolute().parent.resolve(), []
    for entry in entries:
        try:
            rows.append(_row(entry, folder, shared, frame))
        except InputError as error:
            raise InputError(f"{entry.place} ({entry.name}): {error}") from None
        progress("Checking the rows", len(rows) / len(entries))
    return rows


def analyse(row: Row, folder: Path) -> dict[str, Any]:
    """Run `network` on the row, or `reconstruct` if it has one detector, and test its samples.

    Returns the report.
    """
    from bbhtool.analyses.event import run

    config, plots = row.options["config"], not row.options["no_plots"]
    detectors = tomllib.loads(Path(config).read_text())["detectors"] if config else {}
    settings: ReconstructSettings = NetworkSettings.from_keys(row.options, detectors=detectors)
    check_folder(folder, [REPORT, PAGE], list(settings.sources()))
    try:
        outcome = carry_out(run.analyse, settings)
    except run.OneDetectorError:  # and it has no use for a direction
        settings = ReconstructSettings.from_keys(row.options, detectors=detectors)
        outcome = carry_out(run.analyse, settings)
    if row.options.get("samples"):
        from bbhtool.analyses.match.model import check_model

        # The rows already fill the cores, and the tests always take the burst prior.
        options = {**row.options, "jobs": 1, "method": None}
        tested = check_model(
            MatchSettings.from_keys(options, detectors=detectors), settings.detector
        )
        outcome = outcome.joined(tested, "model")
    words = settings.spelled() + ["--config", config] * bool(config)
    line = repeating(outcome.command, words, folder, plots)
    return publish(outcome, folder, plots=plots, command_line=line)


def detectors_config(detectors: Mapping[str, Mapping[str, Any]], output: Path) -> tuple[Path, str]:
    """The path and text of a config with only the detectors' tables, which rows depend on."""
    text = "".join(
        f"detectors.{json.dumps(name)}.{json.dumps(key)} = {json.dumps(value, default=str)}\n"
        for name, table in sorted(detectors.items())
        for key, value in sorted(table.items())
    )
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return output / WORK_FOLDER / f"detectors-{digest}.toml", text


def _row(
    entry: ManifestLine, folder: Path, shared: Mapping[str, Any], frame: Mapping[str, Any]
) -> Row:
    own = {key: _value(COLUMNS[key], cell, folder) for key, cell in entry.cells.items()}
    options = {
        key: value for key, value in overlay(shared, own).items() if value != COLUMNS[key].default
    }
    NetworkSettings.from_keys(options).validate()
    sources = [
        str(path)
        for key, value in options.items()
        if COLUMNS[key].kind.is_input
        for text in (value if COLUMNS[key].many else [value])
        if not _is_named_curve(COLUMNS[key], text)
        for path in files_of(text) or [_split_prefix(text, folder)[1]]
    ]
    return Row(entry.name, {**options, **frame}, sources)


def _value(option: Option, cell: str, folder: Path) -> Any:
    """A cell as the value of its option."""
    words: Any = cell
    if option.kind.numeric is float:
        words = _numbers(cell, option.count)
    elif option.kind.numeric is int:
        words = re.sub(r"[.,]0$", "", cell)  # as pandas saves a column of integers with gaps
    elif option.many:
        words = _words(option, cell, folder)
    try:
        return _placed(option, option.parse(words), folder)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"Invalid {option.key} {cell!r}: {error}") from None


def _numbers(cell: str, count: int) -> str | list[str]:
    """`35 300`, `35,300` or `[35, 300]`; where commas are not needed to part them, `0,5` is 0.5."""
    text = cell.replace("\N{MINUS SIGN}", "-").strip("[]()")
    words = re.split(r",?\s+|\s*;\s*", text)
    if len(words) < count:
        words = text.split(",")
    for word in words:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", word):
            raise InputError(
                f"The comma in {word!r} could mark thousands or decimals. Use a point, or nothing."
            )
    words = [word.replace(",", ".") for word in words]
    return words if count > 1 else " ".join(words)


def _words(option: Option, cell: str, folder: Path) -> list[str]:
    """A cell split, and its wildcards matched, as a shell would."""
    is_file = option.kind.is_input
    if is_file and locate(cell, folder):  # one name with spaces, whose quotes CSV has taken
        return [cell]
    try:
        words = shlex.split(cell)
    except ValueError as error:
        raise InputError(
            f"Cannot split {cell!r} into words: {str(error).lower()}. Quote it as in a shell."
        ) from None
    return [name for word in words for name in _matches(word, folder)] if is_file else words


def _matches(word: str, folder: Path) -> list[str]:
    if not glob.has_magic(word):
        return [word]
    prefix, _ = _split_prefix(word, folder)
    return [f"{prefix}{path}" for path in files_of(word, folder)] or [word]


def _placed(option: Option, value: Any, folder: Path) -> Any:
    """The value with the files that it names made absolute, whether or not they exist yet."""
    if not option.kind.is_input:
        return value
    if not isinstance(value, str):
        return [_placed(option, item, folder) for item in value]
    if _is_named_curve(option, value) and not locate(value, folder):
        return value
    prefix, path = _split_prefix(value, folder)
    # The file's own name stays, even if it is a link: it may be what tells the detector.
    return prefix + str(Path(os.path.realpath(path.parent), path.name))


def _split_prefix(source: str, folder: Path) -> tuple[str, Path]:
    """As `locate`, but also for a file that does not exist."""
    prefix = prefixed[0] if (prefixed := re.match(r"(?:(?:[A-Za-z]\d){1,2}|LISA):", source)) else ""
    name = os.path.expanduser(source.removeprefix(prefix))  # noqa: PTH111 (Path raises on `~typo`)
    return locate(source, folder) or (prefix, folder / name)


def _is_named_curve(option: Option, source: str) -> bool:
    from bbhtool.data.named import NAMES

    return option.kind is CURVE and source.split(":")[-1].lower() in NAMES
