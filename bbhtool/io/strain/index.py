"""Which detectors and times each of many strain files holds, found without keeping any samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bbhtool.io.names import matching_files, split_spec
from bbhtool.io.strain.cache import CacheEntry, read_cache
from bbhtool.io.strain.extract import Reading, StrainRequest, extract
from bbhtool.io.strain.formats import with_source
from bbhtool.io.strain.read import check_channels
from bbhtool.series import Interval, Progress, no_progress


@dataclass(frozen=True)
class Holding:
    """One detector's share of one file."""

    path: str  # absolute
    prefix: str | None
    detector: str
    span: Interval  # GPS; it may have gaps
    channels: Sequence[str]  # the `--channel` values that name it

    @property
    def spec(self) -> str:
        """As `read_strain` takes it."""
        return f"{self.prefix}:{self.path}" if self.prefix else self.path


def index_strain(
    specs: Sequence[str],
    channels: Sequence[str] = (),
    gps_start: float | None = None,
    progress: Progress = no_progress,
) -> list[Holding]:
    """Each of `specs` is `[H1:]FILE`, a pattern or a cache, as for `read_strain`.

    A cache's times are trusted, so that of files whose names differ only in them, one is opened.
    """
    request = StrainRequest((0.0, 0.0), channels, gps_start)
    files = list(dict.fromkeys(each for spec in specs for each in _files(spec)))
    opened: dict[tuple[str | None, str], list[Reading]] = {}
    holdings, used = [], []
    for done, (prefix, entry, cached) in enumerate(files, 1):
        family = re.sub(r"-\d+-\d+(?=\.[\w.]+$)", "", entry.path) if entry.span else entry.path
        if (prefix, family) not in opened:
            work = partial(extract, path=entry.path, prefix=prefix, request=request)
            found = [replace(each, pieces=[]) for each in with_source(entry.path, work)]
            # A prefix on a cache picks that detector's files, and renames none.
            opened[prefix, family] = [one for one in found if not (cached and one.renamed)]
            used += opened[prefix, family]
        path = Path(entry.path).parent.resolve() / Path(entry.path).name  # a link keeps its name
        holdings += [
            Holding(str(path), prefix, one.detector, entry.span or one.extent, one.answered)
            for one in opened[prefix, family]
        ]
        progress("Listing the files", done / len(files))
    check_channels(used, channels)
    return holdings


def _files(spec: str) -> Iterator[tuple[str | None, CacheEntry, bool]]:
    prefix, pattern = split_spec(spec)
    for name in matching_files(pattern):
        entries = read_cache(name)
        for entry in [CacheEntry(name, None)] if entries is None else entries:
            yield prefix, entry, entries is not None
