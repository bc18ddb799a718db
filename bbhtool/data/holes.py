"""The extent of what others cut out of the strain: the tapers of gates, and inpainted holes."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bbhtool.arrays import find_runs, smooth_step, squared
from bbhtool.data.event import EventData
from bbhtool.data.prediction import TRAINING, error_filter, reflection_coefficients
from bbhtool.data.psd import column_medians, windowed_spectra
from bbhtool.data.sampling import without
from bbhtool.data.segment import Grid
from bbhtool.series import Array, Interval

# A short prediction filter follows a taper's amplitude. A long one rings where it bends a line.
ORDERS = (32, 2048)
BLOCKS = 512  # in which the power beside a gate is measured
TAPER_MARGIN = 1.1
OUTLIER = 1.5  # in ln power: noise stays this close to its level

TILE_BINS = 48
# The median over a tile's bins, against its usual value. Noise is this quiet in one tile of 10¹⁰.
QUIET = 0.05
NOTABLE_SHARE = 0.02  # of a wave's SNR²


class TaperGauge:
    """Measures the tapers of gates in one series, against a stretch of its untouched noise."""

    def __init__(self, noise: Array, reach: int) -> None:
        """`reach` is the longest taper, in samples."""
        middle = noise[max(len(noise) - TRAINING, 0) // 2 :][:TRAINING]
        model = reflection_coefficients(middle, min(ORDERS[1], reach // 4))
        self._filters = [error_filter(model[:order]) for order in ORDERS]
        self._block, self._reach = max(reach // BLOCKS, 4), reach
        self._usual = [np.median(self._powers(middle, taps)) for taps in self._filters]

    def __call__(self, side: Array, wave: Interval) -> int:
        """How many samples of `side`, which runs away from a gate's zeros, are tapered.

        Excess power between the indices `wave` is the event's, and no sign of the taper.
        """
        if len(side) < len(self._filters[1]) + 4 * self._block:
            return len(side)
        amplitude, ringing = (
            np.log(self._powers(side[: self._reach + len(taps)], taps) / usual + 1e-300)
            for taps, usual in zip(self._filters, self._usual, strict=True)
        )
        amplitude, starts = amplitude[: len(ringing)], self._block * np.arange(len(ringing))
        ringing[(starts >= wave[0]) & (starts < wave[1])] = 0
        lengths = np.geomspace(1, len(amplitude), 200)
        share = np.clip((np.arange(len(amplitude)) + 0.5) / lengths[:, None], 1e-9, 1 - 1e-9)
        # Tukey's taper is PyCBC's, and Planck's is gwpy's.
        shapes = np.array([smooth_step(share), special.expit(1 / (1 - share) - 1 / share)])
        misfits = np.minimum((amplitude - 2 * np.log(shapes + 1e-150)) ** 2, OUTLIER**2)
        # Inside a taper, strong low frequencies may leak through the filter and hide the amplitude.
        excused = np.where((share < 0.999) & (ringing > OUTLIER), OUTLIER**2 / 2, misfits)
        best = max(each.sum(axis=2).min(axis=0).argmin() for each in (misfits, excused))
        blocks = round(TAPER_MARGIN * lengths[best])
        limit = blocks + max(blocks // 4, BLOCKS // 16)
        while blocks < limit and (ringing[max(blocks - 2, 0) : blocks + 8] > OUTLIER).any():
            blocks += 1
        return min((blocks + 2) * self._block, len(side))

    def _powers(self, values: Array, taps: Array) -> Array:
        errors = np.correlate(values, taps)
        blocks = errors[: len(errors) // self._block * self._block].reshape(-1, self._block)
        return np.mean(blocks**2, axis=1)


def quiet_spans(sigmas: Array, usable: Array, grid: Grid, band: Interval) -> list[Interval]:
    """Where whitened data holds no noise, in seconds on the grid, with any taper beside it.

    Inpainting leaves such a hole. One that was filled for another PSD still rings at the lines,
    so the median over frequency is tested, and not the power.
    """
    length = 4 * round(TILE_BINS * grid.rate / (band[1] - band[0]) / 4)
    starts = np.arange(0, grid.size - length + 1, length // 4)
    missing = np.r_[0, np.cumsum(~usable)]
    starts = starts[missing[starts + length] == missing[starts]]
    if len(starts) < 32:
        return []
    first, last = np.ceil(np.array(band) * length / grid.rate).astype(int)
    power = squared(windowed_spectra(sigmas, starts, length)[:, first:last])
    typical = column_medians(power)
    if (noisy := typical > 0.1).sum() < 0.75 * TILE_BINS:
        return []
    level = column_medians((power[:, noisy] / typical[noisy]).T)
    times, spans = grid.times[starts + length // 2], list[Interval]()
    half = length / grid.rate / 2
    breaks = np.flatnonzero(np.diff(starts) > length // 4) + 1
    for own, levels in zip(np.split(times, breaks), np.split(level, breaks), strict=True):
        for first, last in find_runs(levels < 0.5):
            if len(quiet := own[first:last][levels[first:last] < QUIET]):
                # A taper reaches half its power about halfway.
                start = own[first] - 1.5 * (quiet[0] - own[first]) - half
                end = own[last - 1] + 1.5 * (own[last - 1] - quiet[-1]) + half
                spans.append((float(start), float(end)))
    return spans


def describe_quiet(detector: str, spans: Sequence[Interval], reference: float) -> str:
    """A warning for the `quiet_spans` of a grid that counts from GPS `reference`."""
    listed = ", ".join(f"{reference + start:.3f} to {reference + end:.3f}" for start, end in spans)
    return (
        f"{detector}: a hole with no noise, as inpainting leaves, at GPS {listed}. "
        "That data is left out."
    )


def describe_hidden(data: EventData, waves: Array) -> list[str]:
    """A warning for each detector whose holes hide part of its site's wave.

    `waves` are strain spectra (site, frequency) on the segment's grid.
    """
    own, warnings = data.by_detector, []
    for row, name in enumerate(own.detectors):
        power = own.grid.to_sigmas(waves[data.site_of(row)] * own.weight[row]) ** 2
        holes = data.holes.get(name, ())
        hidden = (
            power.sum() - power[without(np.ones(len(power), bool), own.grid.times, holes)].sum()
        )
        if hidden > NOTABLE_SHARE * power.sum():
            warnings.append(
                f"A hole in {name}'s data hides {hidden / power.sum():.0%} or more of the wave's "
                "SNR² there. The fit takes the hole for silence, so the wave may come out too "
                "weak, and its residual may fail."
            )
    return warnings
