"""Options from a file: TOML, or the settings of an earlier report.json."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bbhtool
from bbhtool.cli.catalogue import COMMANDS
from bbhtool.errors import InputError
from bbhtool.pages.document import FORMAT_VERSION
from bbhtool.settings.base import Option, Settings, option, suggestion
from bbhtool.settings.kinds import FLAG, OUTPUT
from bbhtool.settings.paths import rebased

LARGEST_FILE = 256 * 2**20  # bytes; the report of a large batch is the longest


class Delivery(Settings):
    """The options that every command has, and no function."""

    output: Path | None = option(
        OUTPUT,
        "Where results go. Only bbhtool's own files are replaced.",
        metavar="DIR",
        aliases=("-o",),
    )
    json: bool = option(FLAG, "Print the report in place of the summary.")
    no_plots: bool = option(FLAG, "Draw no figures.")
    quiet: bool = option(FLAG, "Print no summary and no progress.", aliases=("-q",))
    config: Path | None = option(
        OUTPUT,
        "Options from a TOML file, or from an earlier report.json to repeat its run. "
        "The command line wins.",
    )


@dataclass(frozen=True)
class Config:
    """A config file as one command sees it."""

    path: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # by key
    detectors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    checksums: Mapping[str, set[str]] = field(default_factory=dict)  # of an earlier run's inputs
    notes: tuple[str, ...] = ()

    def warnings(self, inputs: object) -> list[str]:
        """What the file says in vain, and the `inputs` that have changed since it was written."""
        return [*self.notes] + [
            f"The samples read from {name} are not those that {self.path} was made from."
            for name, checksums in _checksums(inputs).items()
            if checksums != self.checksums.get(name, checksums)
        ]


def read_config(path: Path, command: str, options: Mapping[str, Option]) -> Config:
    """Read the file, and check its values against the command's `options`."""
    content = _parse(path)
    known = {key: each for key, each in options.items() if key != "config"}
    if "format_version" in content:
        given, folder = _from_report(path, content, command), _origin(content)
    else:
        given, folder = _from_toml(path, content, command, {*known, "detectors"}), path.parent
    detectors = given.pop("detectors", {})
    if not (isinstance(detectors, dict) and all(isinstance(d, dict) for d in detectors.values())):
        raise InputError(
            f"{path}: describe each detector in its own table, [detectors.X1]. "
            "To choose among detectors, the key is `detector`."
        )
    values = {}
    for key in (key for key in given if key in known):
        try:
            value = known[key].parse(given[key])
        except ValueError as error:
            raise InputError(f"{path}: invalid value for {key}: {error}") from error
        values[key] = _found_from(folder, value) if known[key].kind.is_input else value
    notes = tuple(
        f"The [{table}] table of {path} does not apply to `{command}`. Put its options at the "
        f"top of the file, or under [{command}]."
        for table in COMMANDS[command].runs
        if isinstance(content.get(table), dict)
    )
    return Config(path, values, detectors, _checksums(content.get("inputs")), notes)


def _found_from(folder: Path, value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(rebased(item, folder) for item in value)
    return value and rebased(value, folder)


def _checksums(inputs: object) -> dict[str, set[str]]:
    """The checksums in a report's `inputs`, by file name."""
    found: dict[str, set[str]] = {}
    for entry in inputs if isinstance(inputs, list | tuple) else ():
        if isinstance(entry, Mapping) and entry.get("path") and entry.get("sha256"):
            found.setdefault(Path(str(entry["path"])).name, set()).add(str(entry["sha256"]))
    return found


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


def _from_toml(path: Path, content: dict[str, Any], name: str, known: set[str]) -> dict[str, Any]:
    """Top-level keys serve every command that has them; a [command] table serves that one."""
    tables = {key for key in COMMANDS if isinstance(content.get(key), dict)}
    shared = {key.replace("-", "_"): content[key] for key in content if key not in tables}
    own = (
        {key.replace("-", "_"): content[name][key] for key in content[name]}
        if name in tables
        else {}
    )
    for key in own.keys() - known:
        raise InputError(f"{path}: `{name}` has no option {key!r}.{suggestion(key, known)}")
    if shared.keys() - known:
        for other in COMMANDS.values():
            known.update(getattr(bbhtool, other.function).settings_type.by_key())
        for key in shared.keys() - known:
            raise InputError(
                f"{path}: {key!r} is not an option of any command."
                f"{suggestion(key, [*known, *COMMANDS]) or f' See `bbhtool {name} --help`.'}"
            )
    return shared | own
