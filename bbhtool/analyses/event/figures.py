"""The figures of one event: waveforms, time-frequency maps, polarizations, noise and sky."""

from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from bbhtool.analyses.event.glitch_figure import glitch_plots
from bbhtool.analyses.event.sky_figure import sky_plots
from bbhtool.inference.assess import Measurement
from bbhtool.inference.bands import Band
from bbhtool.inference.polarization import MeasuredPolarizations
from bbhtool.models.reconstruction import FrequencyTrack
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot
from bbhtool.pages.time_frequency import FULL_SCALE, TimeAxis, draw_energy
from bbhtool.series import Array

VISIBLE_GLITCH = 0.2  # noise sigmas
MOST_POINTS = 4000  # in one line of a figure: several to a pixel


def event_plots(event: Measurement) -> list[Plot]:
    """Every figure of the page, in its order. None is drawn until it is asked for."""
    plots = []
    for name in event.detectors:
        plots += [
            Plot(
                f"waveform_{name}",
                f"{name}: whitened data and the estimate with its 90% band, and below them what "
                "is left when the estimate and any glitches are subtracted.",
                partial(draw_waveform, event, name),
                "Waveforms",
            ),
            Plot(
                f"time_frequency_{name}",
                f"{name}: energy in time and frequency, before and after the estimate and any "
                "glitches are subtracted. Noise averages 1 and seldom passes 10.",
                partial(draw_time_frequency, event, name),
                "Waveforms",
            ),
        ]
    if event.track:
        caption = (
            "The wave's mean frequency over steps that share out its SNR², with 90% ranges, in the "
            "detector where it is loudest."
        )
        plots.append(
            Plot("frequency", caption, partial(draw_frequency, event, event.track), "Waveforms")
        )
    plots += glitch_plots(event)
    if frame := event.polarizations:
        plots += [
            Plot(
                "polarizations",
                "h+ and h× at the Earth's centre with their 90% bands, for the direction stated.",
                partial(draw_polarizations, event, frame),
                "Polarizations",
            ),
            Plot(
                "dominant_frame",
                "The same wave, split into the polarization to which the network is most "
                "sensitive and the one to which it is least.",
                partial(draw_dominant_frame, event, frame),
                "Polarizations",
            ),
        ]
    if event.reconstruction.sky:
        plots += sky_plots(event.reconstruction.sky, _doubt(event))
    caption = (
        "The noise spectra used for whitening. Dashed lines show the estimate as 2√f |h(f)|, "
        "which stands above the noise where an e-fold of frequency holds an SNR of more than 1."
    )
    return [*plots, Plot("noise", caption, partial(draw_noise, event), "Noise")]


def draw_waveform(event: Measurement, name: str) -> Figure:
    one, axis = event.detectors[name], _axis(event)
    figure, (top, bottom) = style.new_figure(
        2, height=4.2, margins=(0.75, 0.15, 0.85, 0.3), sharex=True, height_ratios=(2.2, 1)
    )
    cutoff = _cutoff(event)
    data, residual = (_low_passed(event, series, cutoff) for series in (one.data, one.residual))
    label = f"Data below {cutoff:g} Hz" if cutoff else "Data"
    _line(top, event, data, color=style.DATA_COLOUR, linewidth=0.9, label=label)
    _band(top, event, one.whitened, style.detector_colour(name), "Estimate", "90% band")
    if np.abs(one.whitened_glitch[_shown(event)]).max() > VISIBLE_GLITCH:
        _line(
            top,
            event,
            one.whitened_glitch,
            color=style.INK,
            linewidth=0.9,
            linestyle=":",
            label="Glitch",
        )
    if one.truth is not None:
        _line(top, event, one.truth, color=style.INK, linewidth=0.9, linestyle="--", label="Truth")
    _line(bottom, event, residual, color=style.MUTED, linewidth=0.9)
    reach = max(map(abs, top.get_ylim()))
    top.set(ylim=(-reach, reach), ylabel="Whitened strain [σ]")
    reach = max(map(abs, bottom.get_ylim()))
    bottom.set(ylim=(-reach, reach), ylabel="Residual [σ]")
    axis.label(bottom)
    _title(top, event, f"{name}: SNR {one.snr:.1f}" if event.detected else name)
    figure.legend(
        loc="lower center", borderpad=0, ncols=5, frameon=False, columnspacing=1.2, handlelength=1.5
    )
    return figure


