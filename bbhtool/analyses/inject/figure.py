"""The figure of an injected signal."""

from collections.abc import Mapping

import numpy as np

from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot
from bbhtool.pages.time_frequency import TimeAxis
from bbhtool.series import Strain


def injection_plot(signals: Mapping[str, Strain], time: float) -> Plot:
    caption = "The loudest part of the signal in each detector, without noise."
    return Plot("signal", caption, lambda: _draw(signals, time))


def _draw(signals: Mapping[str, Strain], time: float) -> Figure:
    figure, axes = style.new_figure(height=3.2)
    times = {
        name: one.start - time + np.arange(len(one.values)) / one.rate
        for name, one in signals.items()
    }
    loud = np.concatenate(
        [
            times[name][abs(one.values) >= 0.4 * abs(one.values).max()]
            for name, one in signals.items()
        ]
    )
    margin = max(0.3 * np.ptp(loud), 20 / min(one.rate for one in signals.values()))
    axis = TimeAxis(time, (loud.min() - margin, loud.max() + margin))
    for name, one in signals.items():
        shown = (times[name] >= axis.span[0]) & (times[name] <= axis.span[1])
        look = {"color": style.detector_colour(name), "linewidth": 1.2, "label": name}
        axes.plot(axis.scaled(times[name][shown]), one.values[shown], **look)
    axis.label(axes)
    axes.set_ylabel("Strain")
    axes.legend(loc="upper left", ncols=len(signals), frameon=False)
    return figure
