"""Time-frequency maps of whitened data, and time axes that suit any mass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from bbhtool.pages import style
from bbhtool.series import Array, Interval

QUALITY = 8.0  # about two and a half cycles to a tile: a merger's last cycles stay apart
ROWS = 72
COLUMNS = 300
FULL_SCALE = 25.0  # the energy of the brightest colour, as in the field's Q scans


@dataclass(frozen=True)
class TimeAxis:
    """The times that a figure shows, in a unit that keeps the numbers short."""

    reference: float  # GPS seconds
    span: Interval  # seconds from `reference`

    @property
    def unit(self) -> tuple[str, float]:
        """Its name, and its length in seconds."""
        reach = max(map(abs, self.span))
        units = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))
        return next((unit for unit in units if reach > 5 * unit[1]), ("s", 1.0))

    def scaled(self, seconds: Array) -> Array:
        return seconds / self.unit[1]

    def label(self, axes: Any) -> None:
        axes.set_xlim(*self.scaled(np.array(self.span)))
        axes.set_xlabel(f"Time from GPS {round(self.reference, 4):.15g} [{self.unit[0]}]")
        axes.locator_params(axis="x", nbins=7)


def energy_map(
    times: Array, whitened: Array, span: Interval, band: Interval, quality: float = QUALITY
) -> tuple[Array, Array, Array]:
    """Times, frequencies, and the energy in sine-Gaussian tiles of constant Q.

    `whitened` is in noise sigmas. Noise has mean energy 1, and a sine-Gaussian that matches a
    tile has SNR²/2 there.
    """
    rate = (len(times) - 1) / (times[-1] - times[0])
    margin = quality / band[0]  # four widths of the longest tile
    near = (times >= span[0] - margin) & (times <= span[1] + margin)
    size = fft.next_fast_len(int(near.sum() + min(margin * rate, len(times))))
    spectrum = fft.rfft(whitened[near], size)
    shown = np.flatnonzero((times[near] >= span[0]) & (times[near] <= span[1]))
    firsts = np.arange(0, len(shown), max(len(shown) // COLUMNS, 1))
    centres = np.geomspace(*band, ROWS)
    energy = np.empty((ROWS, len(firsts)))
    for row, centre in enumerate(centres):
        tile = np.exp(-((quality / 2 * (fft.rfftfreq(size, 1 / rate) / centre - 1)) ** 2))
        power = np.abs(fft.ifft(spectrum * tile, size)[shown]) ** 2 * size / np.sum(tile**2)
        # The largest in each column, so that a short burst survives in a long span.
        energy[row] = np.maximum.reduceat(power, firsts)
    return times[near][shown[firsts]], centres, energy


def draw_energy(axes: Any, times: Array, whitened: Array, axis: TimeAxis, band: Interval) -> Any:
    """Draw the map on `axes`, with its frequency axis. Returns the image, for a colour bar."""
    columns, frequencies, energy = energy_map(times, whitened, axis.span, band)
    image = axes.pcolormesh(
        axis.scaled(columns), frequencies, energy, vmin=0, vmax=FULL_SCALE, cmap="viridis"
    )
    axes.set(yscale="log", ylim=band, ylabel="Frequency [Hz]")
    style.frequency_ticks(axes.yaxis, band)
    axes.grid(False)
    return image
