"""The offline page: the verdict, then figures, numbers, warnings and the command to repeat."""

import base64
import math
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from bbhtool.pages.content import Link, Plot, Table
from bbhtool.pages.document import jsonable

# Keys of every report, which have their own places on the page.
FRAME = (
    "format_version",
    "command",
    "warnings",
    "settings",
    "inputs",
    "versions",
    "working_directory",
    "outputs",
)
MOST_NUMBERS = 300  # a longer list is for programs, which read report.json


def write_page(
    path: Path,
    report: Mapping[str, Any],
    summary: Sequence[str],
    figures: Sequence[Plot],
    tables: Sequence[Table],
    command_line: str | None,
) -> None:
    """The figures' PNG files must lie beside `path`. They are embedded, so the page can travel."""
    sections: dict[str, list[dict[str, Any]]] = {}
    for plot in figures:
        sections.setdefault(plot.section, []).append(_embedded(plot, path.parent))
    numbers = list(_flattened({key: report[key] for key in report if key not in FRAME}))
    page = _template().render(
        report=report,
        verdict=summary[0] if summary else f"bbhtool {report['command']}",
        paragraphs=_paragraphs(summary[1:]),
        sections=sections,
        tables=tables,
        numbers=numbers if len(numbers) <= MOST_NUMBERS else [],
        settings=[
            (key, _setting(value))
            for key, value in _flattened(report["settings"])
            if value not in (None, [])
        ],
        command_line=command_line,
    )
    path.write_text(page, encoding="utf-8", errors="replace")


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("bbhtool.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": format_cell, "href": _href, "prose": _prose}
    environment.tests["link"] = lambda cell: isinstance(cell, Link)
    return environment.get_template("page.html")


def format_cell(value: object) -> str:
    """A value as a reader wants it: four figures, and GPS times to the millisecond."""
    value = jsonable(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(format_cell, value))
    if isinstance(value, float):
        if 5e8 < value < 4e9:
            return f"{value:.3f}"
        if 0.999 < value < 1:  # an overlap, of which the shortfall matters
            return f"{value:.6g}"
        return f"{value:.0f}" if 1e4 <= math.fabs(value) < 1e7 else f"{value:.4g}"
    return str(value)


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_setting, value))
    return f"{value:.15g}" if isinstance(value, float) else format_cell(value)


def _prose(text: str) -> Markup:
    """Escaped text, with what stands between backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _href(path: str) -> str:
    return "./" + quote(path, errors="surrogateescape")


def _paragraphs(lines: Sequence[str]) -> list[tuple[bool, str]]:
    """Each paragraph, and whether it is a block of columns that were aligned with spaces."""
    paragraphs: list[tuple[bool, str]] = []
    for line in filter(str.strip, "\n".join(lines).splitlines()):
        aligned = "  " in line.strip()
        if aligned and paragraphs and paragraphs[-1][0]:
            line = f"{paragraphs.pop()[1]}\n{line}"
        paragraphs.append((aligned, line))
    return paragraphs


def _embedded(plot: Plot, folder: Path) -> dict[str, Any]:
    name = f"{plot.name}.png"
    image = (folder / name).read_bytes()
    width, height = struct.unpack(">II", image[16:24])  # from the PNG header
    data = base64.b64encode(image).decode()
    return {"caption": plot.caption, "file": name, "data": data, "width": width, "height": height}


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for index, item in enumerate(value):
            yield from _flattened(item, f"{name}[{index}]")
    else:
        yield name, value
