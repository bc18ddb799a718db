"""The figure of a batch."""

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
