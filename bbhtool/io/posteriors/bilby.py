"""bilby's results, in JSON or HDF5, and tables with its column names."""

import re
from typing import Any

from bbhtool.errors import InputError
from bbhtool.io.posteriors.stored import StoredSamples, children, find, numeric, word
from bbhtool.io.table import parse_table

_MARGINALIZED = {"time": "geocent_time", "phase": "phase", "distance": "luminosity_distance"}
_MASS_COLUMN = re.compile(r"\b(mass_1|chirp_mass|total_mass)(_source)?\b")
_WORD = re.compile(r"^(?![-+]?(nan|inf)$).*[a-cf-z]", re.IGNORECASE)


def is_bilby(root: Any) -> bool:
    return "posterior" in root and ("meta_data" in root or "search_parameter_keys" in root)


def read_bilby(root: Any) -> StoredSamples:
    columns = children(root, "posterior/content") or children(root, "posterior")
    likelihood = find(root, "meta_data/likelihood")
    settings = {"waveform_approximant": columns.get("waveform_approximant")}
    settings |= children(likelihood, "waveform_arguments")
    return StoredSamples("bilby", numeric(columns), settings, marginalized(likelihood))


def marginalized(likelihood: Any) -> list[str]:
    """The parameters that bilby's likelihood integrated over, by its metadata."""
    return [
        name
        for kind, name in _MARGINALIZED.items()
        if word(find(likelihood, f"{kind}_marginalization")) == "True"
    ]


def read_columns(text: str, path: str) -> StoredSamples:
    """A table, whose approximant may be in a column of words or in a comment."""
    text, words = _without_words(text)
    table = parse_table(text, path)
    if not table.names:
        raise InputError(
            f"{path} has no line that names its columns. Give them bilby's names, such as mass_1, "
            "mass_2 and geocent_time."
        )
    columns = dict(zip(table.names, table.values.T, strict=True))
    stated = re.search(r"approximant\s*[=:]\s*([\w-]+)", " ".join(table.comments))
    name = words.get("waveform_approximant") or words.get("approximant") or (stated and stated[1])
    return StoredSamples("table", columns, {"waveform_approximant": name})


def _without_words(text: str) -> tuple[str, dict[str, str]]:
    """The text less its columns of words and complex numbers, and the first cell of each."""
    lines = [line for line in text.splitlines() if line.strip()]
    top = next((at for at, line in enumerate(lines[:-1]) if _MASS_COLUMN.search(line)), None)
    if top is None:
        return text, {}
    separator = next((mark for mark in ";\t|," if mark in lines[top]), None)
    names = lines[top].lstrip("# ").split(separator)
    first = [cell.strip("\"' ") for cell in lines[top + 1].split(separator)]
    words = {at for at, cell in enumerate(first) if _WORD.search(cell)}
    if not words or len(first) != len(names):
        return text, {}
    rows = (names, *(line.split(separator) for line in lines[top + 1 :]))
    kept = ([cell for at, cell in enumerate(row) if at not in words] for row in rows)
    found = {names[at].strip("\"' "): first[at] for at in words}
    return "\n".join([*lines[:top], *map((separator or " ").join, kept)]), found
