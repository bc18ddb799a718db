"""The kinds of value that options take. Each is read from text, whoever gave it."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bbhtool.errors import InputError
from bbhtool.io.names import as_detector


@dataclass(frozen=True)
class InMemory:
    """Marks an object that has no form as text, and goes to the analysis as it is."""

    value: Any


def plain(value: Any) -> Any:
    """Lists for tuples and arrays. Quantities stay, to be refused: their unit would be lost."""
    if hasattr(value, "tolist") and not hasattr(value, "unit"):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Kind:
    """How to read one value."""

    read: Callable[[str], Any]  # raises ValueError with the cause
    metavar: str
    choices: tuple[str, ...] = ()
    limits: str = ""  # for --help
    numeric: type | None = None  # a manifest may spell such values as a spreadsheet does
    # Files that such options name are never overwritten, and are found from the folder of the
    # config or manifest that names them.
    is_input: bool = False
    adopt: Callable[[Any], Any] = plain  # from what Python may give to text, lists or `InMemory`


def number(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> Kind:
    """A finite number within limits, which `strict` excludes."""
    limits = ""
    if high < math.inf:
        limits = f"between {low:g} and {high:g}" if strict else f"from {low:g} to {high:g}"
    elif low > -math.inf:
        limits = f"above {low:g}" if strict else f"{low:g} or more"

    def read(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            raise ValueError(f"{text!r} is not a number.") from None
        if not math.isfinite(value):
            raise ValueError(f"{text} is not a finite number.")
        if not (low < value < high if strict else low <= value <= high):
            raise ValueError(f"{text} is out of range. It must be {limits}.")
        return value

    return Kind(read, "NUMBER", limits=limits * (high < math.inf), numeric=float)


def integer(low: int, high: float = math.inf) -> Kind:
    within = number(low, high)

    def read(text: str) -> int:
        if not re.fullmatch(r"\s*[-+]?\d[\d_]*\s*", text):
            raise ValueError(f"{text!r} is not a whole number.")
        within.read(text)
        return int(text)

    return Kind(read, "N", limits=within.limits, numeric=int)


def choice(*names: str) -> Kind:
    """One of `names`, in any letter case."""

    def read(text: str) -> str:
        for name in names:
            if name.casefold() == text.strip().casefold():
                return name
        raise ValueError(f"{text!r} is not one of {', '.join(names)}.")

    return Kind(read, f"[{'|'.join(names)}]", names)


def pattern(metavar: str, expression: str, rule: str) -> Kind:
    """Text that matches a regular expression, which `rule` puts into words."""

    def read(text: str) -> str:
        if not re.fullmatch(expression, text):
            raise ValueError(f"{text!r} must be {rule}.")
        return text

    return Kind(read, metavar)


def _flag(text: str) -> bool:
    word = text.strip().lower()
    if word in ("true", "t", "yes", "y", "on", "1"):
        return True
    if word in ("false", "f", "no", "n", "off", "0", ""):
        return False
    raise ValueError(f"{text!r} is neither true nor false.")


def _time(text: str) -> float:
    from bbhtool.io.times import parse_time

    try:
        return parse_time(text)
    except InputError as error:  # the caller names the option, which need not be --time
        raise ValueError(str(error).removeprefix("--time ")) from None


def _instant(time: Any) -> object:
    """GPS seconds, or a date to be read as text. A naive datetime is in UTC."""
    if hasattr(time, "gps"):  # astropy's Time
        return float(time.gps)
    if hasattr(time, "to_value"):  # a Quantity, such as a series' t0
        return float(time.to_value("s"))
    return time


def _by_detector(given: Any) -> Iterator[tuple[str | None, Any]]:
    if not isinstance(given, Mapping):
        yield from ((None, one) for one in (given if isinstance(given, list | tuple) else [given]))
        return
    for key, item in given.items():
        # A TimeSeriesDict's keys are often whole channel names.
        if not (detector := as_detector(str(key).split(":")[0])):
            raise InputError(f'The key {key!r} names no detector. Use keys such as "H1".')
        yield detector, item


def _files_or(converter: str) -> Callable[[Any], list[Any]]:
    """Paths become `[H1:]FILE`, and anything else goes through that function of `objects`."""

    def one(detector: str | None, item: Any) -> Any:
        if isinstance(item, str | os.PathLike):
            return f"{detector}:{os.fspath(item)}" if detector else os.fspath(item)
        from bbhtool.settings import objects

        return InMemory(getattr(objects, converter)(detector, item))

    return lambda given: [one(*entry) for entry in _by_detector(given)]


def _signals(given: Any) -> Any:
    items = STRAIN.adopt(given)
    if items and all(isinstance(item, InMemory) for item in items):
        return InMemory(tuple(item.value for item in items))
    return items[0] if len(items) == 1 else items


def _prior(given: Any) -> Any:
    return InMemory(given) if hasattr(given, "covariance") else given


FLAG = Kind(_flag, "")
TEXT = Kind(str, "NAME")
DETECTOR = Kind(str.upper, "H1")
FINITE = number()
POSITIVE = number(0, strict=True)
TIME = Kind(_time, "TIME", adopt=_instant)
OUTPUT = Kind(Path, "FILE")
FILE = Kind(str, "FILE", is_input=True)
STRAIN = Kind(str, "[H1:]FILE", is_input=True, adopt=_files_or("as_strain"))
CURVE = Kind(str, "[H1:]CURVE", is_input=True, adopt=_files_or("as_noise"))
SIGNALS = Kind(str, "FILE", is_input=True, adopt=_signals)
PRIOR = Kind(str, "FILE", is_input=True, adopt=_prior)
