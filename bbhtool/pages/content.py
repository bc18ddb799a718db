"""The pieces that an analysis puts on its page."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Figure
else:
    Figure = Any  # for annotations: matplotlib is slow to import, and waits until one is drawn


@dataclass(frozen=True)
class Plot:
    """A figure that is drawn only when someone asks for it, and saved as `name`.png."""

    name: str
    caption: str
    draw: Callable[[], Figure]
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

    @classmethod
    def of(
        cls, title: str, columns: Mapping[str, str], rows: Iterable[Mapping[str, Any]]
    ) -> "Table":
        """`columns` gives the heading for each key of the rows."""
        return cls(title, list(columns.values()), [[row[key] for key in columns] for row in rows])
