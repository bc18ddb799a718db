"""`bbhtool visibility`."""

from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import options
from bbhtool.cli.command import Invocation, analysis
from bbhtool.cli.values import POSITIVE, Number
from bbhtool.errors import InputError

_OF_STRAIN = ("files", "time", "event", "channel", "gps_start", "window")
_FORECAST_DEFAULTS = {
    "distance": None,
    "redshift": None,
    "mass_ratio": 1.0,
    "spin": 0.0,
    "model": "imr",
    "orientation": "average",
    "sky_averaged": False,
    "mission_years": None,
}


@analysis(
    "visibility",
    examples=[
        "bbhtool visibility --mass 1e5 --mass 1e6 --redshift 3 --psd lisa -o forecast",
        "bbhtool visibility H1.hdf5 L1.hdf5 --time 1126259462.42 --window -0.12 0.03 --band 35 300",
    ],
)
@options.strain()
@options.mass(
    multiple=True,
    help="Redshifted total mass; repeatable in a forecast. With strain it sets the default "
    "window and band.",
)
@click.option("--distance", type=POSITIVE, metavar="MPC", help="Luminosity distance.")
@click.option(
    "--redshift", type=POSITIVE, metavar="Z", help="In place of --distance (Planck 2018)."
)
@click.option(
    "--mass-ratio",
    type=POSITIVE,
    default=_FORECAST_DEFAULTS["mass_ratio"],
    metavar="Q",
    help="Of either hole to the other. Default: 1.",
)
@click.option(
    "--spin",
    type=Number(min=-1, max=1),
    default=_FORECAST_DEFAULTS["spin"],
    help="Of both holes, along the orbit's axis. Default: 0.",
)
@click.option(
    "--model",
    type=click.Choice(["imr", "fh98"]),
    default=_FORECAST_DEFAULTS["model"],
    show_default=True,
    help="A modern waveform, or the paper's model.",
)
@click.option(
    "--orientation",
    type=click.Choice(["average", "optimal"]),
    default=_FORECAST_DEFAULTS["orientation"],
    show_default=True,
    help="The rms over all angles, or face-on and overhead.",
)
@click.option(
    "--sky-averaged",
    is_flag=True,
    help="The noise file is already averaged over the sky, as LISA's usually are.",
)
@click.option(
    "--mission-years",
    type=POSITIVE,
    metavar="YEARS",
    help="The longest inspiral that is watched. Default: 4 for lisa and fh98-lisa.",
)
def command(call: Invocation, mass: tuple[float, ...], **given: Any) -> Outcome:
    """Would such a merger stand out of the noise? Does this one?

    With --mass and --distance, forecasts the SNR of the inspiral, merger and ringdown. With strain
    files and --time, measures the band-pass SNR in each detector. A merger is visible where its
    band-pass SNR is 1 or more.
    """
    if not given["files"] and not given["event"]:
        for name in _OF_STRAIN:
            if given.pop(name) not in (None, ()):
                raise InputError(f"{_flag(name)} needs strain files. Give them, or leave it out.")
        from bbhtool.analyses.forecast import forecast_visibility

        return forecast_visibility(mass, **given)

    for name, default in _FORECAST_DEFAULTS.items():
        if given.pop(name) != default:
            raise InputError(f"{_flag(name)} is for a forecast. Leave out either it or the strain.")
    if len(mass) > 1:
        raise InputError("With strain, --mass sets the window and band. Give it only once.")
    from bbhtool.analyses.visibility import measure_visibility

    return measure_visibility(mass=mass[0] if mass else None, progress=call.progress, **given)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
