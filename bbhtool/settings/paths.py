"""The files that an input stands for: a path, `H1:path`, a pattern, or a name such as `aligo`."""

import os
from pathlib import Path

from bbhtool.io.files import is_file
from bbhtool.io.names import matching_files, split_prefix


def locate(source: str, folder: Path) -> tuple[str, Path] | None:
    """The detector prefix, if any, and the file that an input names as seen from `folder`."""
    for prefix, path in (("", folder / source), _split(source, folder)):
        if os.path.exists(path):  # noqa: PTH110 (Path raises on a name that is too long)
            return prefix, path
    return None


def files_of(source: str, folder: Path = Path()) -> list[Path]:
    """Every file that an input stands for. It may be a pattern, or end in `#COLUMN`."""
    if found := locate(source, folder) or locate(source.rpartition("#")[0] or source, folder):
        return [found[1]]
    return [Path(name) for name in matching_files(str(_split(source, folder)[1])) if is_file(name)]


def rebased(source: str, folder: Path) -> str:
    """An input written in `folder`, as seen from here. Unchanged if it names no file there."""
    if folder == Path() or not files_of(source, folder):
        return source
    prefix, path = locate(source, folder) or _split(source, folder)
    return f"{prefix}{path}"


def _split(source: str, folder: Path) -> tuple[str, Path]:
    detector, name = split_prefix(source)
    # Path.expanduser raises on an unknown user.
    return f"{detector}:" if detector else "", folder / os.path.expanduser(name)  # noqa: PTH111
