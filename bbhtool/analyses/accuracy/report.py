"""The summary, tables and figures of `accuracy`."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from bbhtool.analyses.simulation.table import choices_table, short_names
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot, Table
from bbhtool.simulations.accuracy import Comparison
from bbhtool.simulations.waveform import Waveform

_MASS = "Mass (M☉)"
_PAIR = {
    "mass": _MASS,
    "delta": "Δ",
    "delta_perp": "Δ1",
    "mismatch": "Mismatch",
    "rate_loss": "Rate loss",
    "max_snr": "Largest SNR",
    "bits_lost": "Bits lost",
    "passes": "Passes",
}
_CONVERGENCE = {
    "mass": _MASS,
    "order": "Order",
    "finest_delta": "Δ of the finest",
    "passing_resolution": "Passing resolution",
    "reason": "Why not",
}
_UNITS = {"mass": "fraction", "time": "s", "phase": "rad", "amplitude": "fraction"}


def summary(results: Mapping[str, Any]) -> list[str]:
    pairs = _by_pair(results)
    finest = list(pairs.values())[-1]
    worst = max(finest, key=lambda row: row["delta"])
    allowed = results["allowed_delta"]
    verdict = "Accurate enough" if results["passes"] else "Not accurate enough"
    lines = [
        f"{verdict}: Δ is {'at most ' * (len(finest) > 1)}{worst['delta']:.2g}, and {allowed:.2g} "
        "is allowed."
    ]
    for name, rows in pairs.items():
        lines += [f"{name}, in {results['noise_curve']} noise:"]
        lines += [f"{'mass':>10}{'Δ':>10}{'mismatch':>10}{'rate loss':>11}{'max SNR':>10}  passes"]
        lines += [
            f"{row['mass']:>10.4g}{row['delta']:>10.2e}{row['mismatch']:>10.2e}"
            f"{row['rate_loss']:>11.3%}{row['max_snr'] or np.inf:>10.3g}  "
            + ("yes" if row["passes"] else "no")
            for row in rows
        ]
    shares = {
        name: abs(part["bias"]) / (part["error"] or 1) for name, part in worst["biases"].items()
    }
    most = max(shares, key=lambda name: shares[name])
    lines.append(
        f"At SNR {results['reference_snr']:g} and {worst['mass']:g} M☉, the largest bias is in "
        f"{most}: {shares[most]:.2g} of its statistical error."
    )
    if (found := results["convergence"]) and found["converges"]:
        lines.append(
            f"The runs converge at order {found['order']:.2f}. The finest has Δ = "
            f"{found['finest_delta']:.2g} against the continuum at {found['mass']:g} M☉, and a "
            f"resolution of {found['passing_resolution']:.3g} would just pass."
        )
    elif found:
        lines.append(f"The runs do not converge at {found['mass']:g} M☉: {found['reason']}.")
    return lines


def tables(results: Mapping[str, Any]) -> list[Table]:
    pairs = _by_pair(results)
    biases = [
        [row["mass"], *("{bias:.2g} ± {error:.2g}".format(**row["biases"][n]) for n in _UNITS)]
        for row in list(pairs.values())[-1]
    ]
    header = [_MASS, *(f"{name.capitalize()} ({unit})" for name, unit in _UNITS.items())]
    title = f"Bias of the last pair ± statistical error at SNR {results['reference_snr']:g}"
    made = [Table.of(name, _PAIR, rows) for name, rows in pairs.items()]
    made.append(Table(title, header, biases))
    if found := results["convergence"]:
        made.append(Table.of("Convergence of the three finest runs", _CONVERGENCE, found["masses"]))
    return [*made, choices_table(results["simulations"])]


def plots(
    paths: Sequence[str],
    waves: Sequence[Waveform],
    found: Sequence[Sequence[Comparison]],
    allowed: float,
) -> list[Plot]:
    labels = [style.plain(name) for name in _pair_names(paths)]
    column = int(np.argmax([comparison.delta for comparison in found[-1]]))
    worst = [comparisons[column] for comparisons in found]
    at = f"at {worst[0].mass:g} solar masses"
    return [
        Plot(
            "delta",
            "The error Δ (solid), and its part Δ1 that no change of amplitude removes (dotted).",
            partial(_draw_delta, labels, found, allowed),
        ),
        Plot(
            "error_in_time",
            f"Coarse less fine, as aligned {at}, until the ringdown is down to 1% of the peak.",
            partial(_draw_in_time, labels, waves, worst),
        ),
        Plot(
            "error_in_frequency",
            f"Where the noise-weighted error and the signal build up, {at}.",
            partial(_draw_in_frequency, labels, worst),
        ),
    ]


def _pair_names(paths: Sequence[str]) -> list[str]:
    return [f"{coarse} against {fine}" for coarse, fine in pairwise(short_names(paths))]


def _by_pair(results: Mapping[str, Any]) -> dict[str, list[Mapping[str, Any]]]:
    names = _pair_names([run["path"] for run in results["simulations"]])
    rows = results["comparisons"]
    count = len(rows) // len(names)
    return {name: rows[index * count : (index + 1) * count] for index, name in enumerate(names)}


def _draw_delta(labels: list[str], found: Sequence[Sequence[Comparison]], allowed: float) -> Figure:
    figure, axes = style.new_figure()
    for label, rows in zip(labels, found, strict=True):
        masses = [row.mass for row in rows]
        (line,) = axes.plot(masses, [max(row.delta, 1e-16) for row in rows], "o-", label=label)
        axes.plot(
            masses, [max(row.delta_perp, 1e-16) for row in rows], ".:", color=line.get_color()
        )
    axes.axhline(allowed, color=style.INK, linestyle="--", label="allowed")
    axes.set(xlabel="Redshifted total mass [solar masses]", ylabel="Δ", yscale="log")
    if found[0][-1].mass > 10 * found[0][0].mass:
        axes.set_xscale("log")
    axes.legend()
    return figure


def _draw_in_time(labels: list[str], waves: Sequence[Waveform], worst: list[Comparison]) -> Figure:
    figure, (upper, lower) = style.new_figure(2, height=4.6, sharex=True)
    for label, (coarse, fine), found in zip(labels, pairwise(waves), worst, strict=True):
        shown = fine.between(*found.span)
        loud = shown.amplitude > 0.01 * shown.amplitude.max()
        times = shown.times[loud]
        ratio = coarse.at(times - found.alignment.delay) / shown.values[loud]
        phase = np.unwrap(np.angle(ratio * np.exp(1j * found.alignment.phase)))
        phase -= 2 * np.pi * np.round(phase[np.argmax(shown.amplitude[loud])] / (2 * np.pi))
        upper.plot(times - fine.peak_time, phase, label=label)
        lower.plot(times - fine.peak_time, 100 * (np.abs(ratio) - 1))
    upper.set(ylabel="Phase error [rad]")
    lower.set(xlabel="Time from the peak [M]", ylabel="Amplitude error [%]")
    upper.legend()
    return figure


def _draw_in_frequency(labels: list[str], worst: list[Comparison]) -> Figure:
    figure, axes = style.new_figure()
    for label, found in zip(labels, worst, strict=True):
        axes.plot(found.frequencies, found.error_below, label=label)
    last = worst[-1]
    axes.plot(last.frequencies, last.signal_below, "--", color=style.INK, label="signal")
    shares = np.array([last.error_below, last.signal_below])
    busy = last.frequencies[((shares > 0.001) & (shares < 0.999)).any(axis=0)]
    axes.set(xlabel="Frequency [Hz]", ylabel="Share below this frequency", xscale="log")
    if len(busy):
        axes.set_xlim(busy[0] / 1.3, busy[-1] * 1.3)
    style.frequency_ticks(axes.xaxis, axes.get_xlim())
    axes.legend()
    return figure
