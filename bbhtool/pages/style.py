"""One look for every figure. Nothing here uses pyplot or leaves matplotlib's settings changed."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The colours of the LIGO-Virgo-KAGRA papers, as gwpy lists them.
DETECTOR_COLOURS = {
    "G1": "#222222",
    "H1": "#ee0000",
    "I1": "#b0dd8b",
    "K1": "#ffb200",
    "L1": "#4ba6ff",
    "V1": "#9b59b6",
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
DATA_COLOUR = "#a3a9b0"
MUTED = "#6b7480"
ALERT = "#b3261e"
INK = "#1c2330"
WIDTH = 6.0  # inches: two fit side by side on a desktop, and one is legible on a phone
DPI = 150


def detector_colour(name: str) -> str:
    """The field's colour for a detector, or a fixed one from the palette."""
    return DETECTOR_COLOURS.get(name) or PALETTE[sum(name.encode()) % len(PALETTE)]


def plain(text: str) -> str:
    """A name from a file or a user, made safe from being read as mathtext in a label."""
    return text.replace("$", r"\$")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 3.8,
    margins: tuple[float, float, float, float] | None = None,
    **subplots: Any,
) -> tuple["Figure", Any]:
    """A figure of `height` inches and its axes, as `pyplot.subplots` returns them.

    Fixed `margins` (left, right, bottom and top, in inches) halve the time to draw, because
    matplotlib then need not measure the labels. They suit one column of axes.
    """
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height), dpi=DPI, layout=None if margins else "constrained")
    # Importing gwpy swaps in axes of its own, whose legends hide a line's dashes.
    axes = figure.subplots(rows, columns, subplot_kw={"axes_class": Axes}, **subplots)
    if margins:
        left, right, bottom, top = margins
        box = left / WIDTH, bottom / height, 1 - right / WIDTH, 1 - top / height
        figure.subplots_adjust(*box, hspace=0.09)
        for panel in figure.axes:
            place = panel.get_position()
            panel.yaxis.set_label_coords((0.24 - left) / (WIDTH * place.width), 0.5)
            panel.xaxis.set_label_coords(0.5, -0.29 / (height * place.height))
            panel.set_title("", y=1)
    for panel in figure.axes:
        panel.set_prop_cycle(color=PALETTE)
        panel.grid(color="#e3e6ea", linewidth=0.6)
        panel.set_axisbelow(True)
        for spine in panel.spines.values():
            spine.set_color("#8a929c")
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_fontsize(11)
    return figure, axes


def save_png(draw: Callable[[], "Figure"], path: Path) -> None:
    """Draw and save with matplotlib's defaults: a user's settings may ask for a missing LaTeX."""
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        matplotlib.rcdefaults()
        draw().savefig(path, format="png", pil_kwargs={"compress_level": 3})


def power_of_ten(exponent: int) -> str:
    """10⁻²¹ as plain text, which is drawn much faster than mathtext."""
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def frequency_ticks(axis: Any, band: tuple[float, float]) -> None:
    """Label a logarithmic axis with plain numbers, as many as its range has room for."""
    from matplotlib.ticker import LogLocator, NullLocator

    ratio = band[1] / band[0]
    steps = (1,) if ratio > 300 else (1, 2, 5) if ratio > 6 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
