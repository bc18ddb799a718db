"""The `burst` prior: one tree of wavelets, seen by every detector."""

from dataclasses import dataclass

from bbhtool.models.cluster import ClusterPrior
from bbhtool.series import Array

BINARY_SHARE = 0.5  # of bursts with one waveform, those that are polarized as a binary is
TWO_WAVEFORMS = 0.25  # the share of bursts whose polarizations are unrelated


class BurstPrior(ClusterPrior):
    one_tree = True
    chirped_below = 16.0

    def root_rate(self, times: Array) -> Array:
        return self.region.time_density(times)


@dataclass(frozen=True)
class BesideChirpPrior(BurstPrior):
    """The wavelets of `chirp+wavelets`, which lie around the chirp's peak."""

    peak: float = 0.0

    def root_rate(self, times: Array) -> Array:
        scale = 2 * self.region.tolerance
        return (2 + ((times - self.peak) / scale) ** 2) ** -1.5 / scale  # Student's t
