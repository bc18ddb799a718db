"""Whether a spectrum has the size of a detector's noise, and PyCBC's factor where it has not."""

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.data.passband import BELOW_ANY_DETECTOR, BUCKET, log_samples, reaches_bucket
from bbhtool.data.psd import PsdEstimate, estimate_psd
from bbhtool.series import Array, NoiseCurve, Strain

PYCBC_FACTOR = 2.0**69
"""PyCBC multiplies strain by this, so that its square survives in single precision."""

LARGEST_STRAIN = 1e-9
"""No detector's samples come near this."""

# The best level of a PSD, in 1/Hz. Resonant bars reached 1e-42, and LISA will reach 3e-41.
_GROUND_LEVELS = (BELOW_ANY_DETECTOR, 1e-41)
_SPACE_LEVELS = (BELOW_ANY_DETECTOR, 1e-32)
_BUCKET_LEVELS = (2e-50, 1e-43)  # from Cosmic Explorer to LIGO's first runs


def rough_psd(strain: Strain) -> PsdEstimate | None:
    """The spectrum of up to 32 s of a ground detector's data, of which a second will do."""
    good = np.isfinite(strain.values) & (strain.values != 0)
    first = int(np.argmax(good))
    part = slice(first, first + round(32 * strain.rate))
    lengths = [2 * round(seconds * strain.rate / 2) for seconds in (1, 1 / 2, 1 / 4)]
    if lengths[-1] < 64:
        return None
    values = np.where(good[part], strain.values[part], 0)
    return estimate_psd(values, strain.rate, find_runs(good[part]), lengths)


def has_detector_shape(continuum: NoiseCurve) -> bool:
    """Whether a spectrum without lines is a basin, level in the bucket and higher beside it.

    That of whitened data is flat, and that of a signal without noise falls through the bucket.
    """
    if not reaches_bucket(continuum):
        return False
    bucket = _bucket(continuum)
    level = np.median(bucket)
    side = np.median(log_samples(continuum, (50, 70))[1])
    highest = log_samples(continuum, (20, 0.8 * continuum.band[1]))[1].max()
    level_bucket = bucket.max() < 30 * bucket.min() and bucket[-1] > bucket[0] / 4
    return bool(level_bucket and level / 3 < side < 300 * level and 4 < highest / level < 1e10)


def has_pycbc_factor(continuum: NoiseCurve) -> bool:
    """Whether this is a detector's PSD times the square of PyCBC's factor.

    Size alone cannot tell: data whitened to unit variance is as large.
    """
    if not has_detector_shape(continuum):
        return False
    level = np.median(_bucket(continuum)) / PYCBC_FACTOR**2
    return bool(_BUCKET_LEVELS[0] < level < _BUCKET_LEVELS[1])


def describe_pycbc_factor(subject: str) -> str:
    return (
        f"{subject} is scaled by about 2^69 in amplitude, as PyCBC scales strain, and that factor "
        "was removed. If it was another, such as 1e21, remove it yourself: amplitudes depend on it."
    )


def odd_size(best: float, ground: bool) -> str | None:
    """Words for a PSD whose `best` level, in 1/Hz, is that of no detector."""
    low, high = _GROUND_LEVELS if ground else _SPACE_LEVELS
    if low < best < high:
        return None
    return (
        f"its best amplitude is {np.sqrt(best):.1e}/sqrt(Hz), and a detector's is "
        f"{np.sqrt(low):.0e} to {np.sqrt(high):.0e}"
    )


def _bucket(continuum: NoiseCurve) -> Array:
    return log_samples(continuum, (BUCKET[0], min(BUCKET[1], 0.8 * continuum.band[1])))[1]
