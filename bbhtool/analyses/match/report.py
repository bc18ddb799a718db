"""The summary, tables and figures of `match`."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bbhtool.analyses.simulation.table import choices_table, short_names
from bbhtool.models.reconstruction import Reconstruction
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot, Table
from bbhtool.pages.time_frequency import TimeAxis
from bbhtool.simulations.matching import Filter, Fit, Halves, Profile
from bbhtool.units import SOLAR_MASS

_POOR_RESIDUAL = 0.01
_MOST_SHOWN = 6


def summary(results: Mapping[str, Any]) -> list[str]:
    best, rows = results["best"], results["templates"]
    names = short_names([row["template"] for row in rows])
    if not best["significant"]:
        return [
            f"No template fits better than noise would: the best SNR is {best['snr']:.1f}.",
            "The report's masses mean nothing. Check --time.",
        ]
    clean = best["residual_p"] >= _POOR_RESIDUAL
    each = ", ".join(f"{name} {one['snr']:.1f}" for name, one in best["detectors"].items())
    lines = [
        f"{names[0]} fits {'the data' if clean else 'only part of the signal'}, at a redshifted "
        f"mass of {_with_error(best)} solar masses and SNR {best['snr']:.1f}.",
        f"SNR by detector: {each}. The residual {'looks' if clean else 'does not look'} like "
        f"noise (p = {best['residual_p']:.2g}).",
        "The mass's error is one standard deviation, for this template's mass ratio and spins.",
    ]
    if compared := best["overlap"]:
        lines.append(
            "Its overlap with the template-free reconstruction is {measured:.3f}; the true signal "
            "would have {expected:.3f} ({lower:.3f} to {upper:.3f}).".format(**compared)
        )
    else:
        lines.append("The template-free reconstruction found no signal to compare with.")
    test = best["consistency"]
    if test["agree"] is None:
        lines.append(
            f"The masses before and after the merger cannot be compared: {test['reason']}."
        )
    else:
        before, after = (
            with_range(test[part]["mass"], *test[part]["interval"]) for part in ("before", "after")
        )
        lines.append(
            f"The mass is {before} before the merger and {after} after it: they "
            f"{'agree' if test['agree'] else 'DISAGREE'} (p = {test['p_value']:.2g})."
        )
    if spacing := results["spacing"]:
        lines += [
            f"  {rank}. {name}: SNR {row['snr']:.2f} at {_with_error(row)} solar masses"
            for rank, (name, row) in enumerate(
                islice(zip(names, rows, strict=True), _MOST_SHOWN), 1
            )
        ]
        lines.append(
            f"The widest gap in the set is a mismatch of {spacing['worst_mismatch']:.2g}, worth "
            f"{spacing['bits_lost']:.2g} bits and {spacing['rate_loss']:.1%} of events. A signal "
            "midway across loses about a quarter of that, and one beside the set may lose more."
        )
    return lines


def tables(results: Mapping[str, Any]) -> list[Table]:
    rows = results["templates"]
    names = short_names([row["template"] for row in rows])
    header = ["Template", "SNR", "Mass (M☉)", "± (M☉)", "Residual p", "Overlap", "Expected"]
    cells = [
        [name, *(row[key] for key in ("snr", "mass", "mass_error", "residual_p"))]
        + [(row["overlap"] or {}).get(key) for key in ("measured", "expected")]
        for name, row in zip(names, rows, strict=True)
    ]
    return [
        Table("Templates, best first", header, cells),
        choices_table([row["simulation"] for row in rows]),
    ]


def plots(
    placed: Filter,
    fit: Fit,
    free: Reconstruction,
    profiles: Mapping[str, Profile],
    halves: Halves | None,
) -> list[Plot]:
    made = [
        Plot(
            "template",
            "The best template and the template-free reconstruction, over the whitened data "
            "below twice the ringdown's frequency.",
            partial(_draw_fit, placed, fit, free),
        ),
        Plot("snr_against_mass", "The SNR at each mass.", partial(_draw_profiles, profiles)),
    ]
    if halves and halves.p_value is not None:
        caption = f"The mass from the signal below and above {halves.split:.3g} Hz, and from both."
        made.append(Plot("consistency", caption, partial(_draw_halves, halves)))
    return made


def with_range(value: float, lower: float, upper: float) -> str:
    """A value and its interval, with as many decimals as the interval's width deserves."""
    digits = _decimals(upper - lower)
    return f"{value:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})"


def _with_error(row: Mapping[str, Any]) -> str:
    digits = _decimals(row["mass_error"])
    return f"{row['mass']:.{digits}f} ± {row['mass_error']:.{digits}f}"


def _decimals(width: float) -> int:
    return max(1 - int(np.floor(np.log10(np.clip(width, 1e-7, 1e9)))), 0)


def _draw_fit(placed: Filter, fit: Fit, free: Reconstruction) -> Figure:
    segment, seconds = placed.segment, fit.mass * SOLAR_MASS
    grid, count = segment.grid, len(segment.detectors)
    figure, panels = style.new_figure(count, height=1.2 + 1.6 * count, sharex=True, squeeze=False)
    axis = TimeAxis(
        grid.reference, (min(fit.times) - 450 * seconds, max(fit.times) + 120 * seconds)
    )
    shown = (grid.times >= axis.span[0]) & (grid.times <= axis.span[1])
    times = axis.scaled(grid.times[shown])
    spectra = (
        segment.whitened * (grid.frequencies * seconds < 0.18),
        placed.signal(fit),
        free.signal.estimate * segment.weight,
    )
    data, template, estimate = (grid.to_sigmas(spectrum)[:, shown] for spectrum in spectra)
    for row, (name, axes) in enumerate(zip(segment.detectors, panels[:, 0], strict=True)):
        axes.plot(times, data[row], color=style.DATA_COLOUR, linewidth=0.8, label="data")
        axes.plot(times, template[row], color=style.detector_colour(name), label="template")
        if free.detected:
            axes.plot(
                times, estimate[row], "--", color=style.INK, linewidth=0.9, label="no template"
            )
        axes.set_ylabel(f"{style.plain(name)} [noise sigmas]")
    panels[0, 0].legend(ncols=3, fontsize=9, loc="lower center", bbox_to_anchor=(0.5, 1))
    axis.label(panels[-1, 0])
    return figure


def _draw_profiles(profiles: Mapping[str, Profile]) -> Figure:
    figure, axes = style.new_figure()
    named = zip(short_names(list(profiles)), profiles.values(), strict=True)
    for name, profile in islice(named, _MOST_SHOWN):
        axes.semilogx(profile.masses, np.sqrt(profile.power), label=style.plain(name[-40:]))
    axes.set(xlabel="Redshifted total mass [solar masses]", ylabel="Network SNR")
    axes.legend(fontsize=8)
    return figure


def _draw_halves(halves: Halves) -> Figure:
    figure, axes = style.new_figure()
    masses = halves.before.masses
    powers = {
        "before the merger": halves.before.power,
        "after it": halves.after.power,
        "one mass for both": halves.before.power + halves.after.power,
    }
    likely = np.zeros(len(masses), bool)
    for label, power in powers.items():
        likelihood = np.exp((power - power.max()) / 2)
        axes.plot(masses, likelihood, label=label)
        likely |= likelihood > 1e-3
    axes.set(xlabel="Redshifted total mass [solar masses]", ylabel="Likelihood over its peak")
    axes.set_xlim(0.97 * masses[likely][0], 1.03 * masses[likely][-1])
    axes.legend()
    return figure
