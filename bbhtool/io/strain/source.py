"""What every format offers: channels, each made of runs of evenly spaced samples."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from bbhtool.io.files import damaged
from bbhtool.series import Array, Interval

Role = Literal["signal", "quality", "injections", "other"]

TIME_TOLERANCE = 5e-7
"""Seconds within which two GPS times are the same: two steps of a double near 10⁹."""

LONGEST_WHOLE = 1 << 20
"""The most samples that are left to gwpy's own readers: 64 s at 16 kHz."""

EARLIEST_GPS = 1e8
"""A file whose clock starts before this (1983) counts from an origin of its own."""


@dataclass(frozen=True)
class Channel:
    """One named series in a file."""

    name: str
    detector: str | None
    role: Role  # `signal` is any real series, strain or not
    aliases: tuple[str, ...] = ()  # other names that `--channel` may use


@dataclass(frozen=True)
class Run:
    """Evenly spaced samples that are still on disk."""

    start: float | None  # GPS; None where the file does not say
    rate: float
    count: int
    read: Callable[[int, int], Array]  # samples from the first index up to the second
    bits: tuple[str, ...] = ()  # of a flag channel: the names of its bits, lowest first
    warning: str | None = None

    @property
    def span(self) -> Interval:
        start = self.start or 0.0
        return start, start + self.count / self.rate

    def indices(self, span: Interval | None) -> tuple[int, int]:
        """The samples at or after `span`'s start and before its end."""
        if span is None:
            return 0, self.count
        offsets = ((time - self.span[0] - TIME_TOLERANCE) * self.rate for time in span)
        first, stop = (math.ceil(min(max(offset, 0), self.count)) for offset in offsets)
        return first, stop


class StrainSource(Protocol):
    """An open strain file."""

    format: str
    channels: list[Channel]

    def runs(self, channel: Channel, span: Interval | None) -> list[Run]:
        """The channel's runs. Those outside `span` may be left out."""


def check_runs(runs: list[Run], path: str, format: str) -> None:
    """Refuse times and lengths that only damage can produce."""
    if not runs or not all(abs(run.span[0]) < 1e11 and 0 < run.count < 1 << 40 for run in runs):
        raise damaged(path, format, "its start time or length is impossible")


def role_of(name: str, is_real: bool) -> Role:
    """What a series is for, from its name and whether it holds floating-point numbers."""
    if re.search(r"DQ[-_]?MASK", name, re.IGNORECASE):
        return "quality"
    if re.search(r"INJ[-_]?MASK", name, re.IGNORECASE):
        return "injections"
    return "signal" if is_real else "other"


def named_like_strain(name: str) -> bool:
    """True of GDS-CALIB_STRAIN, Hrec_hoft_16384Hz, h_16384Hz and their like."""
    return bool(re.search(r"strain|hoft|h\(t\)|(^|[:/])h(_\d+Hz)?$", name, re.IGNORECASE))
