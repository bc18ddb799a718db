"""The kinds of value that options take."""

import math
import os
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from bbhtool.io.files import is_file
from bbhtool.io.names import matching_files, split_prefix


class Number(click.FloatRange):
    """A finite number, within bounds if any are given. Click's own types let NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class Time(click.ParamType):
    """GPS seconds or a UTC date, as GPS seconds."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from bbhtool.io.times import parse_time

        return parse_time(str(value))


class InputPath(click.ParamType):
    """Something to read, kept as text: a path, `H1:path`, or a name such as `aligo`.

    Files named by options of this type are never overwritten, and in a --config file they are
    found relative to that file.
    """

    name = "file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return str(value)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")]


def locate(source: str, folder: Path) -> tuple[str, Path] | None:
    """The detector prefix, if any, and the file that a `InputPath` names as seen from `folder`."""
    for prefix, path in (("", folder / source), _split(source, folder)):
        if os.path.exists(path):  # noqa: PTH110 (Path raises on a name that is too long)
            return prefix, path
    return None


def files_of(source: str, folder: Path = Path()) -> list[Path]:
    """Every file that a `InputPath` stands for. It may be a pattern, or end in `#COLUMN`."""
    if found := locate(source, folder) or locate(source.rpartition("#")[0] or source, folder):
        return [found[1]]
    return [Path(name) for name in matching_files(str(_split(source, folder)[1])) if is_file(name)]


def rebased(source: str, folder: Path) -> str:
    """A `InputPath` written in `folder`, as seen from here. Unchanged if it names no file there."""
    if folder == Path() or not files_of(source, folder):
        return source
    prefix, path = locate(source, folder) or _split(source, folder)
    return f"{prefix}{path}"


def _split(source: str, folder: Path) -> tuple[str, Path]:
    detector, name = split_prefix(source)
    # Path.expanduser raises on an unknown user.
    return f"{detector}:" if detector else "", folder / os.path.expanduser(name)  # noqa: PTH111


FINITE = Number()
POSITIVE = Number(min=0, min_open=True)
SOURCE = InputPath()
TIME = Time()
