"""The window and band of the methods that do not search for their own."""

from dataclasses import dataclass

from bbhtool.data.layout import Layout
from bbhtool.errors import InputError
from bbhtool.series import Interval
from bbhtool.units import SOLAR_MASS

# With a mass, in units of M: the last few orbits, the merger and the ringdown.
MASS_WINDOW = (-250.0, 30.0)
MASS_BAND = (0.012, 0.13)
# Without one: where the mergers of 40 to 200 solar masses have most of their SNR.
PLAIN_WINDOW = (-0.15, 0.06)
PLAIN_BAND = (30.0, 400.0)


@dataclass(frozen=True)
class Extent:
    """A rectangle in the time-frequency plane."""

    window: Interval  # seconds from the event
    band: Interval

    @property
    def duration(self) -> float:
        return self.window[1] - self.window[0]

    @property
    def bins(self) -> float:
        """2 T Δf."""
        return 2 * self.duration * (self.band[1] - self.band[0])


def choose_extent(
    layout: Layout,
    usable: Interval,
    window: Interval | None = None,
    band: Interval | None = None,
    mass: float | None = None,
) -> Extent:
    """The user's window and band, or else the mass's, or else plain ones, within `usable` Hz."""
    if mass:
        seconds = mass * SOLAR_MASS
        start, end = (edge * seconds for edge in MASS_WINDOW)
        window = window or (start - layout.doubt, end + layout.doubt)
        band = band or (MASS_BAND[0] / seconds, MASS_BAND[1] / seconds)
    window = window or (PLAIN_WINDOW[0] * layout.unit, PLAIN_WINDOW[1] * layout.unit)
    band = band or (PLAIN_BAND if layout.ground else usable)
    low, high = max(band[0], usable[0]), min(band[1], usable[1])
    if low >= high:
        raise InputError(
            f"The signal's band, {band[0]:.4g}-{band[1]:.4g} Hz, lies outside the data's usable "
            f"{usable[0]:.4g}-{usable[1]:.4g} Hz. Check --mass, or set --band."
        )
    return Extent(window, (low, high))