def draw_time_frequency(event: Measurement, name: str) -> Figure:
    one, axis = event.detectors[name], _axis(event)
    figure, panels = style.new_figure(2, height=4.2, margins=(0.9, 0.85, 0.55, 0.15), sharex=True)
    known, images = one.frequencies[np.isfinite(one.psd)], []
    for panel, label, series in zip(
        panels, ("data", "residual"), (one.data, one.residual), strict=True
    ):
        images.append(draw_energy(panel, event.times, series, axis, (known[0], known[-1])))
        text = f"{style.plain(name)} {label}"
        panel.text(0.015, 0.95, text, color="white", va="top", transform=panel.transAxes)
    axis.label(panels[1])
    low, high = panels[1].get_position(), panels[0].get_position()
    bar = figure.add_axes((low.x1 + 0.02, low.y0, 0.02, high.y1 - low.y0))
    loudest = images[0].get_array().max()
    if loudest > 10 * FULL_SCALE:  # a linear scale would show only a blot
        from matplotlib.colors import LogNorm  # by the name "log", it fails once gwpy is imported

        for image in images:
            image.set_norm(LogNorm(1, loudest))
    figure.colorbar(images[0], cax=bar, label="Normalized energy", extend="max")
    return figure


def draw_frequency(event: Measurement, track: FrequencyTrack) -> Figure:
    figure, axes = style.new_figure(margins=(0.8, 0.2, 0.55, 0.35))
    start, end = track.edges[[0, -1]]
    axis = TimeAxis(event.time, (start - (end - start) / 30, end + (end - start) / 10))
    edges, colour = axis.scaled(track.edges), style.PALETTE[0]
    axes.stairs(
        track.upper,
        edges,
        baseline=track.lower,
        fill=True,
        color=colour,
        alpha=0.3,
        label="90% band",
    )
    axes.stairs(track.median, edges, baseline=None, color=colour, linewidth=1.3, label="Median")
    if merger := event.reconstruction.merger:
        ringing = merger.ringdown_frequency
        axes.axhspan(
            ringing.lower,
            ringing.upper,
            color=style.MUTED,
            alpha=0.3,
            linewidth=0,
            label="Ringdown",
        )
        _title(
            axes, event, f"Redshifted total mass about {merger.total_mass.median:.3g} solar masses"
        )
    axes.set(ylabel="Frequency [Hz]", ylim=(0, None))
    axis.label(axes)
    axes.legend(loc="center left", frameon=False)
    return figure


def draw_polarizations(event: Measurement, frame: MeasuredPolarizations) -> Figure:
    direction = frame.direction
    heading = f"RA {direction.ra:.2f}, Dec {direction.dec:.2f}, ψ {direction.psi:.2f} rad"
    trusted = frame.dominant.measured
    note = "Only one mixture of h+ and h× is measured" if trusted else "Not measured"
    note = "" if frame.weak.measured else note
    rows = [("h+", frame.plus, trusted, note), ("h×", frame.cross, trusted, "")]
    return _draw_pair(event, heading.replace("-", "−"), rows)


def draw_dominant_frame(event: Measurement, frame: MeasuredPolarizations) -> Figure:
    rows = [
        (label, one.strain, one.measured, f"SNR {one.snr:.1f}" if one.measured else "Not measured")
        for label, one in (("Dominant", frame.dominant), ("Weak", frame.weak))
    ]
    return _draw_pair(event, f"Dominant frame, ψ {frame.dominant_psi:.2f} rad", rows)


def draw_noise(event: Measurement) -> Figure:
    figure, axes = style.new_figure(margins=(0.85, 0.25, 0.55, 0.4))
    floor, ceiling = np.inf, 0.0
    for name, one in event.detectors.items():
        colour = style.detector_colour(name)
        asd = np.sqrt(np.where(np.isfinite(one.psd), one.psd, np.nan))
        axes.plot(one.frequencies, asd, color=colour, linewidth=0.9, label=style.plain(name))
        floor, ceiling = min(floor, np.nanmin(asd)), max(ceiling, np.nanmax(asd))
        if event.detected:
            size = max(len(one.strain.values), round(8 * one.strain.rate / event.segment.band[0]))
            frequencies = fft.rfftfreq(size, 1 / one.strain.rate)[1:]
            spectrum = np.abs(fft.rfft(one.strain.values, size))[1:] / one.strain.rate
            signal = 2 * np.sqrt(frequencies) * spectrum
            axes.plot(frequencies, signal, "--", color=colour, linewidth=1.2)
            ceiling = max(ceiling, signal.max())
    axes.set(xscale="log", yscale="log", xlabel="Frequency [Hz]", ylabel="ASD [1/√Hz]")
    axes.set(
        xlim=event.segment.band, ylim=(floor / 3, min(max(2 * ceiling, 40 * floor), 1e4 * floor))
    )
    axes.yaxis.set_major_formatter(lambda value, _: style.power_of_ten(round(np.log10(value))))
    axes.minorticks_off()
    style.frequency_ticks(axes.xaxis, event.segment.band)
    figure.legend(loc="upper center", ncols=6, frameon=False)
    return figure


