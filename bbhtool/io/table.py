"""Columns of numbers in text, as programs, people and spreadsheets write them."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from bbhtool.errors import InputError
from bbhtool.series import Array

MAX_COLUMNS = 4096

_COMMENT = re.compile(r"""^[\s"']*(?:#+(?!N/A|NUM!|DIV/0!|VALUE!|REF!)|%+|//|!)""")
_TRAILING_COMMENT = re.compile(r"\s#(?!N/A|NUM!|DIV/0!|VALUE!|REF!).*")
_MISSING = {"", "-", "--", "na", "n/a", "null", "none"}
_MISSING |= {"#n/a", "#num!", "#div/0!", "#value!", "#ref!"}  # a spreadsheet's errors
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "\u200b": None, "∞": "inf"})
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_MEASURED = re.compile(r"\d[eEdD][-+]\d|\.\d{4}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_LINE = re.compile(r"^.*$", re.MULTILINE)


@dataclass(frozen=True)
class TextTable:
    """The numbers in a text file, and the words around them."""

    values: Array  # (rows, columns), float64. An empty cell is NaN.
    comments: tuple[str, ...]  # the lines above the numbers, without their comment signs
    names: tuple[str, ...]  # one for each column, or none if no header line names them all


def parse_table(text: str, source: str) -> TextTable:
    """Read numbers split by spaces, tabs, commas, semicolons or bars.

    Titles, headers, comments, empty rows, columns of words, quotes, decimal commas and Fortran
    exponents are accepted. A row of another length, or a word among the numbers, is an error that
    names the line.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    header = _header(text)
    body = text[sum(map(len, header)) + len(header) :]
    if not body:
        raise InputError(f"{source} has no rows of numbers. Check that it is the right file.")
    values = _parse_plain(body)
    if values is None:
        values, columns, width = _parse_loose(body, header, source)
        names = _names(header, width)
        names = (
            tuple(names[column] for column in columns) if names else _names(header, len(columns))
        )
    else:
        names = _names(header, values.shape[1])
    comments = tuple(filter(None, map(_words, header)))
    if len(names) > 1 and not names[0] and np.array_equal(values[:, 0], np.arange(len(values))):
        return TextTable(values[:, 1:], comments, names[1:])  # the row numbers that pandas writes
    return TextTable(values, comments, names)


def _header(text: str) -> list[str]:
    """The lines above the first row. A row with a word in it is a row all the same."""
    header: list[str] = []
    width = 3
    for line in _LINE.finditer(text):
        if _is_numeric(line[0]):
            width = len(_cells(line[0]))
            break
        header.append(line[0])
    first = len(header)
    for index in reversed(range(len(header))):
        if _is_spoilt_row(header[index], width):
            first = index
        elif header[index].strip():
            break
    return header[:first]


def _is_spoilt_row(line: str, width: int) -> bool:
    if _COMMENT.match(line) or "=" in line:
        return False
    numbers = [cell for cell in _cells(line) if _is_number(cell)]
    needed = max(width - 1, 1)
    # A title may hold a year or a version, but hardly a number with an exponent or many decimals.
    return len(numbers) >= needed and width > 1 and any(map(_MEASURED.search, numbers))


def _cells(line: str) -> list[str]:
    cells = re.split(r"""[\s,;|"']+""", _TRAILING_COMMENT.sub("", line))
    return [cell for cell in cells if cell.lower() not in _MISSING]


def _is_number(cell: str) -> bool:
    try:
        # Marks are dropped so that 1.234,5 counts as a number, to be judged with its column.
        _number(cell.replace(".", "").replace(",", ""))
    except ValueError:
        return False
    return cell.lower() not in _MISSING and bool(cell.strip(".,"))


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
    cells = _cells(line)
    return bool(cells) and not _COMMENT.match(line) and all(map(_is_number, cells))


def _words(line: str) -> str:
    return _COMMENT.sub("", line).strip(" \t,;\"'")


def _parse_plain(body: str) -> Array | None:
    """NumPy's fast parser, for the files that programs write."""
    first = body[:4096].partition("\n")[0]
    if re.search("#[NDVR]", body):  # a spreadsheet's error is not a comment
        return None
    if re.search(r"\t *\t", body) or ("," in first and "." not in first):
        return None
    try:
        stream = io.BytesIO(body.encode())
        return np.loadtxt(stream, delimiter="," if "," in first else None, ndmin=2)
    except ValueError:
        return None


def _parse_loose(body: str, header: list[str], source: str) -> tuple[Array, list[int], int]:
    """The numbers, the columns that they stand in, and how many columns there are."""
    repeats = {line.strip() for line in header}  # as in files that were concatenated
    lines = {
        number: _TRAILING_COMMENT.sub("", line)
        for number, line in enumerate(body.split("\n"), len(header) + 1)
        if re.search(r"""[^\s,;|"']""", line)
        and not _COMMENT.match(line)
        and line.strip() not in repeats
    }
    while len(lines) > 1 and not any(map(_is_number, _cells(lines[next(reversed(lines))]))):
        lines.popitem()  # a closing remark
    delimiter = _delimiter(list(lines.values()))
    rows = {number: split_cells(line, delimiter) for number, line in lines.items()}
    columns, width = _keep_numeric_columns(rows, source)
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
    return values, columns, width


def _delimiter(lines: list[str]) -> str | None:
    """What splits the columns. None is any run of white space."""
    sample = [line.strip() for line in lines[:: max(1, len(lines) // 500)]]
    for mark in ";|":
        if any(mark in line for line in sample):
            return mark
    if any(re.search(r"(?<!\d),|,(?!\d)", line) for line in sample):
        return ","  # a decimal comma stands between digits
    if any("\t" in line for line in sample):
        # Tabs that only line the columns up come in runs of varying length.
        regular = len({line.count("\t") for line in lines}) == 1
        return "\t" if regular and not any(re.search(r"\S +\S", line) for line in sample) else None
    if all(len(line.split()) > 1 or line[0] in "\"'" or "," not in line for line in sample):
        return None
    if all(line.count(",") <= 1 and "." not in line for line in sample):
        # 3,8e-19 is one number or two. A first column of times or frequencies does not repeat.
        firsts = {line.partition(",")[0] for line in sample}
        if len(firsts) <= len(sample) / 2:
            return None
    return ","


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, without their quotes. A `delimiter` of None is any run of white space."""
    if delimiter is None:
        cells = line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    return [
        cell.replace(" ", "") if " " in cell and _SPACED_THOUSANDS.fullmatch(cell) else cell
        for cell in cells
    ]


def _keep_numeric_columns(rows: dict[int, list[str]], source: str) -> tuple[list[int], int]:
    """Drop the columns that hold no number, and insist that every row has the rest."""
    width = max(map(len, rows.values()))
    used = [
        column
        for column in range(min(width, MAX_COLUMNS))
        if any(_is_number(cells[column]) for cells in rows.values() if column < len(cells))
    ]
    if not used or width > MAX_COLUMNS:
        raise InputError(
            f"{source} has no columns of numbers that can be told apart. Save it with one row on "
            "each line, and one kind of separator."
        )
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
    return used, width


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
        marks = [mark for mark in "\t;,|" if mark in line]
        splits = [
            split_cells(each, mark) for mark in marks for each in (line, line.rstrip(mark + " "))
        ]
        splits += [re.split(r"\s{2,}", line.strip()), re.split(r"\s+(?![\s(\[])", line.strip())]
        for names in splits:
            if len(names) == count:
                return tuple(name.strip("\"'") for name in names)
    return ()
