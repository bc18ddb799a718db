"""The band-pass SNR of real data, and how often the neighbouring data is as loud."""

import math
from dataclasses import dataclass

import numpy as np

from bbhtool.data.psd import running_mean
from bbhtool.data.segment import Segment
from bbhtool.errors import InputError
from bbhtool.inference.residual import energy_in, tile_energies
from bbhtool.models.linear.extent import Extent
from bbhtool.series import Array, Interval

_MOST_NEIGHBOURS = 500  # on each side
# Averaged over so many bins, Gaussian noise never falls to this share of its power.
_SILENT_BINS, _SILENT = 32, 0.1


@dataclass(frozen=True)
class Excess:
    """One detector's whitened power inside a window and band."""

    energy: float  # rho(s)²
    bins: float  # its mean in noise
    background: Array  # the same for each neighbouring window

    @property
    def snr(self) -> float:
        """The signal's matched-filter SNR there, with the noise's share taken out."""
        return math.sqrt(max(self.energy - self.bins, 0))

    @property
    def band_pass_snr(self) -> float:
        """4.13."""
        return self.snr / math.sqrt(self.bins)

    @property
    def visible(self) -> bool:
        return self.band_pass_snr >= 1

    @property
    def p_value(self) -> float | None:
        """The event's rank among its neighbours, which is uniform in any stationary noise."""
        louder = np.count_nonzero(self.background >= self.energy)
        return (louder + 1) / (len(self.background) + 1) if len(self.background) else None


def measure_excess(data: Segment, row: int, extent: Extent, avoid: Interval) -> Excess:
    """The excess of detector `row`, against the windows of the same size outside `avoid`."""
    energy, bins = energy_in(data.grid, data.whitened[row], data.weight[row] > 0, extent)
    if bins < 1:
        raise InputError(
            f"The window and band hold {bins:.2g} bins of {data.detectors[row]}, and a measurement "
            "needs at least one. Widen --window or --band."
        )
    return Excess(energy, bins, _neighbours(data, row, extent, avoid))


def band_passed(data: Segment, row: int, band: Interval) -> Array:
    """Whitened data inside `band` on the grid's times, scaled so that noise has unit variance."""
    frequencies = data.grid.frequencies
    used = (frequencies >= band[0]) & (frequencies < band[1]) & (data.weight[row] > 0)
    return data.grid.to_sigmas(data.whitened[row] * used) / math.sqrt(used.mean())


def _neighbours(data: Segment, row: int, extent: Extent, avoid: Interval) -> Array:
    grid = data.grid
    edges = extent.window[0] + extent.duration * np.arange(-_MOST_NEIGHBOURS, _MOST_NEIGHBOURS + 2)
    edges = edges[(edges >= data.valid[row][0]) & (edges <= data.valid[row][1])]
    if len(edges) < 2:
        return np.zeros(0)
    band = slice(*np.searchsorted(grid.frequencies, extent.band))
    energies = np.concatenate(
        [  # in pieces, to bound the memory
            tile_energies(grid, data.whitened[row], band, edges[first : first + 33])
            for first in range(0, len(edges) - 1, 32)
        ]
    )
    spoiled = _silent(data, row) | ((grid.times >= avoid[0]) & (grid.times <= avoid[1]))
    spoiled_before = np.r_[0, np.cumsum(spoiled)][np.searchsorted(grid.times, edges)]
    own = np.abs(edges[:-1] - extent.window[0]) < extent.duration / 2
    return energies[(np.diff(spoiled_before) == 0) & ~own]


def _silent(data: Segment, row: int) -> Array:
    """Where gaps and glitches were replaced by zeros, which would pass for very quiet noise."""
    share = np.mean(data.weight[row] > 0)
    power = data.grid.to_sigmas(data.whitened[row]) ** 2 / share
    half_widths = np.full(len(power), math.ceil(_SILENT_BINS / share / 2))
    return running_mean(running_mean(power, half_widths) < _SILENT, half_widths) > 0
