"""`bbhtool inject`."""

import math
from dataclasses import fields
from functools import partial
from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import options
from bbhtool.cli.command import Invocation, analysis
from bbhtool.cli.values import FINITE, POSITIVE, SOURCE, Number

positive = partial(click.option, type=POSITIVE)
angle = partial(click.option, type=FINITE, metavar="RAD")
spin_vector = partial(click.option, type=FINITE, nargs=3, metavar="X Y Z")

source_options = options.together(
    click.option(
        "--signal",
        type=click.Choice(["binary", "sine-gaussian", "none"]),
        help="What to inject. Default: a binary, or the --waveform.",
    ),
    click.option(
        "--waveform",
        type=SOURCE,
        help="A simulation, scaled to --mass. Without --mass: columns of seconds, h+ and hx.",
    ),
    options.quantity(),
    positive("--snr", help="The network's matched-filter SNR. Default: 20."),
    positive("--distance", metavar="MPC", help="Luminosity distance, in place of --snr."),
    options.band(help="The frequencies over which SNRs are counted. Default: all."),
    angle("--ra", help="Right ascension. Default: straight above the first detector."),
    angle("--dec", type=Number(min=-math.pi / 2, max=math.pi / 2), help="Declination."),
    angle("--psi", default=0.0, help="Polarization angle."),
    options.mass(help="Redshifted total mass. Default: 70, or 1e6 for LISA."),
    positive("--mass-ratio", metavar="Q", help="Of either hole to the other. Default: 1."),
    click.option(
        "--spin", type=Number(min=-1, max=1), help="Of both holes, along the orbit's axis."
    ),
    spin_vector("--spin1", help="Of the heavier hole, with z along the orbit's axis."),
    spin_vector("--spin2", help="Of the lighter hole."),
    angle("--inclination", help="Default: 0, face-on."),
    angle("--phase", help="Of the orbit, or of a sine-Gaussian. Default: 0."),
    click.option("--approximant", metavar="NAME", help="LAL's model. Default: IMRPhenomTPHM."),
    positive(
        "--low-frequency", metavar="HZ", help="Where a binary starts. Default: below the band."
    ),
    positive(
        "--reference-frequency",
        metavar="HZ",
        help="Where the spins and phase hold. Default: M f = 0.01.",
    ),
    positive("--frequency", metavar="HZ", help="Of a sine-Gaussian. Default: 100."),
    positive("--quality", metavar="Q", help="Of a sine-Gaussian. Default: 9."),
    click.option(
        "--ellipticity",
        type=Number(min=-1, max=1),
        help="Of a sine-Gaussian: 0 is linear polarization. Default: 1, circular.",
    ),
)

data_options = options.together(
    options.files(metavar="[[H1:]FILE]..."),
    options.time(help="When the signal peaks at the Earth's centre. Default: mid-data."),
    click.option(
        "--detector",
        multiple=True,
        metavar="IFO",
        help="A detector to simulate, or LISA. Repeatable. Default: H1 and L1.",
    ),
    options.psd(),
    options.asd(),
    positive("--duration", metavar="SECONDS", help="Default: 32, or three days for LISA."),
    positive("--rate", metavar="HZ", help="Default: 4096, or 0.1 for LISA."),
    options.gps_start(help="The time of the first sample. Default: centres the data on --time."),
    options.channel(),
    click.option(
        "--correlation",
        type=Number(min=-1, max=1, min_open=True, max_open=True),
        help="Of the noise of detectors at one site, such as H1 and H2.",
    ),
    click.option("--no-noise", is_flag=True, help="Write the signal and any glitch alone."),
)

glitch_options = options.together(
    click.option(
        "--glitch",
        type=click.Choice(["blip", "sine-gaussian"]),
        help="Add a glitch to one detector.",
    ),
    click.option("--glitch-detector", metavar="IFO", help="Default: the first."),
    click.option(
        "--glitch-offset", type=FINITE, metavar="SECONDS", help="From --time. Default: 0."
    ),
    positive("--glitch-snr", help="Default: 30."),
    positive("--glitch-frequency", metavar="HZ", help="Default: 100, or 0.003 for LISA."),
)


@analysis(
    "inject",
    output="required",
    examples=[
        "bbhtool inject H1.hdf5 L1.hdf5 --time 1126259470 --signal sine-gaussian --snr 15 -o burst",
        "bbhtool inject --psd lisa --mass 1e6 --snr 1000 -o lisa",
        "bbhtool inject --signal none --glitch blip --glitch-detector L1 -o glitch",
    ],
)
@data_options
@source_options
@glitch_options
@click.option(
    "--format",
    "formats",
    type=click.Choice(["hdf5", "gwf", "txt"]),
    multiple=True,
    default=("hdf5",),
    help="Of the strain files. Repeatable. Default: hdf5.",
)
@options.seed()
def command(call: Invocation, **given: Any) -> Outcome:
    """Give me data with a known signal in it.

    Adds the signal to strain files, or to simulated noise where none is given. Writes one file
    for each detector, and truth.hdf5 for the --truth of an analysis.
    """
    from bbhtool.analyses.inject import GlitchOptions, make_injection
    from bbhtool.analyses.inject_background import DataOptions
    from bbhtool.analyses.inject_source import SignalOptions
    from bbhtool.detectors.described import describe_detectors

    def group(kind: Any) -> Any:
        return kind(**{each.name: given.pop(each.name) for each in fields(kind)})

    data, signal, glitch = group(DataOptions), group(SignalOptions), group(GlitchOptions)
    return make_injection(data, signal, glitch, custom=describe_detectors(call.detectors), **given)
