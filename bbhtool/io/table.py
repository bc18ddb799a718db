"""Columns of numbers in text, as programs, people and spreadsheets write them."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np

from bbhtool.errors import InputError
from bbhtool.series import Array

_COMMENT = re.compile(r"""^[\s"']*(?:#+|%+|//|!)""")
_TRAILING_COMMENT = re.compile(r"\s#(?!N/A|NUM!|DIV/0!|VALUE!).*")
_MISSING = {"", "na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "null", "none", "-", "--"}
_PLAIN_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None, "∞": "inf"}
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_LINE = re.compile(r"^.*$", re.MULTILINE)


@dataclass(frozen=True)
class Table:
    """The numbers in a text file, and the words around them."""

    values: Array  # (rows, columns), float64. An empty cell is NaN.
    comments: tuple[str, ...]  # the lines above the numbers, without their comment signs
    names: tuple[str, ...]  # one for each column, or none if no header line names them all


def parse_table(text: str, source: str) -> Table:
    """Read numbers split by spaces, tabs, commas, semicolons or bars.

    Titles, headers, comments, empty rows, quotes, decimal commas and Fortran exponents are
    accepted. A row of another length, or a word among the numbers, is an error that names the line.
    """
    if not text.isascii():
        text = text.translate(_PLAIN_SIGNS)
    header: list[str] = []
    for line in _LINE.finditer(text):
        if _is_numeric(line[0]):
            break
        header.append(line[0])
    else:
        raise InputError(f"{source} has no rows of numbers. Check that it is the right file.")
    body = text[line.start() :]
    values = _parse_plain(body)
    if values is None:
        values = _parse_loose(body, header, source)
    comments = tuple(filter(None, map(_words, header)))
    names = _names(header, values.shape[1])
    if names and not names[0] and np.array_equal(values[:, 0], np.arange(len(values))):
        return Table(values[:, 1:], comments, names[1:])  # the row numbers that pandas writes
    return Table(values, comments, names)


def _number(cell: str) -> float:
    try:
        if "_" not in cell:  # Python would read 1_0 as ten
            return float(cell)
    except ValueError:
        if cell.lower() in _MISSING:
            return np.nan
        return float(_FORTRAN_EXPONENT.sub("e", cell))
    raise ValueError(cell)


def _is_numeric(line: str) -> bool:
    if _COMMENT.match(line):
        return False
    cells = re.split(r"""[\s,;|"']+""", _TRAILING_COMMENT.sub("", line))
    cells = [cell for cell in cells if cell.lower() not in _MISSING]
    try:
        # Dots are dropped so that 1.234.567 counts as a number, to be judged with its column.
        return bool([_number(cell.replace(".", "")) for cell in cells])
    except ValueError:
        return False


def _words(line: str) -> str:
    return _COMMENT.sub("", line).strip(" \t,;\"'")


def _parse_plain(body: str) -> Array | None:
    """NumPy's fast parser, for the files that programs write."""
    first = body[:4096].partition("\n")[0]
    if "#N" in body or "#D" in body or "#V" in body:  # a spreadsheet's error is not a comment
        return None
    if re.search(r"\t *\t", body) or ("," in first and "." not in first):
        return None
    try:
        stream = io.BytesIO(body.encode())
        return np.loadtxt(stream, delimiter="," if "," in first else None, ndmin=2)
    except ValueError:
        return None


