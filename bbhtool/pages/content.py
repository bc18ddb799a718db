"""The pieces that an analysis puts on its page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    """A figure that is drawn only when someone asks for it, and saved as `name`.png."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]
    section: str = "Figures"  # the heading that it stands under


@dataclass(frozen=True)
class Link:
    """A table cell that leads to a file, by its path from the page's folder."""

    text: str
    path: str


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers, booleans, links, or None for what is not known."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
