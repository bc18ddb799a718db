"""Stationary Gaussian noise with a given spectrum."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft

from bbhtool.errors import InputError
from bbhtool.injection.sources import check_size
from bbhtool.series import Array, NoiseCurve, Strain


def simulate_noise(
    curves: Mapping[str, NoiseCurve],
    start: float,
    duration: float,
    rate: float,
    rng: np.random.Generator,
    *,
    sites: Sequence[Sequence[str]] = (),
    correlation: float = 0.0,
) -> dict[str, Strain]:
    """Noise for each detector of `curves`, from GPS `start` for `duration` seconds.

    Detectors listed together in `sites` have the cross-spectrum `correlation` * sqrt(S1 S2).
    """
    check_size(duration, rate)
    size = round(duration * rate)
    # Real noise does not join up with itself at the ends, so make more than is kept.
    longer = fft.next_fast_len(size + size // 4 + 1, real=True)
    white = {name: rng.standard_normal(longer) for name in curves}
    for site in sites:
        mixed = _mixing(len(site), correlation) @ np.array([white[name] for name in site])
        white.update(zip(site, mixed, strict=True))

    frequencies = fft.rfftfreq(longer, 1 / rate)
    noise = {}
    for name, curve in curves.items():
        colour = np.sqrt(_filled_psd(curve, frequencies) * rate / 2)
        values = fft.irfft(fft.rfft(white[name]) * colour, longer)[:size]
        noise[name] = Strain(name, start, rate, values)
    return noise


def _mixing(count: int, correlation: float) -> Array:
    """Turns independent unit noises into ones with that correlation between every pair."""
    if not -1 / max(count - 1, 1) < correlation < 1:
        raise InputError(
            f"{count} detectors cannot all share a --correlation of {correlation:g}. "
            f"Give a value above {-1 / max(count - 1, 1):g} and below 1."
        )
    return np.linalg.cholesky(correlation + (1 - correlation) * np.eye(count))


def _filled_psd(curve: NoiseCurve, frequencies: Array) -> Array:
    """The curve, level above its band and a steep wall below it.

    Silence where the curve ends would give an estimated PSD infinite sensitivity there.
    """
    known = np.isfinite(curve.psd)
    gapless = NoiseCurve(curve.name, curve.frequencies[known], curve.psd[known])
    low, high = gapless.band
    psd = gapless.at(np.clip(frequencies, low, high))
    wall = np.clip(low / np.maximum(frequencies, low / 10), 1, None) ** 32
    ceiling = np.maximum(psd, 1e8 * gapless.psd.min())
    return np.where(frequencies > 0, np.minimum(psd * wall, ceiling), 0)
