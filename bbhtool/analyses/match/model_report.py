"""The summary, table and figures of `match --samples`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bbhtool.consistency.background import ModelBackground
from bbhtool.consistency.on_source import OnSource
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot, Table
from bbhtool.pages.time_frequency import TimeAxis
from bbhtool.series import Array

AFTERMATH = 0.5  # seconds of the residual that are shown after the merger
_TESTS = {"overlap": "overlap", "residual": "residual_snr_90"}
_SECTION = "The samples against the data"


def summary(model: Mapping[str, Any]) -> list[str]:
    """The figures behind the verdict."""
    least = 1 / (model["trials"] + 1)
    overlap, residual = (_usual(model, key) for key in _TESTS.values())
    return [
        f"The best sample, of SNR {model['snr']:.1f}, overlaps the burst reconstruction by "
        f"{model['overlap']:.3f}; 90% of trials gave {overlap[0]:.3f} to {overlap[1]:.3f} "
        f"(p = {model['overlap_p']:.2g}).",
        f"It leaves a coherent SNR below {model['residual_snr_90']:.1f} at 90% credibility; trials "
        f"gave {residual[0]:.1f} to {residual[1]:.1f} (p = {model['residual_p']:.2g}).",
        f"With --trials {model['trials']}, no p-value can be under {least:.2g}.",
    ]


def tables(model: Mapping[str, Any]) -> list[Table]:
    names = ("Overlap with the reconstruction", "Residual SNR, 90% upper limit")
    tests = [
        [name, model[key], *_usual(model, key), model[f"{test}_p"]]
        for name, (test, key) in zip(names, _TESTS.items(), strict=True)
    ]
    best = [
        [name, f"{value:.4f}", "maximised" if name in model["maximised"] else "file"]
        for name, value in model["best_sample"].items()
    ]
    return [
        Table("Tests of the samples", ["Test", "Event", "Trials, 5%", "Trials, 95%", "p"], tests),
        Table("Best sample", ["Parameter", "Value", "From"], best),
    ]


def plots(event: OnSource, background: ModelBackground) -> list[Plot]:
    found = event.comparison
    drawn = {
        "model": (
            "The 90% band of the samples' waveforms over that of the burst reconstruction.",
            partial(_draw_bands, event, background),
        ),
        "model_residual": (
            "The data less its glitches and the best sample, and the coherent wave that is left.",
            partial(_draw_residual, event, background),
        ),
        "model_overlap_trials": (
            "Overlaps of samples with their own reconstructions in the nearby noise. A wrong model "
            "puts the event on the left.",
            partial(_draw_trials, background.overlaps, found.overlap, "Overlap"),
        ),
        "model_residual_trials": (
            "The same limit on the coherent SNR in the nearby noise. A wrong model puts the event "
            "on the right.",
            partial(
                _draw_trials,
                background.residual_snrs,
                found.residual.snr_90,
                "Residual SNR, 90% upper limit",
            ),
        ),
    }
    return [Plot(name, caption, draw, _SECTION) for name, (caption, draw) in drawn.items()]


def _usual(model: Mapping[str, Any], key: str) -> list[float]:
    return np.quantile(model["background"][key], [0.05, 0.95]).tolist()


def _draw_bands(event: OnSource, background: ModelBackground) -> Figure:
    grid, shown = event.model.grid, background.shown
    figure, panels = _panels(event, shown)
    draws = event.burst.drawn_sigmas()[..., shown]
    best = grid.to_sigmas(event.best.whitened)[:, shown]
    for row, (name, axes) in enumerate(zip(event.model.detectors, panels, strict=True)):
        times, colour = grid.times[shown], style.detector_colour(name)
        _band(axes, times, draws[:, row], style.MUTED, 0.35, "Reconstruction")
        _band(axes, times, background.waveforms[:, row], colour, 0.5, "Samples")
        axes.plot(times, best[row], color=style.INK, linewidth=0.4, label="Best sample")
    return _with_legend(figure, panels)


def _draw_residual(event: OnSource, background: ModelBackground) -> Figure:
    grid, residual = event.model.grid, event.comparison.residual
    span = grid.times[background.shown.start], event.stretches.merger + AFTERMATH
    if residual.detected:
        peak = grid.times[np.sum(grid.to_sigmas(residual.estimate) ** 2, axis=0).argmax()]
        span = min(span[0], peak - 0.1), max(span[1], peak + 0.1)
    shown = slice(*np.searchsorted(grid.times, span).tolist())
    figure, panels = _panels(event, shown)
    power = np.cumsum(np.sum(np.abs(event.best.whitened) ** 2, axis=0))
    cutoff = 50 * np.ceil(1.3 * np.interp(0.99 * power[-1], power, grid.frequencies) / 50)
    data = grid.to_sigmas(residual.cleaned.whitened * (grid.frequencies < cutoff))[:, shown]
    draws = residual.drawn_sigmas()[..., shown]
    for row, (name, axes) in enumerate(zip(event.model.detectors, panels, strict=True)):
        times, label = grid.times[shown], f"Residual below {cutoff:g} Hz"
        axes.plot(times, data[row], color=style.DATA_COLOUR, linewidth=0.6, label=label, zorder=1)
        _band(axes, times, draws[:, row], style.detector_colour(name), 0.7, "Coherent, 90%")
    return _with_legend(figure, panels)


def _draw_trials(trials: Array, event: float, label: str) -> Figure:
    figure, axes = style.new_figure(height=3.0)
    trials = trials[np.isfinite(trials)]
    low, high = trials.min(initial=event), trials.max(initial=event)
    edges = np.linspace(low - 1e-3, high + 1e-3, 31)
    axes.hist(trials, edges, color=style.PALETTE[0], alpha=0.7, label=f"{len(trials)} trials")
    axes.axvline(event, color=style.ALERT, linewidth=2, label="Event")
    axes.set(xlabel=label, ylabel="Trials")
    axes.locator_params(axis="y", integer=True)
    axes.legend()
    return figure


def _panels(event: OnSource, shown: slice) -> tuple[Figure, Any]:
    names, grid = event.model.detectors, event.model.grid
    count = len(names)
    figure, panels = style.new_figure(count, height=1.2 + 1.6 * count, sharex=True, squeeze=False)
    for name, axes in zip(names, panels[:, 0], strict=True):
        axes.set_ylabel(f"{style.plain(name)} [noise sigmas]")
    times = grid.times[shown]
    TimeAxis(grid.reference, (times[0], times[-1])).label(panels[-1, 0])
    return figure, panels[:, 0]


def _band(axes: Any, times: Array, series: Array, colour: str, alpha: float, label: str) -> None:
    lower, upper = np.quantile(series, [0.05, 0.95], axis=0)
    axes.fill_between(times, lower, upper, color=colour, alpha=alpha, linewidth=0, label=label)


def _with_legend(figure: Figure, panels: Any) -> Figure:
    panels[0].legend(ncols=3, fontsize=9, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure
