"""Simulated waveforms in the layouts that numerical relativity codes write."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, container
from bbhtool.io.simulations.columns import read_columns
from bbhtool.io.simulations.folder import read_pieces, waveform_files
from bbhtool.io.simulations.metadata import read_metadata
from bbhtool.io.simulations.source import UNKNOWN_MODE, UNNAMED, Preference, SimulationFile, Wanted


def read_simulation(
    path: AnyPath, wanted: Wanted, preference: Preference | None = None
) -> SimulationFile:
    """The `wanted` modes of a file or folder, at every radius."""
    path, preference = Path(path), preference or Preference()
    read = partial(_read_file, preference=preference)
    if _is_folder(path):
        return read_pieces(path, waveform_files(path, preference), wanted, read)
    return read(path, wanted)


def describe_simulation(path: AnyPath) -> dict[str, Any] | None:
    """What a simulation holds, or None if `path` is something else."""
    path = Path(path)

    def wanted(mode: tuple[int, int]) -> bool:
        return mode == (2, 2)

    if _is_folder(path):
        source = read_simulation(path, wanted)
    elif (found := _recognise(path, wanted, Preference())) is None:
        return None
    else:
        source = found
    series = [samples for modes in source.series.values() for samples in modes.values()]
    if source.layout == "plain columns" and not np.any(series[0].values.real < 0):
        return None  # a noise curve
    named = [key for key in source.series if isinstance(key, str) and key != UNNAMED]
    description: dict[str, Any] = {
        "format": source.layout,
        "quantity": source.quantity or source.quantity_hint,
        "modes": [list(mode) for mode in sorted(source.modes - {UNKNOWN_MODE})],
        "radii": sorted(key for key in source.series if isinstance(key, float)),
        "groups": sorted([*named, *source.unread_groups]),
        "metadata": source.metadata,
        "notes": list(source.notes),
    }
    if series:
        times = series[0].times
        steps = np.diff(times) if len(times) > 1 else np.zeros(1)
        description |= {
            "samples": len(times),
            "span": [float(times[0]), float(times[-1])],
            "steps": [float(steps.min()), float(steps.max())],
        }
    return description


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:  # such as a name that is too long, which the file readers explain
        return False


def _read_file(path: Path, wanted: Wanted, preference: Preference) -> SimulationFile:
    source = _recognise(path, wanted, preference)
    if source is None:
        raise InputError(
            f"{path} is not a simulation in a known layout. Give the HDF5 of SXS, GR-Athena++, "
            "LVCNR or the Einstein Toolkit, or text with time and the real and imaginary parts."
        )
    return source


def _recognise(path: Path, wanted: Wanted, preference: Preference) -> SimulationFile | None:
    kind = container(path)
    if kind != "hdf5":
        return read_columns(path, wanted) if kind != "gwf" else None
    from bbhtool.io.simulations.layouts import read_hdf5

    source = read_hdf5(path, wanted, preference)
    if source and source.layout.startswith(("SXS", "GR-Athena++")):
        metadata, warnings = read_metadata(path)
        return replace(source, metadata=metadata, warnings=tuple(warnings))
    return source
