"""The options that several analyses share."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias, Union

from bbhtool.io.files import AnyPath
from bbhtool.settings import kinds
from bbhtool.settings.base import Given, Option, Settings, option
from bbhtool.settings.kinds import FINITE, POSITIVE, Kind, choice, integer, number

if TYPE_CHECKING:
    from astropy.time import Time
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

    from bbhtool.series import Strain
    from bbhtool.settings.objects import NoiseSeries

OneStrain: TypeAlias = Union["TimeSeries", "Strain", AnyPath]
Strains: TypeAlias = OneStrain | Sequence[OneStrain] | Mapping[str, OneStrain]
OneCurve: TypeAlias = Union["FrequencySeries", AnyPath]
Curves: TypeAlias = OneCurve | Sequence[OneCurve] | Mapping[str, OneCurve]
Instant: TypeAlias = Union[SupportsFloat, str, datetime, "Time"]

StrainField = Given[Strains | None, tuple[Union[str, "Strain"], ...]]
CurvesField = Given[Curves | None, tuple[Union[str, "NoiseSeries"], ...]]
TimeField = Given[Instant | None, float | None]
PathField = Given[AnyPath | None, str | None]
PathsField = Given[AnyPath | Sequence[AnyPath], tuple[str, ...]]
NamesField = Given[str | Sequence[str], tuple[str, ...]]
NumbersField = Given[float | Sequence[float] | None, tuple[float, ...]]
IntervalField = Given[Sequence[float] | None, tuple[float, float] | None]

STRAIN = Option(kinds.STRAIN, "Strain, as series or files.", many=True, argument=True, key="files")
TIME = Option(
    kinds.TIME,
    "GPS seconds or an ISO 8601 UTC date, within 1 s of the merger (50 ms for a fixed window).",
)
GPS_START = Option(kinds.TIME, "The time of the first sample, for a file that does not say.")
CHANNEL = Option(
    kinds.TEXT,
    "The strain channel, where a file holds more than one. Repeatable.",
    many=True,
    metavar="[H1:]NAME",
)
PSD = Option(
    kinds.CURVE,
    "A PSD file, or one of aligo, aplus, advirgo, kagra, et, ce, lisa, fh98-initial, "
    "fh98-advanced, fh98-lisa. Repeatable. Default: estimated from the strain, or aligo "
    "where there is none.",
    many=True,
)
ASD = Option(
    kinds.CURVE,
    "The same, from a file of amplitude spectral density.",
    many=True,
    metavar="[H1:]FILE",
)
BAND = Option(number(0), "The frequencies to use, in Hz.", count=2, rising=True, metavar="LOW HIGH")
MASS = Option(
    POSITIVE,
    "Redshifted total mass, in solar masses. With strain it sets the default window and band.",
    metavar="MSUN",
)
QUANTITY = Option(
    choice("strain", "psi4"), "What a simulation's file holds, where it does not say."
)
SEED = Option(integer(0), "The same seed gives the same numbers.", default=0)
FORMAT = Option(choice("hdf5", "gwf", "txt"), many=True)
FILE_MASS = Option(
    number(1e-3, 1e12),
    "The total mass, in solar masses, of a file that is timed in seconds.",
    metavar="MSUN",
    rank=1,
)


class EventOptions(Settings, kw_only=False):
    """Which strain, and when."""

    strain: StrainField = STRAIN()
    time: TimeField = TIME()
    _: KW_ONLY
    event: str | None = option(
        kinds.TEXT,
        "Look up an event such as GW150914, and download its strain from GWOSC into a cache.",
    )
    gps_start: TimeField = GPS_START()


class NoiseOptions(Settings):
    psd: CurvesField = PSD()
    asd: CurvesField = ASD()
    band: IntervalField = BAND()


class ReadingOptions(NoiseOptions):
    """How to read and whiten strain. One set of these can serve many events."""

    channel: NamesField = CHANNEL()
    window: IntervalField = option(
        FINITE,
        "Seconds relative to --time in which the signal lies.",
        count=2,
        rising=True,
        metavar="START END",
    )


class StrainSettings(ReadingOptions, EventOptions):
    """What every analysis of an event's strain takes."""


def _mode(text: str) -> str:
    """`2,2`, `3,-3` or `22`, as the text `l,m`."""
    found = re.fullmatch(r"[(\[]?l?(\d\d?)[,_ ]*m?(-?\d\d?)[)\]]?", text.strip())
    if not found or int(found[1]) < max(2, abs(int(found[2]))):
        raise ValueError(f"{text} is not a mode. Give l,m with l ≥ 2 and |m| ≤ l, such as 3,3.")
    return f"{int(found[1])},{int(found[2])}"


def _pair(given: Any) -> Any:
    value = kinds.plain(given)
    return ",".join(map(str, value)) if isinstance(value, list) and value else value


def as_radius(text: str) -> float | str:
    """A number, infinity, or the name of an SXS group."""
    try:
        return float(text)
    except ValueError:
        return text


def _radius(text: str) -> str:
    if isinstance(radius := as_radius(text), float) and not radius > 0:
        raise ValueError(f"{text} is not a radius. Give a positive number, or inf.")
    return text


late = partial(option, rank=1)


class SimulationOptions(Settings):
    """How to read a simulation."""

    mode: Given[tuple[int, int] | str | None, str | None] = late(
        Kind(_mode, "L,M", adopt=_pair), "The mode to use. Default: 2,2."
    )
    inclination: float | None = late(
        number(0, math.pi + 1e-3),
        "Sum all modes into h+ as seen at this angle from the orbit's axis.",
        metavar="RAD",
    )
    radius: Given[float | str | None, str | None] = late(
        Kind(_radius, "RADIUS"),
        "The extraction radius as the file names it, inf to extrapolate, or an SXS group such "
        "as N3. Default: the outermost that holds the whole signal.",
    )
    quantity: str | None = QUANTITY(rank=1)
    cutoff: float | None = late(
        number(1e-6, 1),
        "M f below which psi4 is integrated at a fixed frequency. "
        "Default: 3/4 of the starting frequency.",
        metavar="MF",
    )
    junk_end: float | None = late(
        FINITE,
        "Drop what comes before this retarded time in M. Default: found from the wave.",
        metavar="T",
    )
    code_mass: float | None = late(
        number(1e-3, 1e6),
        "The binary's total mass in the file's code units. Default: 1, or what the file says.",
        metavar="M",
    )
    file_mass: float | None = FILE_MASS()
    file_distance: float | None = late(
        POSITIVE, "The distance of a file in physical strain, taken as seen face-on.", metavar="MPC"
    )
