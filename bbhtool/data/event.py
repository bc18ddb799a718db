"""The whitened data around one event, and what was done to get it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bbhtool.data.gates import Gate
from bbhtool.data.layout import Layout
from bbhtool.data.segment import Segment
from bbhtool.data.sites import Correlations
from bbhtool.detectors.geometry import Network
from bbhtool.series import Interval


@dataclass(frozen=True)
class EventData:
    """What the methods work on.

    Rows of `segment`, `surroundings` and `network` are sites. `condition` gives each detector a
    site of its own, and `as_network` merges those that share one and adds the geometry.
    """

    segment: Segment
    surroundings: Segment  # all that was whitened, on a longer grid with the same samples
    by_detector: Segment  # `segment` before any detectors were merged
    sites: list[tuple[int, ...]]  # the rows of `by_detector` at each
    layout: Layout
    sampling: Mapping[str, tuple[float, float]]  # GPS time of a sample, and the rate, as given
    gates: tuple[Gate, ...]
    dropped: Mapping[str, str]  # why, for each detector that was given and is not used
    warnings: tuple[str, ...]
    inputs: tuple[dict[str, Any], ...] = ()  # the report's record of where it came from
    network: Network | None = None  # None for a single site
    nulls: Segment | None = None  # by detector, where some share a site
    correlations: Correlations | None = None
    # By detector: seconds from the event of the gaps, gates and inpainted holes, which hold zeros.
    holes: Mapping[str, Sequence[Interval]] = field(default_factory=dict)

    @property
    def time(self) -> float:
        """GPS seconds, from which the grids count."""
        return self.segment.grid.reference

    def site_of(self, row: int) -> int:
        return next(index for index, site in enumerate(self.sites) if row in site)
