"""SXS's compressed formats, through the optional `sxs` package."""

import re
import warnings
from pathlib import Path

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import damaged
from bbhtool.io.simulations.samples import in_order
from bbhtool.io.simulations.source import (
    Preference,
    SimulationFile,
    Wanted,
    is_wave_mode,
    quantity_in,
)


def read_compressed(
    path: Path, groups: dict[str, str], wanted: Wanted, preference: Preference
) -> SimulationFile:
    """The modes in the inertial frame, from one of `groups`: paths with their `sxs_format`."""
    group = _choose(path, list(groups), preference)
    form, label = groups[group], _label(group)
    try:
        import sxs
    except ImportError:
        raise InputError(
            f"{path} is in SXS's compressed format, which needs the sxs package. "
            "Install it with `pip install 'bbhtool[sxs]'`."
        ) from None
    if path.suffix != ".h5":
        raise InputError(f"{path}: the sxs package needs the name to end in .h5. Rename the file.")
    reader = sxs.rpxmb if "xor" in form or "xm" in form.lower() else sxs.rpdmb
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of missing metadata, which is not needed
            waveform = reader.load(str(path), spin_weight=-2, group=group)
    except Exception as error:  # a decompressor and a JSON parser fail in many ways
        raise damaged(path, "compressed SXS", error) from None
    modes = [(int(degree), int(order)) for degree, order in waveform.LM]
    times, values = np.asarray(waveform.t), np.asarray(waveform.ndarray)
    series = {
        mode: in_order(times, values[:, column], f"{path}: mode {mode}", [])
        for column, mode in enumerate(modes)
        if is_wave_mode(mode) and wanted(mode)
    }
    stated = {"h": "strain", "psi4": "psi4"}.get(str(waveform.data_type).lower())
    others = [_label(each) for each in groups if each != group]
    listed = ", ".join(map(_label, groups))
    return SimulationFile(
        "SXS compressed HDF5",
        {label or _name_of_only_group(path): series},
        frozenset(filter(is_wave_mode, modes)),
        quantity=quantity_in(label) or stated or quantity_in(path.name),
        times_radius=True,
        delay="all",
        unread_groups=tuple(others),
        notes=(f"Used the group {label}, of {listed} (--radius, --quantity).",) if others else (),
    )


def _choose(path: Path, groups: list[str], preference: Preference) -> str:
    """Strain before psi4, the centre of mass's frame, and the lowest order of extrapolation."""
    if len(groups) == 1:
        return groups[0]
    found = [
        group
        for group in groups
        if (preference.group or "").lower() in group.lower()
        and quantity_in(group) == (preference.quantity or quantity_in(group))
    ]
    if not found:
        asked = " ".join(filter(None, [preference.quantity, preference.group]))
        raise InputError(
            f"{path} has no group of {asked}. Choose with --radius and --quantity from: "
            f"{', '.join(map(_label, groups))}."
        )
    return min(
        found,
        key=lambda name: (
            quantity_in(name) != "strain",
            "CoM" not in name,
            not re.search(r"N\d", name),
            name,
        ),
    )


def _label(group: str) -> str:
    return group.strip("/").removesuffix(".dir")


def _name_of_only_group(path: Path) -> str:
    order = re.search(r"_(N\d|Outer)", path.name)
    return f"Extrapolated_{order[1]}" if order else "Extrapolated"
