"""What `info` may be asked."""

from dataclasses import KW_ONLY
from functools import partial

from bbhtool.settings import shared
from bbhtool.settings.base import option
from bbhtool.settings.kinds import POSITIVE, number

early = partial(option, rank=-1)


class InfoSettings(shared.StrainSettings, kw_only=False):
    """How many bits does a merger carry, and how many do templates lose?

    Give --snr and --bins, or strain files and --time, or the report.json of an earlier run.
    """

    snr: float | None = early(POSITIVE, "The merger's matched-filter SNR.", metavar="RHO")
    bins: float | None = early(
        POSITIVE,
        "The independent numbers that the signal fills: twice its duration times its bandwidth.",
        metavar="N",
    )
    _: KW_ONLY
    params: float | None = early(
        number(1), "The source's parameters that shape the waveform. Default: 10.", metavar="P"
    )
    delta: float | None = early(number(0), "The templates' error Δ.", metavar="D")
    grid_mismatch: float | None = early(
        number(0, 1), "One minus the minimal match of the grid of templates.", metavar="E"
    )
    strain: shared.StrainField = shared.STRAIN(help="Strain to measure, or an earlier report.")
    time: shared.TimeField = shared.TIME()
    mass: float | None = shared.MASS()
