"""The noise level near the event, which drifts by a few percent from that of the PSD."""

import numpy as np
from scipy import fft

from bbhtool.arrays import squared
from bbhtool.data.segment import Segment
from bbhtool.models.region import Region
from bbhtool.series import Array

DRIFT = 0.05  # the prior's scatter of the variance
# A long, loud wave can raise the level, and only data with no noise lies under the lower limit.
LIMITS = (0.2, 1.2)
BLOCK = 4.0  # in the region's time scales
OUTLIER = 3.0  # standard deviations


def noise_levels(segment: Segment, region: Region) -> Array:
    """Each detector's posterior mean variance over the PSD's, in the band that mergers fill."""
    grid = segment.grid
    gain = segment.weight * np.maximum(grid.frequencies, region.band[0]) ** (-7 / 6)
    gain /= np.linalg.norm(gain, axis=-1, keepdims=True) + 1e-300
    count = max(round(grid.duration / (BLOCK * region.time_scale)), 1)
    size = count * fft.next_fast_len(len(grid.frequencies) // count + 1)
    series = fft.ifft(segment.whitened * gain * grid.origin.conj(), size, norm="forward")
    blocks = squared(series).reshape(len(gain), count, -1).mean(axis=-1) / 2
    errors = np.sqrt(count * (gain**4).sum(axis=-1))
    centres = grid.start + (np.arange(count) + 0.5) * grid.duration / count
    away = np.abs(centres + 2 * region.time_scale) > 1.5 * BLOCK * region.time_scale
    levels = np.ones(len(gain))
    for row, error in enumerate(errors):
        # Gaps hold zeros, and glitches far more than noise.
        own = blocks[row, away & (blocks[row] > LIMITS[0] / 2)]
        typical = np.median(own) if len(own) > away.sum() / 4 else 0
        if typical > LIMITS[0]:
            quiet = own[np.abs(np.log(own / typical)) < OUTLIER * error + 1e-6]
            offset, doubt = (
                np.log(quiet.mean() if len(quiet) else typical),
                error**2 / max(len(quiet), 1),
            )
            # The prior has heavy tails, since a curve that was supplied may be far off.
            spread = DRIFT**2 + offset**2 / 4
            levels[row] = np.exp(offset * spread / (spread + doubt))
    return np.clip(levels, *LIMITS)
