"""A forecast in words, tables and figures."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot, Table
from bbhtool.series import Interval
from bbhtool.visibility.forecast import DETECTION_SNR, YEAR, Forecast

_MOST_LISTED = 12


def summary(forecasts: Sequence[Forecast], distance: float, curve: str) -> list[str]:
    """The verdict, then each phase for one mass or a line a mass for several."""
    place = f"at {distance:.4g} Mpc in {curve}"
    if len(forecasts) == 1:
        return _one_mass(forecasts[0], place)
    visible = sum(one.merger.visible for one in forecasts)
    lines = [f"The merger is visible for {visible} of {len(forecasts)} masses {place}."]
    lines.append(f"{'mass':>10} {'inspiral':>10} {'merger':>10} {'ringdown':>10} {'band-pass':>10}")
    for one in forecasts[:: -(-len(forecasts) // _MOST_LISTED)]:
        snrs = (one.inspiral.snr, one.merger.snr, one.ringdown.snr, one.merger.band_pass_snr)
        row = " ".join(f"{number:>10.4g}" for number in (one.mass, *snrs))
        lines.append(f"{row}  {'visible' if one.merger.visible else 'hidden'}")
    if len(forecasts) > _MOST_LISTED:
        lines.append("These are the SNRs of some of the masses; --json lists them all.")
    return lines


def _one_mass(one: Forecast, place: str) -> list[str]:
    inspiral, merger, ringdown = one.inspiral, one.merger, one.ringdown
    verdict = "stands out of the noise" if merger.visible else "does not stand out of the noise"
    lines = [
        f"A merger of {one.mass:.4g} solar masses {place} {verdict}: "
        f"band-pass SNR {merger.band_pass_snr:.3g}."
    ]
    if inspiral.snr:
        lines.append(
            f"Inspiral: SNR {inspiral.snr:.4g} over {_duration(inspiral.time_in_band)} in band; "
            f"band-pass SNR {inspiral.band_pass_snr:.3g} in its last cycles."
        )
    if merger.snr:
        lines += [
            f"Merger: SNR {merger.snr:.4g} in {merger.bins:.3g} bins, where templates would gain a "
            f"factor {merger.template_gain:.2g}. Without them, expect an overlap of "
            f"{merger.expected_overlap:.3f}.",
            f"  It fills --window {merger.window[0]:.3g} {merger.window[1]:.3g} "
            f"--band {merger.band[0]:.3g} {merger.band[1]:.3g}, "
            f"and is visible out to {merger.visible_distance:.4g} Mpc.",
        ]
    if merger.snr and inspiral.snr:
        lines.append(
            f"  Where the inspiral is just detected (SNR {DETECTION_SNR:g}), its band-pass SNR is "
            f"{merger.band_pass_snr_at_threshold:.3g}."
        )
    if ringdown.snr:
        measured = "too weak to measure the remnant"
        if ringdown.mass_error is not None and ringdown.mass_error < 1:
            measured = (
                f"final mass to {100 * ringdown.mass_error:.2g}% "
                f"and spin {ringdown.final_spin:.2f} to {ringdown.spin_error:.2g}"
            )
        lines.append(
            f"Ringdown: SNR {ringdown.snr:.4g} at {ringdown.frequency:.3g} Hz; {measured}."
        )
    return lines


def _duration(seconds: float) -> str:
    units = (("years", YEAR), ("days", 86400), ("hours", 3600), ("minutes", 60))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{seconds / length:.3g} {name}"


def tables(forecasts: Sequence[Forecast]) -> list[Table]:
    def table(title: str, phase: str, columns: dict[str, str]) -> Table:
        rows = [
            [one.mass, *(getattr(getattr(one, phase), key) for key in columns)] for one in forecasts
        ]
        return Table(title, ["Redshifted mass (solar masses)", *columns.values()], rows)

    snrs = {"snr": "SNR", "band_pass_snr": "Band-pass SNR"}
    merger = {
        "bins": "Bins",
        "visible": "Visible",
        "expected_overlap": "Expected overlap",
        "visible_distance": "Visible to (Mpc)",
    }
    errors = {"mass_error": "Fractional mass error", "spin_error": "Spin error"}
    return [
        table("Merger", "merger", snrs | merger),
        table("Inspiral", "inspiral", snrs | {"time_in_band": "Time in band (s)"}),
        table("Ringdown", "ringdown", {"snr": "SNR", "frequency": "Frequency (Hz)"} | errors),
    ]


def plots(
    forecast_for: Callable[[float], Forecast],
    asked: Sequence[Forecast],
    masses: Interval,
    distance: float,
    setting: str,
) -> list[Plot]:
    """Figures over the range of `masses`, with those asked for marked."""

    @cache
    def sweep() -> list[Forecast]:
        return [forecast_for(mass) for mass in np.geomspace(*masses, 160)]

    return [
        Plot(
            "snr-against-mass",
            f"The SNR of each phase at {distance:.4g} Mpc ({setting}). Dots mark the masses given.",
            lambda: _draw_snrs(sweep(), asked),
        ),
        Plot(
            "visible-region",
            f"Where the merger's band-pass SNR is 1 or more ({setting}).",
            lambda: _draw_region(sweep(), asked, distance),
        ),
    ]


def _draw_snrs(sweep: Sequence[Forecast], asked: Sequence[Forecast]) -> Figure:
    figure, axes = style.new_figure(height=4.2)
    lines: dict[str, tuple[Callable[[Forecast], float], int, str]] = {
        "inspiral": (lambda one: one.inspiral.snr, 0, "-"),
        "merger": (lambda one: one.merger.snr, 1, "-"),
        "ringdown": (lambda one: one.ringdown.snr, 2, "-"),
        "merger, band-pass": (lambda one: one.merger.band_pass_snr, 1, "--"),
    }
    for label, (snr, colour, dashes) in lines.items():
        look = {"color": style.PALETTE[colour]}
        axes.plot([one.mass for one in sweep], [*map(snr, sweep)], dashes, label=label, **look)
        axes.plot([one.mass for one in asked], [*map(snr, asked)], "o", markersize=4, **look)
    axes.axhline(1, color=style.INK, linewidth=0.8, linestyle=":")
    loudest = max(one.snr for one in sweep) or 1
    _finish(figure, axes, "SNR", (min(0.3, loudest / 300), max(2 * loudest, 2)))
    return figure


def _draw_region(sweep: Sequence[Forecast], asked: Sequence[Forecast], distance: float) -> Figure:
    figure, axes = style.new_figure(height=4.2)
    masses = [one.mass for one in sweep]
    reach = [one.merger.visible_distance for one in sweep]
    detected = [distance * one.inspiral.snr / DETECTION_SNR for one in sweep]
    axes.fill_between(masses, reach, color=style.PALETTE[1], alpha=0.3, label="merger visible")
    axes.plot(masses, reach, color=style.PALETTE[1])
    axes.plot(masses, detected, color=style.PALETTE[0], label=f"inspiral SNR {DETECTION_SNR:g}")
    given = [one.mass for one in asked]
    axes.plot(given, [distance] * len(given), "o", color=style.INK, markersize=4, label="given")
    farthest = max(*reach, *detected, distance)
    _finish(
        figure, axes, "Luminosity distance [Mpc]", (min(farthest / 300, distance / 3), 2 * farthest)
    )
    return figure


def _finish(figure: Figure, axes: Any, label: str, limits: Interval) -> None:
    axes.set(ylim=limits, xlabel="Redshifted total mass [solar masses]", ylabel=label)
    axes.set(xscale="log", yscale="log", xmargin=0.02)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
