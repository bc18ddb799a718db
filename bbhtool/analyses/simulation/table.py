"""How each simulation was read, for the page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bbhtool.pages.content import Table


def choices_table(simulations: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        [run["path"], " ".join([f"Layout: {run['layout']}.", *run["choices"]])]
        for run in simulations
    ]
    return Table("How the simulations were read", ["Simulation", "Choices"], rows)


def short_names(paths: Sequence[str]) -> list[str]:
    """The shortest ends of the paths that still tell them apart."""
    parts = [Path(path).parts for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = [str(Path(*each[-depth:])) for each in parts]
        if len(set(names)) == len(set(paths)):
            return names
    return list(paths)
