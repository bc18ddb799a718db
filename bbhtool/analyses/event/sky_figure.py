"""The sky map: the whole sky, and a close-up where the region is small. East is to the left."""

from functools import partial
from typing import Any

import numpy as np

from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.skymap import SkyMap
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot
from bbhtool.series import Array

REGIONS = {0.9: "#9cc7e6", 0.5: "#0b62a4"}
LARGEST_CLOSE_UP = 1000.0  # square degrees in the 90% region


def sky_plots(sky: SkyMap, doubt: str = "") -> list[Plot]:
    """`doubt` says why the map may point at nothing, and is written on it."""
    caption = "The smallest regions that hold the source with 50% and 90% probability."
    plots = [Plot("sky", caption, partial(draw_sky, sky, doubt), "Sky")]
    if not doubt and sky.area(0.9) < LARGEST_CLOSE_UP:
        caption = "Close-up of the best direction. Parts of the regions may lie outside it."
        plots.append(Plot("sky_close_up", caption, partial(draw_close_up, sky), "Sky"))
    return plots


def draw_sky(sky: SkyMap, doubt: str = "") -> Figure:
    """A Mollweide projection with 12 h in the middle."""
    figure, axes = style.new_figure(margins=(0.3, 0.05, 0.45, 0.6))
    x, y = np.linspace(-2, 2, 600), np.linspace(-1, 1, 300)
    angle = np.arcsin(y)[:, None]
    ra = np.pi - np.pi / 2 * x / np.maximum(np.cos(angle), 1e-9)
    dec = np.arcsin(np.clip((2 * angle + np.sin(2 * angle)) / np.pi, -1, 1)) + 0 * ra
    on_sky = np.abs(ra - np.pi) <= np.pi
    levels = np.ma.masked_all(ra.shape)
    levels[on_sky] = sky.credible_level(ra[on_sky], dec[on_sky])
    _regions(axes, sky, x, y, levels, mollweide(sky.best.ra, sky.best.dec))

    latitudes = np.linspace(-np.pi / 2, np.pi / 2, 91)
    for hour in range(0, 25, 4):
        edge = hour in (0, 24)
        meridian = mollweide(hour * np.pi / 12, latitudes)
        axes.plot(*meridian, color="#8a929c", linewidth=0.9 if edge else 0.3)
        if not edge:
            axes.text(2 - hour / 6, 0.02, f"{hour} h", ha="center", va="bottom", size=9)
    for degrees in range(-60, 61, 30):
        across, up = mollweide(np.array([0, 2 * np.pi]), np.full(2, np.radians(degrees)))
        axes.plot(across, up, color="#8a929c", linewidth=0.3)
        label = f"{degrees:+d}°".replace("-", "−") if degrees else "0°"
        axes.text(across[1] - 0.05, up[1] * 1.06, label, ha="right", va="center", size=9)
    axes.set(xlim=(-2.25, 2.03), ylim=(-1.03, 1.03), xticks=[], yticks=[], frame_on=False)
    axes.set(xlabel="Right ascension", ylabel="Declination")
    axes.set_title(doubt, y=1, size=11, color=style.ALERT, weight="bold")
    return figure


def draw_close_up(sky: SkyMap) -> Figure:
    """An azimuthal equidistant projection about the best direction."""
    figure, axes = style.new_figure(margins=(0.75, 0.15, 0.55, 0.4))
    reach = float(np.clip(1.6 * np.sqrt(sky.area(0.9)), 0.05, 35))
    east, north = np.linspace(-1.79 * reach, 1.79 * reach, 450), np.linspace(-reach, reach, 250)
    levels = sky.credible_level(*_offset(sky.best, *np.radians(np.meshgrid(east, north))))
    _regions(axes, sky, east, north, levels, (0, 0))
    axes.invert_xaxis()
    axes.set_xlabel(f"Degrees east of RA {np.degrees(sky.best.ra):.1f}°")
    axes.set_ylabel(f"Degrees north of Dec {np.degrees(sky.best.dec):+.1f}°".replace("-", "−"))
    return figure


def mollweide(ra: Array | float, dec: Array | float) -> tuple[Array, Array]:
    """x from 2 (0 h) to -2 (24 h), and y from -1 to 1."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    angle = np.interp(np.pi * np.sin(dec), 2 * angles + np.sin(2 * angles), angles)
    return 2 * (1 - ra / np.pi) * np.cos(angle), np.sin(angle)


def _offset(centre: Direction, east: Array, north: Array) -> tuple[Array, Array]:
    """RA and Dec at a great-circle distance hypot(east, north) from `centre`, in radians."""
    distance = np.hypot(east, north)
    along, across = np.cos(distance), np.sinc(distance / np.pi)
    sin, cos = np.sin(centre.dec), np.cos(centre.dec)
    ra = centre.ra + np.arctan2(east * across, cos * along - sin * north * across)
    return ra % (2 * np.pi), np.arcsin(np.clip(sin * along + cos * north * across, -1, 1))


def _regions(axes: Any, sky: SkyMap, x: Array, y: Array, levels: Array, best: Any) -> None:
    from matplotlib.patches import Patch

    axes.contourf(x, y, levels, levels=[0, 0.5, 0.9], colors=[REGIONS[0.5], REGIONS[0.9]])
    (marker,) = axes.plot(*best, "+", color="#d55e00", ms=9, mew=1.5, label="Best", zorder=5)
    keys = [
        Patch(color=REGIONS[share], label=f"{share:.0%}: {_area(sky.area(share))} deg²")
        for share in (0.5, 0.9)
    ]
    axes.set_aspect("equal")
    axes.figure.legend(handles=[*keys, marker], loc="upper center", ncols=3, frameon=False)


def _area(square_degrees: float) -> str:
    return f"{square_degrees:.0f}" if square_degrees >= 10 else f"{square_degrees:.2g}"
