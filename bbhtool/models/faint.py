"""Detail too weak to fit: many faint wavelets along and around those that were fitted.

A sparse prior gives no variance to what it cannot detect, so its error bars are too narrow. The
faint wavelets restore it. They share one level, which is integrated over. Its prior is learned
by scripts/fit/faint.py.
"""

import numpy as np

from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.constants import learned
from bbhtool.models.wavelets import BEND, CHIRP, FREQUENCY, TIME, VARIANCE, WIDTH, lag
from bbhtool.series import Array

LEVELS = np.exp(np.arange(-3, 4.1, 1.0))  # the faint SNR² for each fitted wavelet, over 10
REACH = 1.5  # along the parent's track, in its own widths
SCATTER = 2.0  # across it, in the faint wavelet's lengths


def draw(parents: Array, count: int, prior: ClusterPrior, rng: np.random.Generator) -> Array:
    """`count` wavelets, with the variances of level one."""
    # Longer tracks leave more behind, and loudness matters little once a wavelet is fitted.
    stretch = np.hypot(1, parents[:, CHIRP] * np.exp(2 * parents[:, WIDTH]))
    weights = np.sqrt(stretch) * (np.exp(parents[:, VARIANCE]) / 50) ** 0.25
    marks = (np.arange(count) + rng.random()) / count * weights.sum()
    chosen = parents[np.searchsorted(np.cumsum(weights), marks)]
    width = np.exp(chosen[:, WIDTH])
    low, high = prior.limits
    # The noise hides the ends of a track, so offsets fold back into the band.
    ln_frequency = chosen[:, FREQUENCY] + REACH * np.minimum(width, 0.5) * rng.normal(size=count)
    ln_frequency = high[FREQUENCY] - np.abs(high[FREQUENCY] - ln_frequency)
    ln_frequency = low[FREQUENCY] + np.abs(ln_frequency - low[FREQUENCY])
    along = lag(chosen, np.clip(ln_frequency - chosen[:, FREQUENCY], -3 * width, 3 * width))
    # Atoms that match the slope of the track cover it with the least waste.
    slope = np.abs(chosen[:, CHIRP]) * np.exp(
        chosen[:, BEND] * (ln_frequency - chosen[:, FREQUENCY])
    )
    own_width = np.minimum(width, 0.35) / np.sqrt(1 + np.minimum(width, 0.35) ** 2 * slope / 2)
    length = 1 / (2 * np.pi * own_width * np.exp(ln_frequency))
    faint = np.zeros((count, 6))
    spread = np.hypot(SCATTER * length, 0.4 * along)
    faint[:, TIME] = chosen[:, TIME] + along + spread * rng.standard_t(4, count)
    faint[:, FREQUENCY], faint[:, WIDTH], faint[:, BEND] = ln_frequency, np.log(own_width), 0.5
    faint[:, VARIANCE] = np.log(5 * weights.sum() / count)
    return np.clip(faint, low, high)


def ln_level_prior(kind: str) -> Array:
    """The log probability of each of `LEVELS`, for a "wave" or a "glitch"."""
    return np.log(learned("faint")[kind])
