"""Simulations as text: plain columns, Einstein Toolkit multipoles, and many modes side by side."""

import re
from pathlib import Path

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.simulations.samples import in_order
from bbhtool.io.simulations.source import (
    BAM_FILE,
    UNKNOWN_MODE,
    UNNAMED,
    SimulationFile,
    Wanted,
    mode_in,
    quantity_in,
    radius_in,
)
from bbhtool.io.text import TextTable, read_table
from bbhtool.series import Array
from bbhtool.simulations.waveform import Mode

_ROLES = {
    "real": r"(?<![a-z])re(?:al)?(?![a-gi-oqs-z])|plus|h_?p(?![a-z])|h_?\+",
    "imaginary": r"(?<![a-z])im(?:ag(?:inary)?)?(?![a-gi-oqs-z])",
    "cross": r"cross|h_?[cx×](?![a-z])",
    "amplitude": r"(?<![a-z])(?:amp|abs)",
    "phase": r"(?<![a-z])(?:phase|phi|arg)",
}
_TIME = re.compile(r"\W*(?:(?:retarded|coordinate)[ _])?(?:t|u|time|t_?ret\w*)(?![a-z])", re.I)
_SHORT_MODE = re.compile(r"(?:h|psi_?4)_?[{(]?(\d)[,_]?(-?\d)(?!\d)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:^|\s)(?:col(?:umn)?\.?\s*)?\[?(\d+)\s*[]:=]\s*(?=[^\d\s])", re.I)
_TIMES_RADIUS = re.compile(r"(?<![a-z])r[ _*]?m?[ _*]?(?:psi|h(?![a-z])|hoverm)|\*\s*r", re.I)
_MASS = re.compile(
    r"(?:(?<![\w/])M(?:_?(?:tot|total))?|(?i:total[ _-]mass))\s*[=:]\s*"
    r"(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
)
_UNITS = {r"[(\[_/ ](?:s|sec|seconds?)\b": 1.0, r"[(\[_/ ]ms\b": 1e-3}


def read_columns(path: Path, wanted: Wanted) -> SimulationFile:
    table = read_table(path)
    count = table.values.shape[1]
    if count < 2:
        raise InputError(
            f"{path} has one column, and a simulation needs time beside it. Give time and the "
            "real and imaginary parts."
        )
    labels = _labels(table)
    clock = next((index for index, label in enumerate(labels) if _TIME.match(label)), 0)
    header = " ".join(table.comments)
    notes: list[str] = []
    own_mode = mode_in(path.name) or mode_in(header) or UNKNOWN_MODE
    values = _named_columns(table.values, labels, clock, own_mode) or {
        own_mode: _bare_columns(np.delete(table.values, clock, axis=1), path, notes)
    }
    modes = {
        mode: in_order(table.values[:, clock], series, str(path), notes)
        for mode, series in values.items()
        if len(values) == 1 or wanted(mode)
    }
    toolkit = bool(re.match(r"mp_.*_l\d+_m-?\d+_r\d", path.name, re.IGNORECASE))
    multiplied = bool(_TIMES_RADIUS.search(" ".join([path.name, *labels])))
    retarded = re.search(r"retarded|t\s*-\s*r", labels[clock], re.IGNORECASE)
    mass, in_masses = _MASS.search(header), re.search(r"/\s*M|[(\[]M[)\]]", labels[clock])
    bam = bool(BAM_FILE.fullmatch(path.name))
    if toolkit or bam:
        layout = "BAM text" if bam else "Einstein Toolkit multipoles, text"
    else:
        layout = "multi-mode text" if len(values) > 1 else "plain columns"
    return SimulationFile(
        layout,
        {_radius(path.name, header) or UNNAMED: modes},
        frozenset(values),
        quantity=quantity_in(" ".join(labels))
        or (quantity_in(path.name) if toolkit or bam else None),
        quantity_hint=quantity_in(header) or quantity_in(path.name),
        times_radius=multiplied or None,
        delay="radius" if retarded else "nothing" if toolkit or bam else None,
        seconds=next(
            (unit for sign, unit in _UNITS.items() if re.search(sign, labels[clock])), None
        ),
        stated_mass=float(mass[1]) if mass and not in_masses else None,
        notes=tuple(dict.fromkeys(notes)),
    )


def _radius(name: str, header: str) -> float | None:
    """A small whole number in a name may count the spheres, as BAM's does: the header wins."""
    if BAM_FILE.fullmatch(name):
        return radius_in(header)
    if re.search(r"(?i)(?<![a-z])r\d\d?(?!\d|\.\d)", name):
        return radius_in(header) or radius_in(name)
    return radius_in(name) or radius_in(header)


def _labels(table: TextTable) -> list[str]:
    """What the header calls each column: by `column 2: ...`, `2:name`, or a row of names."""
    count = table.values.shape[1]
    numbered: dict[int, str] = {}
    for line in table.comments:
        parts = _NUMBERED.split(line)
        numbered.update(zip(map(int, parts[1::2]), parts[2::2], strict=True))
    for first in (1, 0):
        if sorted(numbered) == list(range(first, first + count)):
            return [numbered[first + index] for index in range(count)]
    return list(table.names) or [""] * count


def _named_columns(
    values: Array, labels: list[str], clock: int, own_mode: Mode
) -> dict[Mode, Array]:
    """The modes whose two parts the labels name."""
    parts: dict[Mode, dict[str, Array]] = {}
    for index, label in enumerate(labels):
        role = next((role for role, sign in _ROLES.items() if re.search(sign, label, re.I)), None)
        if role and index != clock:
            short = _SHORT_MODE.search(label)
            mode = mode_in(label) or ((int(short[1]), int(short[2])) if short else own_mode)
            if role in parts.setdefault(mode, {}):
                return {}  # two columns claim one part, so the labels were not understood
            parts[mode][role] = values[:, index]
    modes = {}
    with np.errstate(invalid="ignore"):  # infinities are reported by in_order
        for mode, part in parts.items():
            if {"real", "imaginary"} <= part.keys():
                modes[mode] = part["real"] + 1j * part["imaginary"]
            elif {"real", "cross"} <= part.keys():
                modes[mode] = part["real"] - 1j * part["cross"]
            elif {"amplitude", "phase"} <= part.keys():
                modes[mode] = part["amplitude"] * np.exp(1j * part["phase"])
    return modes


def _bare_columns(values: Array, path: Path, notes: list[str]) -> Array:
    if values.shape[1] > 2:
        raise InputError(
            f"{path} has {values.shape[1] + 1} columns and no header that says what they are. "
            "Add one such as `# t Re(h_l2_m2) Im(h_l2_m2) ...`, or keep only time and the real "
            "and imaginary parts."
        )
    if values.shape[1] == 1:
        notes.append("Read the two columns as time and one real wave.")
        return values[:, 0]
    first, second = values.T
    with np.errstate(invalid="ignore"):
        if np.all(first >= 0) and np.ptp(second) > max(6, 5 * first.max()):
            notes.append("Read the three columns as time, amplitude and phase.")
            return first * np.exp(1j * second)
        notes.append("Read the three columns as time and the real and imaginary parts.")
        return first + 1j * second
