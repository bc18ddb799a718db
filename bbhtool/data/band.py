"""Where a merger's SNR lies in the detectors' noise: the default band, and what a band loses."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.data.layout import GROUND_BAND, GROUND_READ, LONGEST_INSPIRAL, SLOWEST_GROUND_RATE
from bbhtool.data.passband import reaches_bucket, without_filtered
from bbhtool.data.psd import estimate_psd
from bbhtool.data.sampling import resample
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval, NoiseCurve, Strain
from bbhtool.units import RINGDOWN_FREQUENCY, SOLAR_MASS

TYPICAL_MASS = 100.0  # M☉, redshifted, where none is known
MERGER_FREQUENCY = 0.04  # M f, from which the amplitude falls as f^(-2/3) and not f^(-7/6)
LOWEST = 4.0  # Hz: four-second periodograms do not resolve a wall below this
# Shares of the SNR². The usual band stays unless it loses the first, and then loses the second.
TOLERATED, NEGLIGIBLE = 0.1, 0.01
NOTABLE = 0.15
ROUGH_RATE = 1024.0


def trusted_noise(
    strains: Iterable[Strain], time: float, supplied: Mapping[str, NoiseCurve]
) -> dict[str, NoiseCurve]:
    """Each detector's curve or rough PSD near GPS `time`, at all frequencies where it is noise.

    A detector whose PSD cannot be told from a filter's response is left out.
    """
    curves = {one.detector: supplied.get(one.detector) or _rough_psd(one, time) for one in strains}
    return {name: without_filtered(curve) for name, curve in curves.items() if curve}


def lowest_frequency(curves: Iterable[NoiseCurve], mass: float | None) -> float:
    """Where a ground network's default band starts, in Hz."""
    frequencies, below = _gathered(list(curves), mass)
    if np.interp(GROUND_BAND[0], frequencies, below) < TOLERATED:
        return GROUND_BAND[0]
    start = math.floor(frequencies[np.searchsorted(below, NEGLIGIBLE)])
    return float(max(start, frequencies[0], LOWEST))


def describe_loss(curves: Iterable[NoiseCurve], band: Interval, mass: float | None) -> list[str]:
    """A warning if a merger of `mass` M☉ has much of its SNR outside `band`."""
    frequencies, below = _gathered(list(curves), mass)
    under, within = np.interp(band, frequencies, below)
    if (lost := below[-1] - within + under) < NOTABLE:
        return []
    low, high = frequencies[np.searchsorted(below, [NEGLIGIBLE, 1 - NEGLIGIBLE])]
    return [
        f"The band {band[0]:.4g}-{band[1]:.4g} Hz leaves out about {lost:.0%} of the SNR² that a "
        f"merger of {mass or TYPICAL_MASS:.3g} M☉ has in this noise. "
        f"--band {min(low, band[0]):.3g} {max(high, band[1]):.4g} would keep it."
    ]


def describe_late_start(
    curves: Iterable[NoiseCurve], lowest: float, lead: float, mass: float
) -> list[str]:
    """A warning if much of the SNR above `lowest` Hz precedes the last `lead` seconds."""
    frequencies, below = _gathered(list(curves), mass)
    seconds = mass * SOLAR_MASS
    entry = (64 / 5 * lead / seconds) ** (-3 / 8) / (np.pi * seconds)  # equal masses, leading order
    if (lost := np.diff(np.interp([lowest, entry], frequencies, below))[0]) < NOTABLE:
        return []
    return [
        f"The analysis starts {lead:.3g} s before --time, when a merger of {mass:.3g} M☉ is "
        f"already at {entry:.3g} Hz. That leaves out about {lost:.0%} of its SNR² in this noise. "
        f"With --mass and enough data, it starts up to {LONGEST_INSPIRAL:g} s before."
    ]


def _gathered(curves: list[NoiseCurve], mass: float | None) -> tuple[Array, Array]:
    """Frequencies, and the share of the network's SNR² below each. Zeros if there is none."""
    seconds = (mass or TYPICAL_MASS) * SOLAR_MASS
    start = min((curve.band[0] for curve in curves), default=math.inf)
    if start >= RINGDOWN_FREQUENCY / seconds:
        return np.ones(1), np.zeros(1)
    frequencies = np.geomspace(start, RINGDOWN_FREQUENCY / seconds, 1000)
    per_octave = frequencies ** (-4 / 3) * np.maximum(frequencies * seconds / MERGER_FREQUENCY, 1)
    below = np.cumsum(per_octave * sum(1 / curve.at(frequencies) for curve in curves))
    return frequencies, below / (below[-1] or 1)


def _rough_psd(strain: Strain, time: float) -> NoiseCurve | None:
    if strain.rate < SLOWEST_GROUND_RATE:
        return None
    rate = min(ROUGH_RATE, 2.0 * (strain.rate // 2))
    start = max(min(time - GROUND_READ / 2, strain.end - GROUND_READ), strain.start)
    grid = Grid(start, 0.0, rate, round(1.25 * GROUND_READ * rate / 2) * 2)
    values, usable = resample(strain, grid, (0, GROUND_READ), 0, 1)
    found = estimate_psd(values, rate, find_runs(usable), [round(n * rate) for n in (4, 2, 1)])
    if found is None or not reaches_bucket(found.continuum):
        return None
    kept = found.continuum.frequencies >= found.band[0]
    return NoiseCurve("estimated", found.continuum.frequencies[kept], found.continuum.psd[kept])
