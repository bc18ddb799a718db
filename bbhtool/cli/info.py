"""`bbhtool info`."""

from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import options
from bbhtool.cli.command import Invocation, analysis
from bbhtool.cli.values import POSITIVE, Number
from bbhtool.errors import InputError


@analysis(
    "info",
    examples=["bbhtool info H1.hdf5 L1.hdf5 --time 1126259462.42", "bbhtool info out/report.json"],
)
@click.option("--snr", type=POSITIVE, metavar="RHO", help="The merger's matched-filter SNR.")
@click.option("--bins", type=POSITIVE, metavar="N", help="Twice its duration times its bandwidth.")
@click.option(
    "--params",
    type=Number(min=1),
    metavar="P",
    help="The source's parameters that shape the waveform. Default: 10.",
)
@click.option("--delta", type=Number(min=0), metavar="D", help="The templates' error Δ.")
@click.option(
    "--grid-mismatch",
    type=Number(min=0, max=1),
    metavar="E",
    help="One minus the minimal match of the grid of templates.",
)
@options.strain()
@options.mass()
def command(
    call: Invocation,
    snr: float | None,
    bins: float | None,
    params: float | None,
    delta: float | None,
    grid_mismatch: float | None,
    files: tuple[str, ...],
    **reading: Any,
) -> Outcome:
    """How many bits does a merger carry, and how many do templates lose?

    Give --snr and --bins, or strain files and --time, or the report.json of an earlier run.
    """
    from bbhtool.analyses import info

    report = info.find_report(files[0]) if len(files) == 1 else None
    has_strain = report is None and bool(files or reading["event"])
    if (report or has_strain) and (snr is not None or bins is not None):
        raise InputError("--snr and --bins are measured from the files. Give one or the other.")
    if has_strain:
        signal = info.measured_signal(files, progress=call.progress, **reading)
    else:
        for name in (name for name, value in reading.items() if value not in (None, ())):
            raise InputError(f"--{name.replace('_', '-')} applies only to strain. Leave it out.")
        signal = info.reported_signal(report) if report else info.given_signal(snr, bins)
    return info.count_bits(signal, params=params, delta=delta, grid_mismatch=grid_mismatch)
