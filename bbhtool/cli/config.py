"""Options from a file: TOML, or the settings of an earlier report.json."""

import difflib
import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from bbhtool.cli.catalogue import COMMANDS
from bbhtool.cli.values import InputPath, rebased
from bbhtool.errors import InputError
from bbhtool.reports.document import FORMAT_VERSION

LARGEST_FILE = 256 * 2**20  # bytes; the report of a large batch is the longest
# Giving one of a pair on the command line sets aside the other in the file.
ALTERNATIVES = (("psd", "asd"), ("distance", "redshift"), ("distance", "snr"), ("event", "files"))


@dataclass(frozen=True)
class Config:
    """A config file as one command sees it."""

    path: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # by the parameter's Python name
    detectors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    inputs: Mapping[str, set[str]] = field(default_factory=dict)  # an earlier run's checksums


def key_of(param: click.Parameter) -> str:
    """An option's name in config files and in `settings`: --gps-start is gps_start."""
    return max(param.opts, key=len).lstrip("-").replace("-", "_").lower()


def suggestion(name: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def read_config(path: Path, ctx: click.Context) -> Config:
    """Read and check the file for the command of `ctx`."""
    content = _parse(path)
    params = _params(ctx.command)
    checksums: dict[str, set[str]] = {}
    if "format_version" in content:
        given, folder = _from_report(path, content, ctx.command.name), _origin(content)
        checksums = checksums_of(content.get("inputs"))
    else:
        given, folder = _from_toml(path, content, ctx), path.parent
    detectors = given.pop("detectors", {})
    if not (isinstance(detectors, dict) and all(isinstance(d, dict) for d in detectors.values())):
        raise InputError(
            f"{path}: describe each detector in its own table, [detectors.X1]. "
            "To choose among detectors, the key is `detector`."
        )
    try:
        options = {
            str(params[key].name): as_typed(params[key], value, ctx, folder)
            for key, value in given.items()
            if key in params and value not in (None, [])
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return Config(path, options, detectors, checksums)


def checksums_of(inputs: object) -> dict[str, set[str]]:
    """The checksums in a report's `inputs`, by file name."""
    found: dict[str, set[str]] = {}
    for entry in inputs if isinstance(inputs, list | tuple) else ():
        if isinstance(entry, Mapping) and entry.get("path") and entry.get("sha256"):
            found.setdefault(Path(str(entry["path"])).name, set()).add(str(entry["sha256"]))
    return found


def _params(command: click.Command) -> dict[str, click.Parameter]:
    return {key_of(param): param for param in command.params if key_of(param) != "config"}


def _parse(path: Path) -> dict[str, Any]:
    from bbhtool.io.text import read_text

    if path.is_file() and path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path} is too large for --config. Give a TOML file or a report.json.")
    text = read_text(path)
    is_json = text.lstrip().startswith("{")
    try:
        content = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}. "
            '--config takes lines such as method = "burst", or an earlier report.json.'
        ) from error
    if is_json and not ("format_version" in content and isinstance(content.get("settings"), dict)):
        raise InputError(
            f"{path} is JSON, but not a report.json of bbhtool. Write options as TOML."
        )
    return content


def _from_report(path: Path, report: dict[str, Any], command: str | None) -> dict[str, Any]:
    if report["format_version"] != FORMAT_VERSION or not isinstance(report.get("settings"), dict):
        raise InputError(
            f"{path} has format_version {report['format_version']!r}, and this bbhtool reads "
            f"reports of version {FORMAT_VERSION}. Upgrade bbhtool, or give the options yourself."
        )
    if report.get("command") != command:
        raise InputError(
            f"{path} is a report of `{report.get('command')}`, not of `{command}`. "
            f"Repeat it with `bbhtool {report.get('command')} --config {path}`."
        )
    return dict(report["settings"])


def _origin(report: dict[str, Any]) -> Path:
    """The folder that a report's relative paths start from."""
    folder = Path(str(report.get("working_directory", ".")))
    return Path() if folder == Path.cwd() else folder


def _from_toml(path: Path, content: dict[str, Any], ctx: click.Context) -> dict[str, Any]:
    """Top-level keys serve every command that has them; a [command] table serves that one."""
    name = str(ctx.command.name)
    tables = {key for key in COMMANDS if isinstance(content.get(key), dict)}
    shared = {key.replace("-", "_"): content[key] for key in content if key not in tables}
    own = (
        {key.replace("-", "_"): content[name][key] for key in content[name]}
        if name in tables
        else {}
    )
    known = {*_params(ctx.command), "detectors"}
    for key in own.keys() - known:
        raise InputError(f"{path}: `{name}` has no option {key!r}.{suggestion(key, known)}")
    if shared.keys() - known:
        from bbhtool.cli import group

        for other in COMMANDS:
            known.update(_params(group.get_command(ctx, other) or ctx.command))
        for key in shared.keys() - known:
            raise InputError(
                f"{path}: {key!r} is not an option of any command."
                f"{suggestion(key, [*known, *COMMANDS]) or f' See `bbhtool {name} --help`.'}"
            )
    return shared | own


def as_typed(param: click.Parameter, value: Any, ctx: click.Context, folder: Path = Path()) -> Any:
    """A value as the command line would spell it, so that both pass the same checks.

    Files are looked for in `folder` first.
    """

    def word(item: Any) -> str:
        if isinstance(item, list | dict):
            raise InputError(f"{key_of(param)} cannot be {item!r}. See --help for what it takes.")
        return rebased(str(item), folder) if isinstance(param.type, InputPath) else str(item)

    if param.multiple or param.nargs != 1:
        if isinstance(value, dict):  # psd = {H1 = "h.txt", L1 = "l.txt"}
            value = [f"{detector}:{item}" for detector, item in value.items()]
        typed: Any = [word(item) for item in (value if isinstance(value, list) else [value])]
    else:
        typed = word(value)
    try:
        param.type_cast_value(ctx, typed)
    except (click.BadParameter, InputError) as error:
        raise InputError(f"invalid value for {key_of(param)}: {error}") from error
    return typed
