"""Lists of strain files: LAL caches, and the frame file lists that Virgo uses."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from bbhtool.errors import InputError
from bbhtool.io.files import container, is_file
from bbhtool.io.text import open_text, read_text
from bbhtool.series import Interval

_TIME = r"\d+(?:\.\d*)?"
_LAL = rf"[A-Z][A-Z0-9]*\s+\S+\s+(?P<start>{_TIME}|-)\s+(?P<duration>{_TIME}|-)\s+(?P<url>.*[/.].*)"
_VIRGO = rf"(?P<url>.*\.gwf)\s+(?P<start>{_TIME})\s+(?P<duration>{_TIME})(\s+{_TIME})*"


@dataclass(frozen=True)
class CacheEntry:
    """One line of a cache."""

    path: str
    span: Interval | None


def read_cache(path: str) -> list[CacheEntry] | None:
    """The files that a cache lists, or None if `path` is not a cache."""
    if container(path) != "text":
        return None
    with open_text(path) as stream:
        lines = _lines(stream.read(4096))
    if not lines or not _match(lines[0][1]):
        return None
    entries = []
    for number, line in _lines(read_text(path)):
        match = _match(line)
        if match is None:
            raise InputError(
                f"{path}, line {number} is not a cache entry. Each line should read like "
                "'H H1_HOFT 1126259446 32 file://localhost/path/to/file.gwf'."
            )
        span = None
        if "-" not in (match["start"], match["duration"]):
            span = float(match["start"]), float(match["start"]) + float(match["duration"])
        entries.append(CacheEntry(_local_path(match["url"], path), span))
    return entries


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return [(number, line) for number, line in lines if line and not line.startswith("#")]


def _match(line: str) -> re.Match[str] | None:
    return re.fullmatch(_LAL, line) or re.fullmatch(_VIRGO, line)


def _local_path(url: str, cache: str) -> str:
    name = re.sub(r"^file:(//(localhost)?)?", "", url)
    if re.match(r"\w+://", name):
        raise InputError(
            f"{cache} lists {url}, which is not on this machine. Download the files and list those."
        )
    beside = Path(cache).parent
    candidates = [str(beside / name), str(beside / unquote(name)), name]
    return next(filter(is_file, candidates), candidates[0])
