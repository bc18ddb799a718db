"""The manifest: a CSV file as a person or a spreadsheet saves it, with one event to a row."""

import csv
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bbhtool.analyses.batch.rows import RESERVED_NAMES
from bbhtool.errors import InputError
from bbhtool.io.text import is_unicode, read_text

DELIMITERS = ",;\t|"
NOTE_COLUMNS = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
RESULT_COLUMNS = ("snr", "statistic", "far", "far_is_limit")  # what `search` found
EMPTY = ("", "NA")  # R writes NA
LONGEST_NAME = 200  # bytes; file systems allow 255
_LAYOUT = "Its columns must include name,time,files or name,event."


@dataclass(frozen=True)
class ManifestLine:
    """One line of a manifest. `cells` holds the text of its other columns, where not empty."""

    name: str
    place: str  # the file and line, for messages
    cells: dict[str, str]


def read_manifest(path: Path) -> list[ManifestLine]:
    """The rows of a manifest, with its syntax and names checked."""
    lines = read_text(path).replace("\N{NO-BREAK SPACE}", " ").split("\n")
    start, delimiter, columns = _header(path, lines)
    entries: dict[str, ManifestLine] = {}
    for number, cells in _records(path, lines, start + 1, delimiter):
        # Blank rows carry nothing, and headers recur where manifests were concatenated.
        if not any(cells) or [_column(cell) for cell in cells] == columns:
            continue
        entry = _entry(f"{path}, line {number}", columns, cells, delimiter)
        # Some file systems tell neither case nor the spelling of accents apart.
        folder = unicodedata.normalize("NFC", entry.name).casefold()
        if folder in entries:
            raise InputError(
                f"{entry.place}: the name {entry.name!r} is taken ({entries[folder].place}). "
                "Each row needs its own name, in more than upper or lower case."
            )
        entries[folder] = entry
    if not entries:
        raise InputError(f"{path} has no rows below its header. Add one for each event.")
    return list(entries.values())


def encoding_warnings(path: Path, entries: Sequence[ManifestLine]) -> list[str]:
    """A file in a legacy code page does not say which, so its cells may have been misread."""
    if is_unicode(path):
        return []
    texts = (text for entry in entries for text in (entry.name, *entry.cells.values()))
    if not (odd := next((text for text in texts if not text.isascii()), None)):
        return []  # only notes and comments are affected
    return [
        f"{path} is not UTF-8, and was read as Western European text. "
        f"If {odd!r} looks wrong, save the file as UTF-8."
    ]


def _header(path: Path, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """The index of the header's line, the delimiter and the columns. A title may come first."""
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            columns = [_column(cell) for cell in line.lstrip("# ").split(delimiter)]
            if "name" in columns and ("event" in columns or {"time", "files"} <= set(columns)):
                for column in filter(None, columns):
                    if columns.count(column) > 1:
                        raise InputError(f"{path} has two columns named {column!r}. Keep one.")
                return index, delimiter, columns
    raise InputError(f"{path} has no header line that a manifest could have. {_LAYOUT}")


def _column(heading: str) -> str:
    """`GPS start`, `--gps-start` and `gps_start` are one column."""
    return re.sub(r"[\s_-]+", "_", heading.strip().strip("\"'").lower()).strip("_")


def _records(
    path: Path, lines: Sequence[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. Lines that start with # are comments."""
    while start < len(lines):
        if lines[start].lstrip().startswith("#"):
            start += 1
            continue
        rest = (lines[index] + "\n" for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error as error:
            if reader.line_num > 1 or lines[start].count('"') % 2:
                raise InputError(
                    f"{path}, line {start + 1} is not valid CSV: {error}. Check its quotes."
                ) from None
            cells = _typed_cells(lines[start], delimiter)
        yield start + 1, [cell.strip() for cell in cells]
        start += reader.line_num


def _typed_cells(line: str, delimiter: str) -> list[str]:
    """A line typed with a shell's quotes, such as `a,1,"b c.h5" "d e.h5"`, which CSV forbids."""
    cells = re.split(rf'{re.escape(delimiter)}(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
    return [re.sub(r'^\s*"([^"]*)"\s*$', r"\1", cell) for cell in cells]


def _entry(
    place: str, columns: Sequence[str], cells: Sequence[str], delimiter: str
) -> ManifestLine:
    # Only the first column may lack a heading: pandas and R number their rows there.
    for index, cell in enumerate(cells[1:], 1):
        if cell and not (index < len(columns) and columns[index]):
            raise InputError(
                f"{place}: {cell!r} stands under no heading. Separate files with spaces, and put "
                f"a cell that holds {delimiter!r} in double quotes."
            )
    given = {
        column: cell
        for column, cell in zip(columns, cells, strict=False)
        if column
        and column not in NOTE_COLUMNS + RESULT_COLUMNS
        and (cell not in EMPTY or column == "name")
    }
    name = given.pop("name", "")
    if fault := _fault_of_name(name):
        raise InputError(f"{place}: {name!r} cannot name a folder of results: {fault}. Rename it.")
    if "event" not in given and not {"time", "files"} <= given.keys():
        raise InputError(f"{place}: the row {name!r} needs a time and files, or an event.")
    return ManifestLine(name, place, given)


def _fault_of_name(name: str) -> str | None:
    if not name:
        return "it is empty"
    if re.search(r"[/\\\x00-\x1f\x7f]", name):
        return "it holds a slash or a control character"
    if name.startswith("."):
        return "it starts with a dot"
    if name.casefold() in RESERVED_NAMES:
        return "the batch keeps its own files under that name"
    try:
        if len(name.encode(sys.getfilesystemencoding())) > LONGEST_NAME:
            return f"it is longer than {LONGEST_NAME} bytes"
    except UnicodeEncodeError:
        return f"this locale spells file names in {sys.getfilesystemencoding()}"
    return None
