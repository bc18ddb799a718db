"""The noise level near the event, which drifts by a few percent from that of the PSD."""

import numpy as np
from scipy import fft, ndimage

from bbhtool.arrays import squared
from bbhtool.data.segment import Segment
from bbhtool.models.region import Region
from bbhtool.series import Array

DRIFT = 0.05  # the prior's scatter of the variance
# Many glitches can raise the level, and only data with no noise lies under the lower limit.
LIMITS = (0.2, 1.2)
BLOCK = 4.0  # in the region's time scales
OUTLIER = 3.0  # standard deviations
# The mean power of three pixels in a row, over the usual. Noise seldom reaches the first, which
# marks a track. That is followed for as long as it stays above the second.
LOUD, FAINT = 5.5, 2.0


def noise_levels(segment: Segment, region: Region) -> Array:
    """Each detector's posterior mean variance over the PSD's, in the band that mergers fill.

    A long wave may be in most blocks of time, but fills few frequencies of each. So the loud pixels
    of a spectrogram are left out first, and then the blocks that still stand out.
    """
    grid = segment.grid
    gain = segment.weight * np.maximum(grid.frequencies, region.band[0]) ** (-7 / 6)
    gain /= np.linalg.norm(gain, axis=-1, keepdims=True) + 1e-300
    count = max(round(grid.duration / (BLOCK * region.time_scale)), 1)
    powers, shares = _spectrograms(segment.whitened * grid.origin.conj(), gain, count)
    errors = np.sqrt(count * (gain**4).sum(axis=-1))
    centres = grid.start + (np.arange(count) + 0.5) * grid.duration / count
    away = np.abs(centres + 2 * region.time_scale) > 1.5 * BLOCK * region.time_scale
    levels = np.ones(len(gain))
    for row, (power, share, error) in enumerate(zip(powers, shares, errors, strict=True)):
        # Gaps hold zeros, and glitches far more than noise.
        live = away & (power.sum(axis=-1) > LIMITS[0] / 2)
        if live.sum() <= away.sum() / 4:
            continue
        kept = ~_loud(power / share, share, live)[live]
        weights = kept @ share + 1e-300
        own = (power[live] * kept).sum(axis=-1) / weights
        if (typical := _weighted_median(own, weights)) > LIMITS[0]:
            # The variance of each block's mean, over that of a whole one, times its weight².
            scatter = kept @ share**2 / (share @ share)
            quiet = (
                np.abs(np.log(own / typical + 1e-300)) * weights <= OUTLIER * error * scatter**0.5
            )
            total = weights[quiet].sum()
            offset = np.log(own[quiet] @ weights[quiet] / total)
            doubt = error**2 * scatter[quiet].sum() / total**2
            # The prior has heavy tails, since a curve that was supplied may be far off.
            spread = DRIFT**2 + offset**2 / 4
            levels[row] = np.exp(offset * spread / (spread + doubt))
    return np.clip(levels, *LIMITS)


def _spectrograms(whitened: Array, gain: Array, count: int) -> tuple[Array, Array]:
    """Power (detector, block, frequency), and its mean in unit noise, which sums to one a block."""
    step = 2 * fft.next_fast_len(whitened.shape[-1] // (2 * count) + 1)
    size, offsets = count * step, np.arange(2 * step)
    # Hann's window keeps a loud track from leaking to other frequencies.
    window = np.sin(np.pi * (offsets + 0.5) / len(offsets)) ** 2 / (np.sqrt(1.5) * step)
    series = fft.ifft(whitened * gain, size, norm="forward")
    blocks = series[:, (step * np.arange(count)[:, None] + offsets - step // 2) % size]
    covariances = fft.ifft(gain**2, size, norm="forward")[:, offsets % size]
    covariances *= fft.irfft(squared(fft.rfft(window, 4 * step)))[offsets]
    shares = 2 * fft.fft(covariances).real - covariances[:, :1].real
    return squared(fft.fft(blocks * window)) / 2, np.maximum(shares, 1e-12)


def _loud(ratios: Array, share: Array, live: Array) -> Array:
    """The pixels (block, frequency) on or beside a track, given their power over that expected."""
    usual = _weighted_median(np.median(ratios[live], axis=0), share) / np.log(2)
    smooth = ndimage.uniform_filter1d(ratios, 3, axis=0) / usual
    track = ndimage.binary_propagation(smooth > LOUD, np.ones((3, 3)), smooth > FAINT)
    return ndimage.maximum_filter(track, 3)


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    held = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(held, held[-1] / 2)]])
