"""`bbhtool survey`."""

from pathlib import Path
from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import simulation_options, values
from bbhtool.cli.command import Invocation, analysis
from bbhtool.errors import InputError


@analysis("survey", examples=["bbhtool survey run1 run2 run3 --prior prior.h5"])
@click.argument("waveforms", nargs=-1, type=values.SOURCE, metavar="WAVEFORM...")
@click.option("--export", is_flag=True, help="Write each derived strain as text, into -o DIR.")
@click.option(
    "--prior",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Save what the set teaches, for `--method gaussian --prior FILE`.",
)
@simulation_options.reading("--mass")
def command(call: Invocation, **rest: Any) -> Outcome:
    """What do these simulations say about mergers in general?

    Measures the duration, band, energy and ringdown of each, in units of its total mass M.
    A simulation is a file, or a folder of restart pieces.
    """
    if rest["export"] and call.output is None:
        raise InputError("--export writes a file for each simulation. Say where with -o DIR.")
    from bbhtool.analyses.survey import survey

    return survey(progress=call.progress, **simulation_options.selected(rest))
