"""Strain in GWF frames. gwpy reads the samples, and its back end, LALFrame, lists the contents.

The library is only ever called in a child process (see `isolation`): damaged files crash it.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import lal
import lalframe
import numpy as np
from gwpy.timeseries.io.gwf import lalframe as gwpy_frames
from gwpy.utils.lal import find_typed_function

from bbhtool.io.files import damaged
from bbhtool.io.names import split_prefix
from bbhtool.io.strain.sampling import rate_of_step
from bbhtool.io.strain.source import LONGEST_WHOLE, Channel, Run, named_like_strain, role_of
from bbhtool.series import Array, Interval

_REAL_VECTORS = (2, 3)  # the frame format's codes for double and single precision
_FEW_CHANNELS = 50
_PLAIN = re.compile(r"[A-Za-z0-9_./-]{1,250}")

# The library frees a file's parts in an order of its own, and crashes if Python frees them in
# another. The child's exit releases them.
_kept_alive: list[Any] = []


class GwfSource:
    """The channels in a frame file's table of contents. Only frames that are needed are read."""

    format = "GWF"

    def __init__(self, path: str, name: str) -> None:
        """`name` is the file's `plain_name`."""
        self.path, self._name = path, name
        self._samples = lru_cache(maxsize=1)(self._read_frame)
        with self._damage():
            self._parts = lalframe.FrameUFrFileOpen(name, "r")
            self._file = lalframe.FrFileOpenURL(name)
            contents = lalframe.FrameUFrTOCRead(self._parts)
            _kept_alive.extend([self._parts, self._file, contents])
            names = [
                getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
                for kind in ("Proc", "Adc", "Sim")
                for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
            ]
            self._frames = [
                self._frame_span(index) for index in range(lalframe.FrFileQueryNFrame(self._file))
            ]
        if not names or not self._frames or not all(name and name.isprintable() for name in names):
            raise damaged(path, "GWF", "its table of contents lists no channels")
        # A channel's type is known only by reading it, so do that only where names do not tell.
        by_name = len(names) > _FEW_CHANNELS or any(map(named_like_strain, names))
        self.channels = [
            Channel(name, split_prefix(name)[0], role_of(name, by_name or self._is_real(name)))
            for name in names
        ]

    def runs(self, channel: Channel, span: Interval | None) -> list[Run]:
        with self._damage():
            return [
                self._run(channel, index)
                for index, (start, end) in enumerate(self._frames)
                if span is None or len(self._frames) == 1 or (start < span[1] and end > span[0])
            ]

    def _run(self, channel: Channel, frame: int) -> Run:
        part = lalframe.FrameUFrChanRead(self._parts, channel.name, frame)
        offset = lalframe.FrameUFrChanQueryTimeOffset(part)
        offset += lalframe.FrameUFrChanVectorQueryStartX(part, 0)
        step = lalframe.FrameUFrChanVectorQueryDx(part, 0)
        rate, warning = rate_of_step(step, f"{self.path} ({channel.name})")
        count = lalframe.FrameUFrChanVectorQueryNData(part)
        # GWOSC names the bits of a flag channel in its unit: "0:DATA 1:CBC_CAT1 ...".
        bits = re.findall(r"\d+:(\w+)", lalframe.FrameUFrChanVectorQueryUnitY(part) or "")

        def read(first: int, stop: int) -> Array:
            samples = self._samples(channel.name, frame, offset, step, count)
            if np.iscomplexobj(samples):
                raise damaged(self.path, "GWF", f"{channel.name} does not hold real numbers")
            if len(samples) != count:
                raise damaged(self.path, "GWF", f"{channel.name} has the wrong length")
            return samples[first:stop].copy()

        return Run(self._frames[frame][0] + offset, rate, count, read, tuple(bits), warning)

    def _read_frame(self, name: str, frame: int, offset: float, step: float, count: int) -> Array:
        with self._damage():
            duration = count * step
            fits = 0 <= offset <= lalframe.FrFileQueryDt(self._file, frame) - duration
            # gwpy drops the samples that an offset or a rounded step puts past the frame's end,
            # and takes several times as long over a long vector.
            if not fits or count > LONGEST_WHOLE:
                kind = lalframe.FrFileQueryChanType(self._file, name, frame)
                read = find_typed_function(kind, "FrFileRead", "TimeSeries", module=lalframe)
                return read(self._file, name, frame).data.data
            # Given a path, gwpy has LAL take the times from the file's name, and crashes if they
            # are wrong. A cache entry with no times makes it look inside.
            entry = lal.CreateCache(1)
            entry.list.url = self._name
            start = lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), self._file, frame) + offset
            return gwpy_frames.read(entry, [name], start, start + duration)[name].value

    def _is_real(self, name: str) -> bool:
        with self._damage():
            part = lalframe.FrameUFrChanRead(self._parts, name, 0)
            return lalframe.FrameUFrChanVectorQueryType(part) in _REAL_VECTORS

    def _frame_span(self, frame: int) -> Interval:
        start = float(lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), self._file, frame))
        return start, start + lalframe.FrFileQueryDt(self._file, frame)

    @contextmanager
    def _damage(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, ValueError, TypeError, MemoryError, OverflowError) as error:
            raise damaged(self.path, "GWF", f"the frame library says: {error}") from None


@contextmanager
def plain_name(path: str) -> Iterator[str]:
    """A name for the file in which the library reads no space, colon or bracket as syntax.

    It is a link and not /dev/fd/N, whose every opening shares one offset on macOS.
    """
    whole = Path(path).absolute()
    if _PLAIN.fullmatch(str(whole)) and whole.suffix == ".gwf":
        yield str(whole)
        return
    parent = None if _PLAIN.fullmatch(tempfile.gettempdir()) else "/tmp"
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        link = Path(folder, "frames.gwf")
        link.symlink_to(whole)
        yield str(link)
