"""The options that commands share, each defined once.

Each is a function that returns a decorator. Keywords change it for one command:
`@options.mass(multiple=True)`, `@options.psd(help="...")`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from bbhtool.cli.values import FINITE, POSITIVE, SOURCE, TIME, Number

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

METHODS = ("auto", "chirp", "burst", "gaussian", "projection", "bandpass")


def _rising(
    ctx: click.Context, param: click.Parameter, pair: tuple[float, float] | None
) -> tuple[float, float] | None:
    if pair and pair[0] >= pair[1]:
        raise click.BadParameter(
            f"{pair[0]:g} to {pair[1]:g} is empty. Give the smaller number first."
        )
    return pair


files = partial(click.argument, "files", nargs=-1, type=SOURCE, metavar="[H1:]FILE...")
time = partial(
    click.option,
    "--time",
    type=TIME,
    help="GPS seconds or an ISO 8601 UTC date, within about 50 ms of the merger.",
)
event = partial(
    click.option,
    "--event",
    metavar="NAME",
    help="Look up an event such as GW150914, and download its strain from GWOSC into a cache.",
)
channel = partial(
    click.option,
    "--channel",
    multiple=True,
    metavar="[H1:]NAME",
    help="The strain channel, where a file holds more than one. Repeatable.",
)
gps_start = partial(
    click.option,
    "--gps-start",
    type=TIME,
    help="The time of the first sample, for a file that does not say.",
)
psd = partial(
    click.option,
    "--psd",
    type=SOURCE,
    multiple=True,
    metavar="[H1:]CURVE",
    help="A PSD file, or one of aligo, aplus, advirgo, kagra, et, ce, lisa, fh98-initial, "
    "fh98-advanced, fh98-lisa. Repeatable. Default: estimated from the strain, or aligo "
    "where there is none.",
)
asd = partial(
    click.option,
    "--asd",
    type=SOURCE,
    multiple=True,
    metavar="[H1:]FILE",
    help="The same, from a file of amplitude spectral density.",
)
method = partial(
    click.option,
    "--method",
    type=click.Choice(METHODS),
    default="auto",
    show_default=True,
    help="The prior on the waveform.",
)
window = partial(
    click.option,
    "--window",
    type=FINITE,
    nargs=2,
    callback=_rising,
    metavar="START END",
    help="Seconds relative to --time in which the signal lies.",
)
band = partial(
    click.option,
    "--band",
    type=Number(min=0),
    nargs=2,
    callback=_rising,
    metavar="LOW HIGH",
    help="The frequencies to use, in Hz.",
)
mass = partial(
    click.option,
    "--mass",
    type=POSITIVE,
    metavar="SUNS",
    help="Redshifted total mass. With strain it sets the default window and band.",
)
quantity = partial(
    click.option,
    "--quantity",
    type=click.Choice(["strain", "psi4"]),
    help="What a simulation's file holds, where it does not say.",
)
seed = partial(
    click.option,
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    metavar="N",
    help="The same seed gives the same numbers.",
)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, listed by --help in this order."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def strain() -> Decorator:
    """What every command that reads strain takes, apart from --mass."""
    return together(
        files(), time(), event(), channel(), gps_start(), psd(), asd(), window(), band()
    )
