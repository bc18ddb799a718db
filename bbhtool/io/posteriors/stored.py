"""What a reader finds in a file, and look-ups that serve JSON and HDF5 alike."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from bbhtool.io.hdf5 import as_number, as_text, read_array
from bbhtool.series import Array

_NOTHING = {"", "none", "__none__", "nan", "{}"}


@dataclass
class StoredSamples:
    """One analysis, with bilby's names for its columns and settings but in any of their forms."""

    format: str
    columns: dict[str, Array]
    settings: dict[str, Any] = field(default_factory=dict)  # as bilby's `waveform_arguments`
    marginalized: list[str] = field(default_factory=list)  # columns that may hold a placeholder
    psds: dict[str, Array] = field(default_factory=dict)  # rows of frequency and PSD
    label: str | None = None
    notes: list[str] = field(default_factory=list)
    lal_columns: dict[str, Array] = field(default_factory=dict)  # further parameters, as LAL's


def find(node: Any, path: str) -> Any:
    """The group or the value at `path`, or None."""
    for key in path.split("/"):
        if not isinstance(node, Mapping) or key not in node:
            return None
        node = node[key]
    return read_array(node) if isinstance(node, h5py.Dataset) else node


def children(node: Any, path: str) -> dict[str, Any]:
    """The members of the group at `path`, or none."""
    group = find(node, path)
    return {key: find(group, key) for key in group} if isinstance(group, Mapping) else {}


def columns_of(table: Any) -> dict[str, Any]:
    """The columns of a structured array, of a group, or of pandas' and PESummary's JSON."""
    if not isinstance(table, Mapping):
        return {name: table[name] for name in np.asarray(table).dtype.names or ()}
    if "parameter_names" in table:
        names = [as_text(name) for name in find(table, "parameter_names")]
        rows = np.asarray(find(table, "samples"), object).reshape(-1, len(names))
        return dict(zip(names, rows.T, strict=True))
    return children(table, "content") or {key: find(table, key) for key in table}


def word(value: Any) -> str | None:
    """A single piece of text, unless it is one of the ways to write nothing."""
    if value is None or isinstance(value, Mapping) or not np.size(value):
        return None
    text = as_text(np.ravel(value)[:1])
    return None if text.lower() in _NOTHING else text


def positive(value: Any) -> float | None:
    number = as_number(word(value))
    return number if number and number > 0 else None


def numeric(columns: Mapping[str, Any]) -> dict[str, Array]:
    """The columns that hold real numbers, with NaN for any cell that is not one."""
    found = {}
    for name, values in columns.items():
        with suppress(TypeError, ValueError):
            if not np.iscomplexobj(values) and np.ndim(values) == 1:
                found[name] = _floats(values)
    return {name: values for name, values in found.items() if values is not None}


def _floats(values: Any) -> Array | None:
    try:
        return np.asarray(values, float)
    except ValueError:
        cells = np.array([as_number(cell) for cell in values], float)
        return cells if np.isfinite(cells).any() else None
