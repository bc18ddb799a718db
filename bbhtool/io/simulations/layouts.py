"""Simulations in HDF5: the layouts of SXS, GR-Athena++, LVCNR and the Einstein Toolkit."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import make_interp_spline

from bbhtool.errors import InputError
from bbhtool.io.hdf5 import as_number, as_text, open_hdf5, read_array
from bbhtool.io.simulations.compressed import read_compressed
from bbhtool.io.simulations.samples import in_order
from bbhtool.io.simulations.source import (
    UNNAMED,
    Extraction,
    Preference,
    Samples,
    SimulationFile,
    Wanted,
    is_wave_mode,
    mode_in,
    quantity_in,
    radius_in,
)
from bbhtool.series import Array
from bbhtool.simulations.conditioning import MAX_SAMPLES
from bbhtool.simulations.waveform import Mode

_SXS_MODE = re.compile(r"Y_l\d+_m-?\d+\.dat")
_TOOLKIT_MODE = re.compile(r"l\d+_m-?\d+_r\d+(\.\d*)?")
_NUMBERED_GROUP = re.compile(r"0*[1-9]\d+(\.\d*)?")
_SPLINE_STEP = 0.25


def read_hdf5(path: Path, wanted: Wanted, preference: Preference) -> SimulationFile | None:
    """The simulation in an HDF5 file, or None if it is in no simulation's layout."""
    with open_hdf5(path) as file:
        if not (packed := _packed_groups(file)):
            return _lvcnr(file, wanted) or _toolkit(file, path, wanted) or _sxs(file, path, wanted)
    return read_compressed(path, packed, wanted, preference)


def _packed_groups(group: h5py.Group, depth: int = 2) -> dict[str, str]:
    """The `sxs_format` of each group in one of SXS's compressed formats, by its path."""
    form = as_text(group.attrs.get("sxs_format", ""))
    children = [group.get(name) for name in _names(group)] if depth else []
    found: dict[str, str] = {}
    for child in children:
        if isinstance(child, h5py.Group):
            found |= _packed_groups(child, depth - 1)
    packed = re.match("rotating_paired|rp[dx]m", form, re.IGNORECASE)
    return found or ({group.name: form} if packed else {})


def _names(group: h5py.Group) -> list[str]:
    return [name for name in group if isinstance(name, str)]


def _numbers(group: h5py.Group, name: str, dimensions: int) -> Array:
    item = group.get(name)
    if (
        not isinstance(item, h5py.Dataset)
        or item.dtype.kind not in "fiu"
        or item.ndim != dimensions
    ):
        raise InputError(
            f"{group.file.filename}: {group.name.rstrip('/')}/{name} is missing or is not a table "
            "of numbers. The file is damaged: copy or write it again."
        )
    with np.errstate(all="ignore"):
        return read_array(item).astype(float)


def _multipoles(
    layout: str, found: dict[tuple[Extraction, Mode], tuple[h5py.Group, str]], wanted: Wanted
) -> SimulationFile | None:
    """Read datasets whose columns are time and the real and imaginary parts."""
    modes = frozenset(mode for _, mode in found if is_wave_mode(mode))
    series: dict[Extraction, dict[Mode, Samples]] = {}
    notes: list[str] = []
    for (extraction, mode), (group, name) in found.items():
        if mode in modes and (wanted(mode) or len(modes) == 1):
            where = f"{group.file.filename}: {group.name.rstrip('/')}/{name}"
            rows = _numbers(group, name, 2)
            if rows.shape[1] != 3:
                raise InputError(
                    f"{where} has {rows.shape[1]} columns. Write time and the real and imaginary "
                    "parts as three."
                )
            values = np.ascontiguousarray(rows[:, 1:]).view(complex)[:, 0]
            series.setdefault(extraction, {})[mode] = in_order(rows[:, 0], values, where, notes)
    return (
        SimulationFile(layout, series, modes, notes=tuple(dict.fromkeys(notes))) if modes else None
    )


def _toolkit(file: h5py.File, path: Path, wanted: Wanted) -> SimulationFile | None:
    found: dict[tuple[Extraction, Mode], tuple[h5py.Group, str]] = {
        (float(name.rpartition("r")[2]), mode): (file, name)
        for name in _names(file)
        if _TOOLKIT_MODE.fullmatch(name) and (mode := mode_in(name))
    }
    source = _multipoles("Einstein Toolkit multipoles, HDF5", found, wanted)
    return source and replace(source, quantity=quantity_in(path.name), delay="nothing")


