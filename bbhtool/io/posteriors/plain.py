"""Samples with no record of their analysis: tables, and columns in HDF5 or JSON."""

import re
import unicodedata
from typing import Any

import h5py
import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.hdf5 import as_number
from bbhtool.io.posteriors.names import MASSES, standard_name, with_standard_names
from bbhtool.io.posteriors.stored import StoredSamples, children, columns_of, find, numeric
from bbhtool.io.table import parse_table, split_cells

_PLACES = ("posterior_samples", "posterior", "samples")
_WORD = re.compile(r"^(?![-+]?(nan|inf)$).*[a-cf-z]", re.IGNORECASE)
_ROWS_SEEN = 20  # in telling a column of words from one with a bad cell


def read_plain_tree(root: Any) -> StoredSamples | None:
    """PESummary's `hdf5` and `json` formats, LALInference's HDF5, or columns at the top."""
    runs = [f"lalinference/{run}/posterior_samples" for run in children(root, "lalinference")]
    for place in (*_PLACES, *runs, ""):
        columns = columns_of(find(root, place) if place else root)
        if not any(map(_is_mass, columns)):
            continue
        if place in runs and isinstance(root, h5py.File):  # fixed parameters are attributes
            fixed = {name: as_number(value) for name, value in root[place].attrs.items()}
            count = len(root[place])
            columns = {
                name: np.full(count, value, float) for name, value in fixed.items()
            } | columns
        named = {standard_name(name): values for name, values in columns.items()}
        return StoredSamples(
            "LALInference" if place in runs else "table",
            with_standard_names(numeric(columns)),
            {"waveform_approximant": named.get("waveform_approximant")},
        )
    return None


def read_columns(text: str, path: str) -> StoredSamples:
    """A table, whose approximant may be in a column of words or in a comment."""
    text, words = _without_words(text)
    table = parse_table(text, path)
    if not table.names:
        raise InputError(
            f"{path} has no line that names its columns. Give them bilby's names, such as mass_1, "
            "mass_2 and geocent_time."
        )
    columns: dict[str, Any] = {}
    for name, values in zip(table.names, table.values.T, strict=True):
        if standard_name(name) and not np.array_equal(columns.get(name, values), values, True):
            raise InputError(f"{path} has two columns named {name}, which differ. Remove one.")
        columns[name] = values
    stated = re.search(r"(?i)approximant\s*[=:]\s*([\w-]+)", " ".join(table.comments))
    model = words.get("waveform_approximant") or (stated and stated[1])
    return StoredSamples("table", with_standard_names(columns), {"waveform_approximant": model})


def _is_mass(name: str) -> bool:
    return (standard_name(name) or "").removesuffix("_source") in MASSES


def _without_words(text: str) -> tuple[str, dict[str | None, str]]:
    """The text less its columns of words and complex numbers, and a cell of each by its name.

    Every line keeps its number, for the errors of `parse_table`.
    """
    lines = unicodedata.normalize("NFKC", text).split("\n")
    lines = [line if re.search(r"\w", line) else "" for line in lines]  # such as rules of dashes
    for top, line in enumerate(lines):
        separator = next((mark for mark in ";\t|," if mark in line), None)
        names = split_cells(line.lstrip("#% "), separator)
        if len(names) < 2 or not any(_is_mass(re.split(r"[(\[]", name)[0]) for name in names):
            continue
        rows = (split_cells(each, separator) for each in lines[top + 1 : top + 1 + _ROWS_SEEN])
        seen = [row for row in rows if len(row) == len(names) and re.search(r"\d", "".join(row))]
        if not seen:
            continue
        words = {at for at in range(len(names)) if all(_WORD.search(row[at]) for row in seen)}
        if not words:
            break
        rest = (names, *(split_cells(each, separator) for each in lines[top + 1 :]))
        kept = ([cell for at, cell in enumerate(row) if at not in words] for row in rest)
        found = {standard_name(names[at]): seen[0][at] for at in words}
        # A cell may hold commas, once it has lost its quotes.
        return "\n".join([*lines[:top], *map((";" if separator else " ").join, kept)]), found
    return "\n".join(lines), {}
