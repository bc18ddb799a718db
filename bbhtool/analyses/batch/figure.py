"""The figures of a batch."""

from collections.abc import Mapping, Sequence
from typing import Any

from bbhtool.pages import style
from bbhtool.pages.content import Figure

MOST_BARS = 300  # more would hide the points


def draw_catalogue(lines: Sequence[Mapping[str, Any]]) -> Figure:
    """Fidelity against SNR for lines of the summary, beside the true overlap where known."""
    figure, axes = style.new_figure()

    def column(name: str) -> list[float]:
        return [float("nan") if line[name] is None else line[name] for line in lines]

    snr, few = column("snr"), len(lines) <= MOST_BARS
    size = 4 if few else 1.5
    if few:
        axes.vlines(snr, column("fidelity_lower"), column("fidelity_upper"), alpha=0.35)
    axes.plot(snr, column("fidelity"), "o", markersize=size, label="Expected")
    if any(line["truth_overlap"] is not None for line in lines):
        axes.plot(snr, column("truth_overlap"), "x", markersize=size, label="Reached")
        axes.legend(loc="lower right")
    if max(snr) > 10 * min(snr):
        axes.set_xscale("log")
    axes.set(xlabel="Signal-to-noise ratio", ylabel="Overlap with the true signal")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.0))
    return figure


def draw_p_values(lines: Sequence[Mapping[str, Any]]) -> Figure:
    """The P-P plot of the overlap and residual tests, with the band of uniform p-values."""
    import numpy as np
    from scipy.stats import binom

    figure, axes = style.new_figure(height=5.0)
    count, levels = len(lines), np.linspace(0, 1, 201)
    lower, upper = (np.clip(binom.ppf(at, count, levels), 0, count) / count for at in (0.05, 0.95))
    axes.fill_between(levels, lower, upper, color=style.DATA_COLOUR, alpha=0.3, linewidth=0)
    axes.plot([0, 1], [0, 1], color=style.MUTED, linewidth=0.8)
    for test in ("overlap", "residual"):
        values = [0, *sorted(line[f"{test}_p"] for line in lines), 1]
        shares = np.minimum(np.arange(count + 2), count) / count
        axes.step(values, shares, where="post", label=f"{test.capitalize()} test")
    axes.set(xlabel="p-value", ylabel=f"Share of the {count} events at or below it")
    axes.set(xlim=(0, 1), ylim=(0, 1.01))
    axes.legend(loc="upper left")
    return figure