def _sxs(file: h5py.File, path: Path, wanted: Wanted) -> SimulationFile | None:
    groups = {UNNAMED: file} | {
        name.removesuffix(".dir"): item
        for name in _names(file)
        if isinstance(item := file.get(name), h5py.Group)
    }
    found: dict[tuple[Extraction, Mode], tuple[h5py.Group, str]] = {
        (_extraction(label), mode): (group, name)
        for label, group in groups.items()
        for name in _names(group)
        if _SXS_MODE.fullmatch(name) and (mode := mode_in(name))
    }
    if any(map(_NUMBERED_GROUP.fullmatch, groups)):
        source = _multipoles("GR-Athena++ HDF5", found, wanted)
        return source and replace(
            source,
            quantity=quantity_in(path.name),
            times_radius=True,
            at_infinity=bool(re.search("CCE|Asymptotic", path.name)),
        )
    source = _multipoles("SXS HDF5", found, wanted)
    finite = any(isinstance(extraction, float) for extraction, _ in found)
    return source and replace(
        source,
        quantity=quantity_in(path.name),
        times_radius=True,
        delay="nothing" if finite else "all",
    )


def _extraction(label: str) -> Extraction:
    return float(label) if _NUMBERED_GROUP.fullmatch(label) else radius_in(label) or label


def _lvcnr(file: h5py.File, wanted: Wanted) -> SimulationFile | None:
    """Amplitude and phase as the knots of splines (Schmidt, Harry and Pfeiffer, 2017)."""
    names = {
        mode: name.removeprefix("amp_")
        for name in _names(file)
        if name.startswith("amp_l") and (mode := mode_in(name)) and is_wave_mode(mode)
    }
    if not names:
        return None
    series = {}
    for mode, name in names.items():
        if wanted(mode):
            amplitude, phase = (_knots(file, f"{part}_{name}") for part in ("amp", "phase"))
            start = max(amplitude[0].times[0], phase[0].times[0])
            end = min(amplitude[0].times[-1], phase[0].times[-1])
            count = np.clip((end - start) / _SPLINE_STEP + 1, 1, MAX_SAMPLES)
            times = np.linspace(start, end, int(count))
            size, angle = (make_interp_spline(*knots, k)(times) for knots, k in (amplitude, phase))
            series[mode] = in_order(
                times, size * np.exp(1j * angle), f"{file.filename}: {name}", []
            )
    return SimulationFile(
        "LVCNR HDF5",
        {UNNAMED: series},
        frozenset(names),
        quantity="strain",
        times_radius=True,
        delay="all",
        metadata=_lvcnr_metadata(file),
    )


def _knots(file: h5py.File, name: str) -> tuple[Samples, int]:
    """A spline's points and degree."""
    axes = ("knots", "data") if f"{name}/knots" in file else ("X", "Y")  # older files, and newer
    times, values = (_numbers(file, f"{name}/{axis}", 1) for axis in axes)
    degree = int(_numbers(file, f"{name}/deg", 0).clip(1, 5)) if f"{name}/deg" in file else 5
    if len(times) != len(values) or len(times) < 2:
        raise InputError(f"{file.filename}: the spline {name} is incomplete. Copy the file again.")
    return in_order(times, values, f"{file.filename}: {name}", []), min(degree, len(times) - 1)


def _lvcnr_metadata(file: h5py.File) -> dict[str, object]:
    def number(*keys: str) -> float | None:
        return next((as_number(file.attrs[key]) for key in keys if key in file.attrs), None)

    first, second = (number(f"mass{hole}", f"horizon_mass{hole}") for hole in "12")
    spins = {f"spin{hole}": [number(f"spin{hole}{axis}") for axis in "xyz"] for hole in "12"}
    known = {
        "name": as_text(file.attrs.get("name", "")) or None,
        "mass_ratio": max(first / second, second / first) if first and second else None,
        **{key: spin for key, spin in spins.items() if None not in spin},
        "eccentricity": number("eccentricity"),
    }
    return {key: value for key, value in known.items() if value is not None}
