"""The options that say how to read a simulation, shared by accuracy, survey and match."""

import math
import re
from typing import Any

import click

from bbhtool.cli import options
from bbhtool.cli.values import FINITE, POSITIVE, Number


class _Mode(click.ParamType):
    """`2,2`, `3,-3` or `22`, kept as the text `l,m`."""

    name = "l,m"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        found = re.fullmatch(r"[(\[]?l?(\d\d?)[,_ ]*m?(-?\d\d?)[)\]]?", str(value).strip())
        if not found or int(found[1]) < max(2, abs(int(found[2]))):
            self.fail(f"{value} is not a mode. Give l,m with l ≥ 2 and |m| ≤ l, such as 3,3.")
        return f"{int(found[1])},{int(found[2])}"


class _Radius(click.ParamType):
    """A positive number, `inf`, or the name of an SXS group, kept as text."""

    name = "radius"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        radius = _radius(str(value))
        if isinstance(radius, float) and not radius > 0:
            self.fail(f"{value} is not a radius. Give a positive number, or inf.")
        return str(value)


def _radius(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def reading(*aliases: str) -> options.Decorator:
    """Pass the command's keywords through `selected` before the analysis.

    `aliases` are other names of --file-mass.
    """
    return options.together(
        click.option("--mode", type=_Mode(), help="The mode to use. Default: 2,2."),
        click.option(
            "--inclination",
            type=Number(min=0, max=math.pi + 1e-3),
            metavar="RAD",
            help="Sum all modes into h+ as seen at this angle from the orbit's axis.",
        ),
        click.option(
            "--radius",
            type=_Radius(),
            help="The extraction radius in M, inf to extrapolate, or an SXS group such as N3. "
            "Default: the outermost that holds the whole signal.",
        ),
        options.quantity(),
        click.option(
            "--cutoff",
            type=Number(min=1e-6, max=1),
            metavar="MF",
            help="M f below which psi4 is integrated at a fixed frequency. "
            "Default: 3/4 of the starting frequency.",
        ),
        click.option(
            "--junk-end",
            type=FINITE,
            metavar="T",
            help="Drop what comes before this retarded time in M. Default: found from the wave.",
        ),
        click.option(
            "--file-mass",
            *aliases,
            "file_mass",
            type=Number(min=1e-3, max=1e12),
            metavar="SUNS",
            help="The total mass of a file that is timed in seconds.",
        ),
        click.option(
            "--file-distance",
            type=POSITIVE,
            metavar="MPC",
            help="The distance of a file in physical strain, taken as seen face-on.",
        ),
    )


def selected(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords, with --mode and --radius as the analyses take them."""
    mode, radius = keywords["mode"], keywords["radius"]
    return {
        **keywords,
        "mode": mode and tuple(map(int, mode.split(","))),
        "radius": None if radius is None else _radius(radius),
    }
