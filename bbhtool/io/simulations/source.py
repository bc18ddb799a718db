"""What a simulation's files hold and say, before any choice is made."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bbhtool.series import Array
from bbhtool.simulations.waveform import Mode

Extraction = float | str
"""A radius in M, the name of an extrapolated group, or UNNAMED."""

UNNAMED = ""
UNKNOWN_MODE: Mode = (0, 0)
Wanted = Callable[[Mode], bool]

BAM_FILE = re.compile(r"Rpsi4mode\dm?\d_r\d+\.l\d+(\.\w+)?", re.IGNORECASE)
_MODE = re.compile(r"(?<![a-z])l[=_ ]?(\d+)[-_,; ]*m[=_ ]?(-?\d+)", re.IGNORECASE)
_BAM_MODE = re.compile(r"mode(\d)(m?)(\d)_r", re.IGNORECASE)
_RADIUS = re.compile(
    r"(?<![a-z])r(?:ad(?:ius)?|_?ext)?\s*[=_:]?\s*(\d+(?:\.\d+)?(?:e\+?\d+)?)", re.IGNORECASE
)
_PSI4 = re.compile(r"psi[_ ]?\{?4|ψ_?[4₄]|weyl", re.IGNORECASE)
_STRAIN = re.compile(
    r"strain|rhOverM|(?<![a-z])r?h(?:_?(?:plus|cross|lm|[pcx])(?![a-z])|[+×]|_?\{?(?:l=?\d|\d,?-?\d))"
    r"|(?<![a-z])rh(?![a-z])|(?<![a-z])(?:re|im)\w*[(_ \[]h(?![a-z])",
    re.IGNORECASE,
)


class Samples(NamedTuple):
    """One mode at one radius, on rising times. Real where the file has one column of values."""

    times: Array
    values: Array


@dataclass(frozen=True)
class SimulationFile:
    """None stands for what the files do not say."""

    layout: str
    series: dict[Extraction, dict[Mode, Samples]]  # only the modes that were wanted
    modes: frozenset[Mode]  # all that there are
    quantity: str | None = None  # "strain" or "psi4", by the layout or a header
    quantity_hint: str | None = None  # by a word in a name, which --quantity overrules
    times_radius: bool | None = None  # whether the values are multiplied by r
    delay: str | None = None  # what is already taken from the time: "nothing", "radius" or "all"
    seconds: float | None = None  # in one unit of time, where that unit is not M
    at_infinity: bool = False  # each radius is a separate estimate of the wave at infinity
    stated_mass: float | None = None  # a total mass in a header, which may be in code units
    unread_groups: tuple[str, ...] = ()  # that are too slow to read unless they are asked for
    metadata: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # choices made while reading
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Preference:
    """Which to read, of waveforms that a catalogue keeps in separate files or packed groups."""

    group: str | None = None  # a part of its name, such as N3
    quantity: str | None = None


def mode_in(text: str) -> Mode | None:
    """The mode in a name such as `l2_m-2`, `l=2,m=2`, or BAM's `mode2m2_r1`."""
    if bam := _BAM_MODE.search(text):
        return int(bam[1]), int(bam[3]) * (-1 if bam[2] else 1)
    found = _MODE.search(text)
    return (int(found[1]), int(found[2])) if found else None


def radius_in(text: str) -> float | None:
    """The radius in a name such as `mp_psi4_l2_m2_r100.00`. Less than 10 M is some other number."""
    radii = [float(number) for number in _RADIUS.findall(text)]
    return next((radius for radius in reversed(radii) if 10 <= radius < 1e9), None)


def quantity_in(text: str) -> str | None:
    """Strain or psi4, if `text` names just one of them."""
    psi4, strain = bool(_PSI4.search(text)), bool(_STRAIN.search(text))
    return None if psi4 == strain else "psi4" if psi4 else "strain"


def is_wave_mode(mode: Mode) -> bool:
    """Codes also write l < 2, which gravitational waves do not have."""
    return mode[0] >= 2 and abs(mode[1]) <= mode[0]
