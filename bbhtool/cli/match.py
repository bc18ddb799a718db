"""`bbhtool match`."""

from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import options, simulation_options, values
from bbhtool.cli.command import Invocation, analysis


@analysis(
    "match",
    examples=["bbhtool match H1.hdf5 L1.hdf5 --time 1126259462.42 --ringdown --after 0.003"],
)
@options.strain()
@click.option(
    "--template",
    type=values.SOURCE,
    multiple=True,
    metavar="WAVEFORM",
    help="A simulation's file or folder. Repeatable.",
)
@options.mass(help="Try only masses within a factor of two of this redshifted total.")
@click.option(
    "--ringdown",
    is_flag=True,
    help="Measure the final mass and spin from the ringdown. Needs no template.",
)
@click.option(
    "--after",
    type=values.Number(min=0),
    metavar="SECONDS",
    help="How long after the peak the ringdown's fit starts. Default: 10 M (3.4 ms at 70 suns), "
    "and later for a loud signal.",
)
@options.method(
    type=click.Choice(["auto", "chirp", "burst"]),
    help="The prior of the template-free reconstruction that the fit is compared with.",
)
@options.seed()
@simulation_options.reading()
def command(call: Invocation, **rest: Any) -> Outcome:
    """Does this simulation fit the data, and with which mass?

    Filters the strain with each template over mass, time and phase, and ranks them.
    """
    from bbhtool.analyses.match import match

    return match(
        geometry=call.detectors, progress=call.progress, **simulation_options.selected(rest)
    )
