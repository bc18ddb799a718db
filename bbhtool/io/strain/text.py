"""Strain in text or NumPy files: a column under GWOSC's header, or columns beside their times."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import damaged
from bbhtool.io.names import detector_in, split_prefix
from bbhtool.io.spectra import is_frequency, refuse_fourier_transform
from bbhtool.io.strain.sampling import checked_rate, runs_of_times
from bbhtool.io.strain.source import Channel, Run, role_of
from bbhtool.io.table import parse_table
from bbhtool.io.text import read_table
from bbhtool.series import Array, Interval

LONG = 1 << 20
"""Samples above which a file with GWOSC's header is streamed, and only the span is parsed."""

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_RATE = rf"{_NUMBER} samples per second|sampl\w*[ _](?:rate|frequency)[\s:=]+{_NUMBER}"
_START = rf"(?:starting GPS|GPS[ _]?start|start[ _]time)[\s:=]+{_NUMBER}"
_DURATION = rf"starting GPS \S+ duration {_NUMBER}"


class TextSource:
    """A file's columns as channels. A NumPy file has no `stream` of text."""

    def __init__(self, stream: IO[str] | None, path: str) -> None:
        self.path = path
        self._runs: dict[Channel, list[Run]] = {}
        lines = stream.read(4096).split("\n") if stream else []
        header = " ".join(line for line in lines if line.startswith("#"))
        rate, duration = _stated(_RATE, header), _stated(_DURATION, header)
        first_row = next((line for line in lines if line.strip() and line[0] != "#"), "")
        count = round(rate * duration) if rate and duration and rate * duration < 1e12 else 0
        if stream and count > LONG and _is_one_number(first_row):
            stream.seek(0)
            self._add_column(header, count, _Rows(stream, path).read)
        else:
            self._add_table()
        self.channels = list(self._runs)
        if not stream:
            self.format = "NumPy"

    def runs(self, channel: Channel, span: Interval | None) -> list[Run]:
        return self._runs[channel]

    def _add_table(self) -> None:
        table = read_table(self.path)
        header = " ".join(table.comments)
        if table.values.shape[1] == 1:
            self._add_column(header, len(table.values), _reader(table.values[:, 0]))
            return
        self.format = "text with a time column"
        names = table.names or [f"column{n + 1}" for n in range(table.values.shape[1])]
        if is_frequency(names[0]):
            refuse_fourier_transform(table.values[:, 1:], self.path)
            raise InputError(
                f"{self.path} holds a spectrum, not strain. Give it as --psd or --asd."
            )
        clock = next((n for n, name in enumerate(names) if re.match(r"(?i)time|gps|t\b", name)), 0)
        rows = _in_order(table.values, clock)
        times = rows[:, clock] * (1e-3 if re.search(r"[(\[_]ms\b", names[clock]) else 1)
        for column, name in enumerate(names):
            if column != clock:
                detector = split_prefix(name)[0] or detector_in(name) or detector_in(header)
                aliases = (f"column{column + 1}",)
                channel = Channel(name, detector, role_of(name, True), aliases)
                self._runs[channel] = runs_of_times(times, _reader(rows[:, column]), self.path)

    def _add_column(self, header: str, count: int, read: Callable[[int, int], Array]) -> None:
        self.format = "GWOSC text"
        rate, duration = _stated(_RATE, header), _stated(_DURATION, header)
        if rate is None:
            raise InputError(
                f"{self.path} has one column and no sampling rate. Put a column of GPS times "
                "before it. In text, a first line '# 4096 samples per second' and --gps-start "
                "will do too."
            )
        checked_rate(rate, self.path)
        if duration is not None and abs(rate * duration - count) > 0.5:
            detail = f"it has {count} samples, and its header promises {rate * duration:.0f}"
            raise damaged(self.path, "text", detail)
        run = Run(_stated(_START, header), rate, count, read)
        self._runs[Channel("strain", detector_in(header), "signal")] = [run]


class _Rows:
    """Rows of a long file, parsed only where they are asked for, in rising order."""

    def __init__(self, stream: IO[str], path: str) -> None:
        self._rows: Iterator[str] = (line for line in stream if line[0] not in "#\n")
        self._path, self._position = path, 0

    def read(self, first: int, stop: int) -> Array:
        rows = list(islice(self._rows, first - self._position, stop - self._position))
        self._position = stop
        if len(rows) == stop - first:
            values = parse_table("".join(rows), f"{self._path}, from sample {first}").values
            if values.shape == (len(rows), 1):
                return values[:, 0]
        raise damaged(self._path, "text", "it has fewer samples than its header promises")


def states_rate(header: str) -> bool:
    """Whether a text's first lines give a sampling rate, as GWOSC's do."""
    return _stated(_RATE, header) is not None


def _stated(pattern: str, header: str) -> float | None:
    # A spreadsheet may have put the header's words in cells of their own.
    match = re.search(pattern, re.sub(r"""[\s;"]+|,(?!\d)""", " ", header), re.IGNORECASE)
    return float(next(filter(None, match.groups())).replace(",", ".")) if match else None


def _is_one_number(line: str) -> bool:
    return bool(re.fullmatch(r"[-+.\deE]+|nan", line.strip(), re.IGNORECASE))


def _reader(values: Array) -> Callable[[int, int], Array]:
    return lambda first, stop: values[first:stop]


def _in_order(rows: Array, clock: int) -> Array:
    """Rows by time, without exact repeats."""
    if np.all(np.diff(rows[:, clock]) > 0):
        return rows
    rows = rows[np.argsort(rows[:, clock], kind="stable")]
    same = (rows[1:] == rows[:-1]) | (np.isnan(rows[1:]) & np.isnan(rows[:-1]))
    return rows[np.r_[True, ~same.all(axis=1)]]
