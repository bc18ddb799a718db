"""From the files of a search to its blocks, as rows for the engines of `batch`."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.batch.rows import Row
from bbhtool.analyses.search.settings import SearchSettings
from bbhtool.detectors.described import describe_detectors
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.io.results import write_file
from bbhtool.io.strain import write_strain
from bbhtool.io.strain.index import Holding, index_strain
from bbhtool.pages.document import jsonable
from bbhtool.series import Interval
from bbhtool.spans import joined, outside
from bbhtool.triggers.bank import BAND
from bbhtool.triggers.block import least_statistic, split_into_blocks
from bbhtool.triggers.conditioning import span_to_read

BRIDGED = 32.0  # seconds: a shorter break in the files stays inside a block, as a gap
SHORTEST_ALONE = 0.5  # seconds of one detector that are worth a block
NARROWEST_BAND = 20.0  # Hz


def plan_blocks(settings: SearchSettings, work: Path) -> list[Row]:
    """A row for each block. Time with the files of one detector alone has blocks of its own."""
    band = _band(settings.band or BAND)
    specs = [_as_file(one, work) for one in settings.strain]
    holdings = index_strain(specs, settings.channel, settings.gps_start, settings.progress)
    names = sorted({holding.detector for holding in holdings})
    if len(names) < 2:
        raise InputError(
            f"The strain is from {names[0]} alone, and a search needs two detectors to tell a wave "
            "from a glitch. Add another's files, or use `bbhtool reconstruct` at a known time."
        )
    spans = _common_time(holdings, names, settings)
    shared = {
        "least": least_statistic(sum(end - start for start, end in spans)),
        "names": names,
        "band": band,
        "gps_start": settings.gps_start,
        "detectors": settings.detectors,
    }
    network_of(shared)  # an unknown detector is refused before any work
    starts, ends = np.array([holding.span for holding in holdings]).T
    anyone = joined(_asked([holding.span for holding in holdings], settings), BRIDGED)
    alone = [span for span in outside(anyone, spans) if span[1] - span[0] >= SHORTEST_ALONE]
    rows = []
    for span in sorted([*spans, *alone]):
        for block in split_into_blocks(span):
            first, last = span_to_read(block)
            own = [holdings[index] for index in np.flatnonzero((starts < last) & (ends > first))]
            options = {
                **shared,
                "block": block,
                "files": list(dict.fromkeys(holding.spec for holding in own)),
                "channel": sorted({channel for holding in own for channel in holding.channels}),
            }
            paths = list(dict.fromkeys(holding.path for holding in own))
            # The decimal keeps a name apart from that of a neighbour in the same second.
            name = f"{block[0]:.1f}" if span in alone else f"{block[0]:.0f}"
            rows.append(Row(name, jsonable(options), paths))
    return rows


def network_of(options: Mapping[str, Any]) -> Network:
    """The geometry of a row's detectors. A search covers the whole sky, so any moment serves."""
    return Network.at(options["names"], 1e9, describe_detectors(options["detectors"]))


def _band(asked: Interval) -> Interval:
    low, high = max(asked[0], BAND[0]), min(asked[1], BAND[1])
    if high - low < NARROWEST_BAND:
        raise InputError(
            f"--band {asked[0]:g} {asked[1]:g} holds under {NARROWEST_BAND:g} Hz of the "
            f"{BAND[0]:g} to {BAND[1]:g} Hz that a search covers. Widen it."
        )
    return low, high


def _as_file(strain: Any, work: Path) -> str:
    """Blocks run in other processes, so strain in memory is written out for them."""
    if isinstance(strain, str):
        return strain
    # Named by its content and written once, so that a second call finds its blocks up to date.
    digest = hashlib.sha256(repr((strain.detector, strain.start, strain.rate)).encode())
    digest.update(np.ascontiguousarray(strain.values).data)
    path = work / "strain" / f"{digest.hexdigest()[:16]}.hdf5"
    if not path.exists():
        write_file(path, lambda staged: write_strain(staged, [strain], "hdf5"))
    return f"{strain.detector}:{path}"


def _common_time(
    holdings: Sequence[Holding], names: Sequence[str], settings: SearchSettings
) -> list[Interval]:
    spans = {name: joined([h.span for h in holdings if h.detector == name]) for name in names}
    edges = sorted(
        (time, change)
        for own in spans.values()
        for span in own
        for time, change in zip(span, (1, -1), strict=True)
    )
    live = np.cumsum([change for _, change in edges])
    common = [(edges[i][0], edges[i + 1][0]) for i in np.flatnonzero(live >= 2)]
    common = [(start, end) for start, end in joined(common) if end - start > 1e-3]
    if not common:
        covered = "; ".join(f"{name} {_worded(own)}" for name, own in spans.items())
        raise InputError(
            f"The detectors have no time in common: {covered}. Give files of the same time."
        )
    if not (asked := _asked(common, settings)):
        raise InputError(
            f"--start and --end leave none of the time that the detectors have in common, "
            f"{_worded(common)}. Change them, or leave them out."
        )
    return joined(asked, BRIDGED)


def _asked(spans: Sequence[Interval], settings: SearchSettings) -> list[Interval]:
    """The parts between --start and --end."""
    first = -math.inf if settings.start is None else settings.start
    last = math.inf if settings.end is None else settings.end
    clipped = [(max(start, first), min(end, last)) for start, end in spans]
    return [(start, end) for start, end in clipped if end > start]


def _worded(spans: Sequence[Interval]) -> str:
    return f"GPS {spans[0][0]:.0f} to {spans[-1][1]:.0f}" + " with gaps" * (len(spans) > 1)