def _parse_loose(body: str, header: list[str], source: str) -> Array:
    repeats = {line.strip() for line in header}  # as in files that were concatenated
    lines = {
        number: _TRAILING_COMMENT.sub("", line)
        for number, line in enumerate(body.split("\n"), len(header) + 1)
        if line.strip(" \t,;|\"'") and not _COMMENT.match(line) and line.strip() not in repeats
    }
    while not _is_numeric(last := lines[next(reversed(lines))]) and not re.search(r"\d", last):
        lines.popitem()  # a closing remark
    delimiter = _delimiter(list(lines.values()))
    rows = {number: _split(line, delimiter) for number, line in lines.items()}
    _make_rectangular(rows, source)
    decimal, grouping = _marks(rows, source)
    values = np.empty((len(rows), len(next(iter(rows.values())))))
    for index, (number, cells) in enumerate(rows.items()):
        for column, cell in enumerate(cells):
            plain = cell.replace(grouping, "").replace(decimal, ".")
            try:
                values[index, column] = _number(plain)
            except ValueError:
                raise InputError(
                    f"{source}, line {number}: {cell[:40]!r} is not a number. "
                    "Correct the line, or start it with # to leave it out."
                ) from None
    return values


def _delimiter(lines: list[str]) -> str | None:
    """What splits the columns. None is any run of white space."""
    sample = [line.strip() for line in lines[:: max(1, len(lines) // 500)]]
    for mark in ";|":
        if any(mark in line for line in sample):
            return mark
    if any(re.search(r"""["']\s*,|,\s*["']|,\s|\s,|,$""", line) for line in sample):
        return ","
    if any("\t" in line for line in sample):
        # Tabs that only line the columns up come in runs of varying length.
        regular = len({line.count("\t") for line in lines}) == 1
        return "\t" if regular and not any(re.search(r"\S +\S", line) for line in sample) else None
    if any(len(line.split()) > 1 or line[0] in "\"'" for line in sample):
        return None
    if all(line.count(",") <= 1 and "." not in line for line in sample):
        # 3,8e-19 is one number or two. A first column of times or frequencies does not repeat.
        firsts = {line.partition(",")[0] for line in sample}
        if len(firsts) <= len(sample) / 2:
            return None
    return ","


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _make_rectangular(rows: dict[int, list[str]], source: str) -> None:
    """Drop the columns that are empty throughout, and insist that every row has the rest."""
    used = sorted({column for cells in rows.values() for column, cell in enumerate(cells) if cell})
    first_number, first = next(iter(rows.items()))
    for number, cells in rows.items():
        if len(cells) <= used[-1]:
            if number == first_number:  # then a later, longer row is the odd one
                number, cells = next(row for row in rows.items() if len(row[1]) > used[-1])
            raise InputError(
                f"{source}, line {number} has {len(cells)} column{'s' * (len(cells) != 1)}, but "
                f"line {first_number} has {len(first)}. The file may be cut off or damaged: "
                "correct or remove the line."
            )
        rows[number] = [cells[column] for column in used]


def _marks(rows: dict[int, list[str]], source: str) -> tuple[str, str]:
    """The decimal mark, and the mark between thousands if there is one."""
    cells = [(number, cell) for number, row in rows.items() for cell in row]
    comma = next((item for item in cells if "," in item[1]), None)
    point = next((item for item in cells if "." in item[1]), None)
    if comma is None or point is None:
        return ("," if comma else "."), ""
    for decimal, grouping in (".,", ",."):
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{decimal}\d*)?")
        marked = [cell for _, cell in cells if grouping in cell]
        if all(map(grouped.fullmatch, marked)) and any(decimal in cell for cell in marked):
            return decimal, grouping
    raise InputError(
        f"{source} mixes commas ({comma[1][:40]!r}, line {comma[0]}) and points "
        f"({point[1][:40]!r}, line {point[0]}) in its numbers. Save it with one decimal mark "
        "and no mark between thousands."
    )


def _names(header: list[str], count: int) -> tuple[str, ...]:
    """The last header line that splits into one name for each column."""
    for line in reversed(header):
        line = _COMMENT.sub("", line)
        if not re.search(r"\w", line):
            continue
        # A unit in brackets belongs to the name before it.
        splits = [_split(line.rstrip(mark + " "), mark) for mark in "\t;,|" if mark in line]
        splits += [re.split(r"\s{2,}", line.strip()), re.split(r"\s+(?![\s(\[])", line.strip())]
        for names in splits:
            if len(names) == count:
                return tuple(name.strip("\"'") for name in names)
    return ()
