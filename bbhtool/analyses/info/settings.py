"""What `info` may be asked."""

from dataclasses import KW_ONLY

from bbhtool.settings import shared
from bbhtool.settings.base import option
from bbhtool.settings.kinds import POSITIVE, number


class InfoSettings(shared.StrainSettings, kw_only=False):
    """How many bits does a merger carry, and how many do templates lose?

    Give --snr and --bins, or strain files and --time, or the report.json of an earlier run.
    """

    snr: float | None = option(POSITIVE, "The merger's matched-filter SNR.", metavar="RHO", rank=-1)
    bins: float | None = option(
        POSITIVE,
        "The independent numbers that the signal fills: twice its duration times its bandwidth.",
        metavar="N",
        rank=-1,
    )
    _: KW_ONLY
    params: float | None = option(
        number(1),
        "The source's parameters that shape the waveform. Default: 10.",
        metavar="P",
        rank=-1,
    )
    delta: float | None = option(number(0), "The templates' error Δ.", metavar="D", rank=-1)
    grid_mismatch: float | None = option(
        number(0, 1), "One minus the minimal match of the grid of templates.", metavar="E", rank=-1
    )
    strain: shared.StrainField = shared.STRAIN(help="Strain to measure, or an earlier report.")
    time: shared.TimeField = shared.TIME()
    mass: float | None = shared.MASS()
