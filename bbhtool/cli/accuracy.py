"""`bbhtool accuracy`."""

import re
from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import options, simulation_options, values
from bbhtool.cli.command import AnalysisCommand, Invocation

_NUMBERS = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?(,[-+]?[\d.]+([eE][-+]?\d+)?)*,?")


class _Command(AnalysisCommand):
    """Click has no option with any number of values, so each value gets its own flag."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words: list[str] = []
        listing = False
        for word in args:
            flag, equals, value = word.partition("=")
            if flag == "--resolutions":
                words.append(flag)
                listing, word = True, value
                if not equals:
                    continue
            listing = listing and bool(_NUMBERS.fullmatch(word))
            if not listing:
                words.append(word)
                continue
            for number in filter(None, word.split(",")):
                words += [number] if words[-1] == "--resolutions" else ["--resolutions", number]
        return super().parse_args(ctx, words)


@click.command(
    "accuracy",
    cls=_Command,
    output="optional",
    examples=["bbhtool accuracy Lev1 Lev2 Lev3 --resolutions 2.4 2 1.6 --snr 50 --check"],
)
@click.argument("runs", nargs=-1, type=values.SOURCE, metavar="COARSE FINE [FINER]...")
@options.mass(
    multiple=True,
    help="Redshifted total mass. Repeatable. Default: a sweep over the masses for which the "
    "runs fill the band.",
)
@options.psd(metavar="CURVE", help="A PSD file or a named curve. Default: aligo.")
@options.asd(metavar="FILE")
@options.band(help="The frequencies to use, in Hz. Default: all that the noise curve covers.")
@click.option(
    "--snr",
    type=values.Number(min=1e-3, max=1e9),
    help="Pass only if the error stays below the noise at this SNR. Biases and bits are given "
    "for it, or for 10.",
)
@click.option(
    "--resolutions",
    type=values.POSITIVE,
    multiple=True,
    metavar="X Y Z...",
    help="The grid spacing or number of points of each run, to measure the convergence.",
)
@click.option("--no-align", is_flag=True, help="Do not align the runs in time and phase.")
@click.option("--check", is_flag=True, help="Exit with status 1 unless the last pair passes.")
@simulation_options.reading()
def command(call: Invocation, no_align: bool, **rest: Any) -> Outcome:
    """Is my simulation accurate enough for data analysis?

    Compares each run with the next finer one, as a detector would hear the difference.
    A run is a file, or a folder of restart pieces.
    """
    from bbhtool.analyses.accuracy import accuracy

    return accuracy(align=not no_align, progress=call.progress, **simulation_options.selected(rest))
