"""`bbhtool network`."""

from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli.command import Invocation, analysis
from bbhtool.cli.event_options import estimation
from bbhtool.cli.options import METHODS
from bbhtool.cli.values import FINITE, SOURCE


@analysis(
    "network",
    output="event",
    examples=[
        "bbhtool network --event GW150914",
        "bbhtool network H1.hdf5 L1.hdf5 V1.hdf5 --time 1186741861.53 --ra 0.81 --dec -0.81",
    ],
)
@estimation((*METHODS, "gursel-tinto"))
@click.option("--ra", type=FINITE, metavar="RAD", help="Right ascension, if the source's is known.")
@click.option("--dec", type=FINITE, metavar="RAD", help="Its declination.")
@click.option("--psi", type=FINITE, metavar="RAD", help="The angle that defines h+. Default: 0.")
@click.option(
    "--csd",
    type=SOURCE,
    multiple=True,
    metavar="H1H2:FILE",
    help="The cross-spectrum of two co-located detectors: columns of frequency, real and "
    "imaginary part. Default: estimated from the data.",
)
@click.option(
    "--slides",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Repeat the search N times with the detectors shifted in time, to see how often noise "
    "does as well.",
)
def command(call: Invocation, files: tuple[str, ...], time: float | None, **rest: Any) -> Outcome:
    """What are h+ and hx, and where did they come from?"""
    from bbhtool.analyses.event import analyse

    return analyse(
        "network", files, time, progress=call.progress, geometry=call.detectors, **rest
    ).outcome
