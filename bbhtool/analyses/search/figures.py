"""The candidates of a search against its background, and in time."""

from collections.abc import Sequence

import numpy as np

from bbhtool.analyses.search.candidates import Entry
from bbhtool.pages.content import Figure
from bbhtool.pages.style import DATA_COLOUR, INK, MUTED, PALETTE, new_figure
from bbhtool.series import Interval
from bbhtool.triggers.significance import SlideBackground


def draw_significance(
    found: Sequence[Entry], background: SlideBackground, livetime: float
) -> Figure:
    from scipy.special import gammaincinv

    figure, axes = new_figure()
    values = np.sort([one["statistic"] for one in found])[::-1]
    lowest = np.floor(min([*values[-1:], *background.statistic[-1:], 0]))
    top = 1.08 * max([*values[:1], *background.statistic[:1], 10])
    grid = np.linspace(lowest, background.statistic[:1].max(initial=lowest), 400)
    expected = background.far(grid)[0] * livetime
    # The n-th loudest of a Poisson process lies where a gamma variate of that order is expected.
    ranks = np.geomspace(1, max(2, 3 * expected[0]), 60)
    left, right = (
        np.interp(-gammaincinv(ranks, level), -expected, grid, left=lowest)
        for level in (0.95, 0.05)
    )
    axes.fill_betweenx(
        ranks, left, right, color=DATA_COLOUR, alpha=0.35, lw=0, label="90% range for noise"
    )
    axes.plot(grid, expected, color=INK, label="Time slides")
    axes.axhline(livetime / background.duration, color=MUTED, ls=":", label="One in all the slides")
    confident = np.array([one["statistic"] for one in found if one["confident"]])
    others = values[~np.isin(values, confident)]
    for shown, marker, colour, label in (
        (others, "o", PALETTE[0], "Candidates"),
        (np.sort(confident)[::-1], "*", PALETTE[1], "Confident candidates"),
    ):
        if len(shown):
            size = 12 if marker == "*" else 4
            axes.plot(shown, np.arange(len(shown)) + 1, marker, color=colour, ms=size, label=label)
    axes.set(xlabel="Statistic", ylabel="Number at or above it", yscale="log", xlim=(lowest, top))
    axes.set_ylim(0.4 * livetime / background.duration, 4 * max(len(values), expected[0], 2))
    axes.legend(loc="best", fontsize=9)
    return figure


def draw_timeline(found: Sequence[Entry], segments: Sequence[Interval]) -> Figure:
    figure, axes = new_figure()
    start, length = segments[0][0], segments[-1][1] - segments[0][0]
    unit, size = ("Hours", 3600) if length > 7200 else ("Seconds", 1)
    spans = [((first - start) / size, (last - first) / size) for first, last in segments]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=DATA_COLOUR, alpha=0.25, lw=0
    )
    for confident, marker, colour in ((False, "o", PALETTE[0]), (True, "*", PALETTE[1])):
        own = [one for one in found if one["confident"] == confident]
        times = [(one["time"] - start) / size for one in own]
        values = [one["statistic"] for one in own]
        axes.plot(times, values, marker, color=colour, ms=12 if confident else 4)
    axes.set(xlabel=f"{unit} from GPS {start:.0f}", ylabel="Statistic", xlim=(0, length / size))
    statistics = [one["statistic"] for one in found]
    axes.set_ylim(min([0, *statistics]) - 1, 1.1 * max([10, *statistics]))
    return figure
