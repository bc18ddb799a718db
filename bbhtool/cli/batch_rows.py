"""A batch's rows as command lines of `network` or `reconstruct`.

Rows go through those commands' own options and frame, so they give a single run's numbers.
"""

import glob
import hashlib
import json
import os
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bbhtool.batch.rows import WORK_FOLDER, Row
from bbhtool.cli import check, execute, network, reconstruct
from bbhtool.cli.command import AnalysisCommand, is_list, spelled
from bbhtool.cli.config import ALTERNATIVES, key_of, suggestion
from bbhtool.cli.values import InputPath, files_of, locate
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT

if TYPE_CHECKING:
    from bbhtool.batch.manifest import Entry

# What a column can set. `reconstruct` has no option that `network` lacks.
PARAMS = {key_of(param): param for param in network.command.own_params}
PER_ROW = ("files", "time", "event", "gps_start")  # these make no sense for a whole batch


def make_rows(
    entries: Sequence["Entry"],
    manifest: Path,
    shared: Mapping[str, Any],
    frame: Mapping[str, Any],
    progress: Callable[[str, float], None],
) -> list[Row]:
    """Each entry's cells laid over the `shared` options, and checked. No strain is read."""
    for column in {column for entry in entries for column in entry.cells} - PARAMS.keys():
        raise InputError(
            f"{manifest}: the column {column!r} is no option of `network` or `reconstruct`."
            f"{suggestion(column, PARAMS) or ' Remove it, or name it `notes`.'}"
        )
    shared = {
        key: _placed(PARAMS[key], value, Path.cwd())
        for key, value in shared.items()
        if spelled(PARAMS[key], value)
    }
    folder, rows = manifest.absolute().parent.resolve(), []
    for entry in entries:
        try:
            rows.append(_row(entry, folder, shared, frame))
        except InputError as error:
            raise InputError(f"{entry.place} ({entry.name}): {error}") from None
        progress("Checking the rows", len(rows) / len(entries))
    return rows


def analyse(row: Row, folder: Path) -> dict[str, Any]:
    """Run `network` on the row, or `reconstruct` if it has one detector. Returns the report."""
    from bbhtool.analyses.event import OneDetectorError

    frame = ["-o", str(folder), *["--no-plots"] * row.options["no_plots"]]
    frame += ["--config", row.options["config"]] if row.options["config"] else []
    try:
        execute([*_command_line(network.command, row.options), *frame])
    except OneDetectorError:
        execute([*_command_line(reconstruct.command, row.options), *frame])
    return json.loads((folder / REPORT).read_bytes())


def detectors_config(detectors: Mapping[str, Mapping[str, Any]], output: Path) -> tuple[Path, str]:
    """The path and text of a config with only the detectors' tables, which rows depend on."""
    text = "".join(
        f"detectors.{json.dumps(name)}.{json.dumps(key)} = {json.dumps(value, default=str)}\n"
        for name, table in sorted(detectors.items())
        for key, value in sorted(table.items())
    )
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return output / WORK_FOLDER / f"detectors-{digest}.toml", text


def _row(entry: "Entry", folder: Path, shared: Mapping[str, Any], frame: Mapping[str, Any]) -> Row:
    own = {key: _value(PARAMS[key], cell, folder) for key, cell in entry.cells.items()}
    rivals = {key for group in ALTERNATIVES if own.keys() & group for key in group}
    merged = {key: value for key, value in shared.items() if key not in rivals} | own
    options = {key: value for key, value in merged.items() if spelled(PARAMS[key], value)}
    _check(options)
    sources = [
        str(path)
        for key, value in options.items()
        if isinstance(PARAMS[key].type, InputPath)
        for text in (value if is_list(PARAMS[key]) else [value])
        if not _is_named_curve(PARAMS[key], text)
        for path in files_of(text) or [_split_prefix(text, folder)[1]]
    ]
    return Row(entry.name, {**options, **frame}, sources)


def _check(options: Mapping[str, Any]) -> None:
    """Each value, and then their combination, as `network` would check them."""
    from bbhtool.analyses.event_request import Request

    check(_command_line(network.command, options))
    Request(**{key: value for key, value in options.items() if key not in ("files", "time")})


def _command_line(command: AnalysisCommand, options: Mapping[str, Any]) -> list[str]:
    """Options that the command lacks are left out: one detector has no use for a direction."""
    params = (param for param in command.own_params if key_of(param) in options)
    return [str(command.name), *(w for p in params for w in spelled(p, options[key_of(p)]))]


def _value(param: click.Parameter, cell: str, folder: Path) -> Any:
    """A cell as the value of its option."""
    words: Any = cell
    if isinstance(param.type, click.types.FloatParamType):
        words = _numbers(cell, param.nargs)
    elif isinstance(param.type, click.types.IntParamType):
        words = re.sub(r"[.,]0$", "", cell)  # as pandas saves a column of integers with gaps
    elif is_list(param) or param.nargs > 1:
        words = _words(param, cell, folder)
    try:
        value = param.type_cast_value(click.Context(network.command), words)
    except click.BadParameter as error:
        raise InputError(f"Invalid {key_of(param)} {cell!r}: {error.message}") from None
    return _placed(param, value, folder)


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


def _words(param: click.Parameter, cell: str, folder: Path) -> list[str]:
    """A cell split, and its wildcards matched, as a shell would."""
    is_file = isinstance(param.type, InputPath)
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


def _placed(param: click.Parameter, value: Any, folder: Path) -> Any:
    """The value with the files that it names made absolute, whether or not they exist yet."""
    if not isinstance(param.type, InputPath):
        return value
    if not isinstance(value, str):
        return [_placed(param, item, folder) for item in value]
    if _is_named_curve(param, value) and not locate(value, folder):
        return value
    prefix, path = _split_prefix(value, folder)
    # The file's own name stays, even if it is a link: it may be what tells the detector.
    return prefix + str(Path(os.path.realpath(path.parent), path.name))


def _split_prefix(source: str, folder: Path) -> tuple[str, Path]:
    """As `locate`, but also for a file that does not exist."""
    prefix = prefixed[0] if (prefixed := re.match(r"(?:(?:[A-Za-z]\d){1,2}|LISA):", source)) else ""
    name = os.path.expanduser(source.removeprefix(prefix))  # noqa: PTH111 (Path raises on `~typo`)
    return locate(source, folder) or (prefix, folder / name)


def _is_named_curve(param: click.Parameter, source: str) -> bool:
    from bbhtool.data.named import NAMES

    return key_of(param) in ("psd", "asd") and source.split(":")[-1].lower() in NAMES
