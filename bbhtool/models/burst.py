"""The prior on a wave's wavelets: one tree, seen by every detector."""

from dataclasses import dataclass

from bbhtool.models.cluster import ClusterPrior
from bbhtool.series import Array


@dataclass(frozen=True)
class BurstPrior(ClusterPrior):
    """Its root lies near the time given or, for `chirp+wavelets`, near the chirp's `peak`."""

    peak: Array | float | None = None

    one_tree = True
    chirped_below = 16.0

    def root_rate(self, times: Array) -> Array:
        if self.peak is None:
            return self.region.time_density(times)
        scale = 2 * self.region.time_scale
        return (2 + ((times - self.peak) / scale) ** 2) ** -1.5 / scale  # Student's t
