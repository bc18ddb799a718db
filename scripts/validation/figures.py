"""The figures of docs/validation.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from bbhtool.pages.style import MUTED, PALETTE


def injections(groups: dict, path: Path) -> None:
    """Overlap against SNR, and against the fidelity that was quoted."""
    figure = Figure((9, 3.8), layout="constrained")
    reached, quoted = figure.subplots(1, 2)
    masses = sorted({mass for mass, _ in groups})
    for (mass, snr), trials in groups.items():
        row = masses.index(mass)
        style = {"color": PALETTE[row], "marker": "o", "markersize": 3, "linestyle": "none"}
        label = f"{mass} solar masses" if snr == min(snr for _, snr in groups) else None
        reached.plot(
            [snr + 0.7 * (row - 1)] * len(trials),
            [one.overlap for one in trials],
            label=label,
            **style,
        )
        found = np.array(
            [(one.overlap, one.lower, one.expected, one.upper) for one in trials if one.detected]
        )
        if len(found):
            true, lower, expected, upper = 1 - found.T
            quoted.vlines(true, upper, lower, color=PALETTE[row], linewidth=0.6, alpha=0.5)
            quoted.plot(true, expected, **style)
    reached.set(xlabel="Network SNR", ylabel="Overlap with the true signal")
    reached.legend(loc="lower right")
    quoted.plot([3e-3, 0.3], [3e-3, 0.3], color=MUTED, linewidth=1)
    quoted.set(
        xscale="log",
        yscale="log",
        xlabel="1 − true overlap",
        ylabel="1 − fidelity, with its 90% range",
    )
    figure.savefig(path, dpi=110)


def sky_coverage(levels: np.ndarray, path: Path) -> None:
    """The P-P plot, with the range in which an exact map would lie 95% of the time."""
    figure = Figure((4.4, 4.2), layout="constrained")
    axes = figure.subplots()
    count, grid = len(levels), np.linspace(0, 1, 201)
    low, high = np.array(binom.interval(0.95, count, grid)) / count
    axes.fill_between(
        grid, low, high, color=MUTED, alpha=0.2, linewidth=0, label="95% range of an exact map"
    )
    axes.plot([0, 1], [0, 1], color=MUTED, linewidth=1)
    axes.step(
        np.r_[0, np.sort(levels), 1],
        np.r_[0 : count + 1, count] / count,
        where="post",
        color=PALETTE[0],
        label=f"{count} injections",
    )
    axes.set(
        xlim=(0, 1), ylim=(0, 1), xlabel="Credible level", ylabel="Share of true positions inside"
    )
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)
