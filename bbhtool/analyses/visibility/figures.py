"""Band-passed strain and its time-frequency map."""

from bbhtool.data.segment import Segment
from bbhtool.models.linear.extent import Extent
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot
from bbhtool.pages.time_frequency import TimeAxis, draw_energy
from bbhtool.visibility.measured import Excess, band_passed


def excess_plot(data: Segment, row: int, extent: Extent, excess: Excess) -> Plot:
    name = data.detectors[row]
    caption = (
        f"{name}, whitened and band-passed from {extent.band[0]:.4g} to {extent.band[1]:.4g} Hz, "
        "above its time-frequency map. The shading and the box mark what was measured."
    )
    return Plot(f"band-passed-{name}", caption, lambda: _draw(data, row, extent, excess))


def _draw(data: Segment, row: int, extent: Extent, excess: Excess) -> Figure:
    figure, (top, bottom) = style.new_figure(2, height=5.2, sharex=True)
    name, times = data.detectors[row], data.grid.times
    (start, end), (low, high) = extent.window, extent.band
    margin = max(extent.duration, 10 / low)
    span = max(start - margin, data.valid[row][0]), min(end + margin, data.valid[row][1])
    axis = TimeAxis(data.grid.reference, span)
    left, right = start / axis.unit[1], end / axis.unit[1]

    shown = (times >= span[0]) & (times <= span[1])
    series = band_passed(data, row, extent.band)[shown]
    top.axvspan(left, right, color=style.DATA_COLOUR, alpha=0.25, linewidth=0)
    top.plot(axis.scaled(times[shown]), series, color=style.detector_colour(name), linewidth=1.1)
    verdict = "visible" if excess.visible else "not visible"
    top.set_title(f"{style.plain(name)}: {verdict}, band-pass SNR {excess.band_pass_snr:.3g}")
    top.set_ylabel("Strain [noise sigmas]")

    band = max(low / 2, data.band[0]), min(2 * high, data.band[1])
    image = draw_energy(bottom, times, data.grid.to_sigmas(data.whitened[row]), axis, band)
    bottom.plot([left, right, right, left, left], [low, low, high, high, low], "w--", linewidth=1)
    axis.label(bottom)
    figure.colorbar(image, ax=bottom, label="Energy over noise", pad=0.02)
    return figure
