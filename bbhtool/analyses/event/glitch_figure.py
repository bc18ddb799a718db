"""The figure of one detector's glitches: its data in time and frequency, with them and without."""

from functools import partial

import numpy as np

from bbhtool.inference.assess import Measurement
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot
from bbhtool.pages.time_frequency import TimeAxis, draw_energy

LEAST_REACH, MOST_REACH = 0.5, 3.0  # to each side, in the layout's unit


def glitch_plots(event: Measurement) -> list[Plot]:
    return [
        Plot(
            f"glitches_{name}",
            f"{name}: the glitch nearest the event, and the same data once the glitches are "
            "removed. The wave stays in.",
            partial(draw_glitches, event, name),
            "Glitches",
        )
        for name, one in event.detectors.items()
        if one.glitch
    ]


def draw_glitches(event: Measurement, name: str) -> Figure:
    wide, unit = event.data.surroundings, event.data.layout.unit
    row = list(event.detectors).index(name)
    site, grid = event.data.site_of(row), wide.grid
    glitch = min(
        (one for one in event.glitches if one.detector == name), key=lambda one: abs(one.time)
    )
    reach = float(np.clip(glitch.span[1] - glitch.span[0], LEAST_REACH * unit, MOST_REACH * unit))
    if abs(glitch.time - event.peak) < MOST_REACH * unit / 2:
        reach = max(reach, 1.3 * abs(glitch.time - event.peak))
    start, end = np.clip([glitch.time - reach, glitch.time + reach], *wide.valid[site])
    axis, data = TimeAxis(event.time, (start, end)), wide.whitened[site]
    cleaned = data - event.glitch_spectra[row] * wide.weight[site]
    figure, panels = style.new_figure(2, height=4.2, margins=(0.9, 0.85, 0.55, 0.15), sharex=True)
    for panel, label, spectrum in zip(panels, ("data", "cleaned"), (data, cleaned), strict=True):
        image = draw_energy(panel, grid.times, grid.to_sigmas(spectrum), axis, wide.only(site).band)
        text = f"{style.plain(name)} {label}"
        panel.text(0.015, 0.95, text, color="white", va="top", transform=panel.transAxes)
    axis.label(panels[1])
    low, high = panels[1].get_position(), panels[0].get_position()
    bar = figure.add_axes((low.x1 + 0.02, low.y0, 0.02, high.y1 - low.y0))
    figure.colorbar(image, cax=bar, label="Normalized energy", extend="max")
    return figure
