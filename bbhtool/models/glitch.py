"""The prior on one detector's glitches: any number of trees of wavelets.

Glitches are simple in whitened data, so their wavelets are multiplied by the noise's amplitude
spectrum, without its lines.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.wavelets import FREQUENCY, TIME, WIDTH
from bbhtool.series import Array

RATE = 0.03  # per second, above an SNR of about 6
AT_THE_TIME_GIVEN = 0.1  # further glitches in each detector: one may be why the user is looking
BLIP_WIDTH = 0.35  # in ln f
SCATTERING_BELOW = 3.0  # times the band's lowest frequency
FLOOR_STEP = 0.08  # in ln f
FADE = 0.75  # the share of the band's lowest frequency at which a glitch has faded out


@dataclass(frozen=True)
class GlitchPrior(ClusterPrior):
    """`usual` and `unusual` scale the rates of those shapes, at the times when a wave may peak."""

    usual: float = 1.0
    unusual: float = 1.0

    one_tree = False
    chirped_below = 2.2  # scattered light is arched

    def root_rate(self, times: Array) -> Array:
        region = self.region
        return RATE / region.stretch + AT_THE_TIME_GIVEN * region.time_density(times)

    def roots(self, parameters: Array) -> Array:
        (start, end), times = self.region.peak_times, parameters[..., TIME]
        # Most glitches are as broad as blips and tomtes are, or as low as scattered light.
        is_usual = parameters[..., WIDTH] > np.log(BLIP_WIDTH)
        is_usual |= parameters[..., FREQUENCY] < np.log(SCATTERING_BELOW * self.region.band[0])
        factor = np.where(is_usual, self.usual, self.unusual)
        return super().roots(parameters) * np.where((times > start) & (times < end), factor, 1)


class NoiseFloor:
    """One detector's amplitude spectrum without its lines, from its inverse PSD."""

    def __init__(self, frequencies: Array, inverse_psd: Array) -> None:
        seen = np.flatnonzero(inverse_psd > 1e-8 * inverse_psd.max())
        frequencies, inverse_psd = frequencies[seen], inverse_psd[seen]
        self.band = float(frequencies[0]), float(frequencies[-1])
        blocks = np.log(frequencies / frequencies[0]) // FLOOR_STEP
        edges = np.flatnonzero(np.diff(blocks, prepend=-1))
        counts = np.diff(edges, append=len(seen))
        self.nodes = np.log(np.add.reduceat(frequencies, edges) / counts)
        # A line is a notch in the inverse PSD, and barely moves its mean.
        levels = -np.log(np.add.reduceat(inverse_psd, edges) / counts) / 2
        ends = np.pad(levels, 1, "reflect", reflect_type="odd")
        self.levels = np.convolve(ends, [0.25, 0.5, 0.25], "valid")

    def __call__(self, frequencies: Array) -> Array:
        """It fades out beyond the band, which keeps a glitch's strain short."""
        return (self._level(frequencies) * self._fade(frequencies)).astype(np.float32)

    def inverse_psd(self, frequencies: Array) -> Array:
        """That of the floor, which fades out in the same way."""
        return (self._fade(frequencies) / self._level(frequencies)) ** 2

    def _level(self, frequencies: Array) -> Array:
        return np.exp(np.interp(np.log(np.maximum(frequencies, 1e-30)), self.nodes, self.levels))

    def _fade(self, frequencies: Array) -> Array:
        low, high = self.band
        rise = smooth_step((frequencies / low - FADE) / (1 - FADE))
        return rise * smooth_step((1.005 - frequencies / high) / 0.03)
