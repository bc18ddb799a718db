"""The options that `reconstruct` and `network` share."""

import click

from bbhtool.cli import options
from bbhtool.cli.values import SOURCE


def estimation(methods: tuple[str, ...] = options.METHODS) -> options.Decorator:
    """The data, the prior and what to write."""
    return options.together(
        options.strain(),
        click.option(
            "--detector",
            multiple=True,
            metavar="H1",
            help="Use only this detector, where the files or the event hold more.",
        ),
        options.method(type=click.Choice(methods)),
        options.mass(),
        click.option(
            "--wavelet",
            metavar="NAME",
            help="The PyWavelets basis of projection and gaussian. Default: sym8.",
        ),
        click.option(
            "--inspiral",
            type=SOURCE,
            help="For gaussian: strain of a measured inspiral, which the merger joins onto.",
        ),
        click.option("--prior", type=SOURCE, help="For gaussian: a prior from `survey --prior`."),
        click.option(
            "--truth",
            type=SOURCE,
            help="The true signal from `inject`, to report the overlap with.",
        ),
        click.option(
            "--draws",
            type=int,
            metavar="N",
            help="Posterior draws, from which the 90% bands come. Default: 200, of which fewer "
            "are written where the series is long.",
        ),
        click.option(
            "--format",
            type=click.Choice(["hdf5", "gwf", "txt"]),
            multiple=True,
            help="Write the strain in this form too, besides waveforms.hdf5. Repeatable.",
        ),
        options.seed(),
    )
