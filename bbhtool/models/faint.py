"""Detail too weak to fit: many faint wavelets along and around those that were fitted.

A sparse prior gives no variance to what it cannot detect, so its error bars are too narrow. The
faint wavelets restore it. They share one level, which is integrated over. For a wave, its prior is
learned by scripts/fit/faint.py from waves that were found. For a fit too weak to count as found,
and for a glitch, every level is as likely.
"""

import numpy as np

from bbhtool.models.cluster import TYPICAL_WIDTH, ClusterPrior
from bbhtool.models.constants import learned
from bbhtool.models.wavelets import BEND, CHIRP, FREQUENCY, TIME, VARIANCE, WIDTH, lag
from bbhtool.series import Array

LEVELS = np.exp(np.arange(-3, 4.1, 1.0))  # the faint SNR² of one typical wavelet, over 10
FOUND = 3.0  # ln Z
REACH = 2.0  # along the parent's track, in its own widths
SCATTER = 2.0  # across it, in the faint wavelet's lengths
# Strays lie anywhere within this much in ln f, and this many of their own cycles, of the parent.
STRAY_REACH, STRAY_CYCLES, STRAY_WIDTH = 0.6, 5.0, 0.16


def draw(
    parents: Array, count: int, strays: float, prior: ClusterPrior, rng: np.random.Generator
) -> Array:
    """`count` wavelets at level one, of which a share `strays` keep to no track."""
    # Long and broad tracks leave more behind. A fitted wavelet's loudness hardly matters.
    stretch = np.hypot(1, parents[:, CHIRP] * np.exp(2 * parents[:, WIDTH]))
    breadth = np.minimum(np.exp(parents[:, WIDTH]) / TYPICAL_WIDTH, 1.3) ** 1.5
    weights = stretch**0.3 * breadth * (np.exp(parents[:, VARIANCE]) / 50) ** 0.1
    marks = (np.arange(count) + rng.random()) / count * weights.sum()
    chosen, stray = parents[np.searchsorted(np.cumsum(weights), marks)], rng.random(count) < strays
    width, (low, high) = np.exp(chosen[:, WIDTH]), prior.limits
    reach = np.where(stray, STRAY_REACH, REACH * np.minimum(width, 0.5))
    # The noise hides the ends of a track, so offsets fold back into the band.
    ln_frequency = chosen[:, FREQUENCY] + reach * rng.normal(size=count)
    ln_frequency = high[FREQUENCY] - np.abs(high[FREQUENCY] - ln_frequency)
    ln_frequency = low[FREQUENCY] + np.abs(ln_frequency - low[FREQUENCY])
    offset = np.clip(ln_frequency - chosen[:, FREQUENCY], -3 * width, 3 * width)
    along = lag(chosen, offset)
    # Wavelets that match the slope of the track cover it with the least waste.
    slope = np.abs(chosen[:, CHIRP]) * np.exp(chosen[:, BEND] * offset)
    own_width = np.minimum(width, np.where(stray, STRAY_WIDTH, 0.35))
    own_width /= np.sqrt(1 + own_width**2 * slope / 2)
    cycles = np.hypot(SCATTER / (2 * np.pi * own_width), STRAY_CYCLES * stray)
    spread = np.hypot(cycles * np.exp(-ln_frequency), 0.4 * along)
    faint = np.zeros((count, 6))
    faint[:, TIME] = chosen[:, TIME] + along + spread * rng.standard_t(4, count)
    faint[:, FREQUENCY], faint[:, WIDTH], faint[:, BEND] = ln_frequency, np.log(own_width), 0.5
    # What one wavelet misses, the next takes up in part.
    faint[:, VARIANCE] = np.log(5 * weights.sum() / len(parents) ** 0.3 / count)
    return np.clip(faint, low, high)


def ln_level_prior(ln_evidence: float) -> Array:
    """The log probability of each of the `LEVELS`, for a wave fitted with this evidence."""
    if ln_evidence < FOUND:
        return np.full(len(LEVELS), -np.log(len(LEVELS)))
    return np.log(learned("faint")["wave"])