def _draw_pair(event: Measurement, heading: str, rows: list[tuple[str, Band, bool, str]]) -> Figure:
    """Two strains on one scale. Each row is a label, a series, whether to trust it, and a note."""
    figure, panels = style.new_figure(
        2, height=4.2, margins=(0.8, 0.15, 0.55, 0.3), sharex=True, sharey=True
    )
    # The scale follows what is measured: amplified noise may run off the panel.
    scaling = [row[1] for row in rows if row[2]] or [row[1] for row in rows]
    shown = _shown(event)
    reach = max(np.abs([band.lower[shown], band.upper[shown]]).max() for band in scaling) or 1e-21
    exponent = int(np.floor(np.log10(reach)))
    unit, power = 10.0**exponent, style.power_of_ten(exponent)
    for panel, colour, (label, band, trusted, note) in zip(
        panels, style.PALETTE[::2], rows, strict=False
    ):
        scaled = Band(band.estimate / unit, band.lower / unit, band.upper / unit)
        _band(panel, event, scaled, colour if trusted and event.detected else style.MUTED)
        panel.set(ylabel=f"{label} [{power}]", ylim=(-1.1 * reach / unit, 1.4 * reach / unit))
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        panel.text(0.015, 0.96, note, va="top", transform=panel.transAxes, bbox=backing)
    _title(panels[0], event, heading)
    _axis(event).label(panels[1])
    return figure


def _doubt(event: Measurement) -> str:
    if event.detected:
        return ""
    coherence = event.reconstruction.coherence
    glitch = event.coherent is False and coherence and coherence.transients
    return "Not a coherent wave" if glitch else "No signal found"


def _title(axes: Any, event: Measurement, text: str) -> None:
    axes.set_title(style.plain(text), loc="left", y=1, size=11)
    axes.set_title(_doubt(event), loc="right", y=1, size=11, color=style.ALERT, weight="bold")


def _axis(event: Measurement) -> TimeAxis:
    """The signal's loud part, and half as much again before it to show how it rose."""
    start, end = event.view
    return TimeAxis(event.time, (max(start - (end - start) / 2, event.times[0]), end))


def _shown(event: Measurement) -> slice:
    first, last = np.searchsorted(event.times, _axis(event).span)
    return slice(max(first - 1, 0), last + 1)


def _extremes(event: Measurement, series: Array) -> tuple[Array, Array, Array]:
    """Times in the axis's unit, and the least and greatest value since the time before."""
    shown = _shown(event)
    times = _axis(event).scaled(event.times[shown])
    firsts = np.arange(0, len(times), -(-len(times) // MOST_POINTS))
    least, greatest = (pick.reduceat(series[shown], firsts) for pick in (np.minimum, np.maximum))
    return times[firsts], least, greatest


def _line(axes: Any, event: Measurement, series: Array, **look: Any) -> None:
    times, least, greatest = _extremes(event, series)
    axes.plot(np.repeat(times, 2), np.column_stack([least, greatest]).ravel(), **look)


def _band(
    axes: Any, event: Measurement, band: Band, colour: str, label: str = "", band_label: str = ""
) -> None:
    _line(axes, event, band.estimate, color=colour, linewidth=1.3, label=label, zorder=2.5)
    times, lower, _ = _extremes(event, band.lower)
    upper = _extremes(event, band.upper)[2]
    look = {"color": colour, "alpha": 0.3, "linewidth": 0, "zorder": 2.2}
    axes.fill_between(times, lower, upper, label=band_label, **look)


def _cutoff(event: Measurement) -> float | None:
    """A frequency above the estimate's, past which the data's noise would only hide it."""
    estimates = [one.whitened.estimate for one in event.detectors.values()]
    power = np.cumsum(np.sum(np.abs(fft.rfft(estimates)) ** 2, axis=0))
    frequencies = fft.rfftfreq(len(event.times), 1 / event.segment.grid.rate)
    cutoff = float(f"{1.2 * frequencies[np.searchsorted(power, 0.995 * power[-1])]:.2g}")
    return cutoff if event.detected and 0 < cutoff < 0.8 * event.segment.band[1] else None


def _low_passed(event: Measurement, series: Array, cutoff: float | None) -> Array:
    if cutoff is None:
        return series
    frequencies = fft.rfftfreq(len(series), 1 / event.segment.grid.rate)
    return fft.irfft(fft.rfft(series) / (1 + (frequencies / cutoff) ** 24), len(series))
