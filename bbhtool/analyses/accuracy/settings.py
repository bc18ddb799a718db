"""What `accuracy` may be asked."""

from dataclasses import KW_ONLY
from itertools import pairwise

from bbhtool.errors import InputError
from bbhtool.settings import shared
from bbhtool.settings.base import option
from bbhtool.settings.kinds import FILE, FLAG, POSITIVE, number
from bbhtool.settings.shared import CurvesField, NumbersField

MAX_MASSES = 1000


class AccuracySettings(shared.NoiseOptions, shared.SimulationOptions, kw_only=False):
    """Is my simulation accurate enough for data analysis?

    Compares each run with the next finer one, as a detector would hear the difference.
    A run is a file, or a folder of restart pieces.
    """

    runs: shared.PathsField = option(
        FILE, "Coarsest first.", many=True, argument=True, metavar="COARSE FINE [FINER]..."
    )
    _: KW_ONLY
    mass: NumbersField = shared.MASS(
        many=True,
        help="Redshifted total mass, in solar masses. Repeatable. Default: a sweep over the "
        "masses for which the runs fill the band.",
    )
    psd: CurvesField = shared.PSD(
        metavar="CURVE", help="A PSD file or a named curve. Default: aligo."
    )
    asd: CurvesField = shared.ASD(metavar="FILE")
    band: shared.IntervalField = shared.BAND(
        help="The frequencies to use, in Hz. Default: all that the noise curve covers."
    )
    snr: float | None = option(
        number(1e-3, 1e9),
        "Pass only if the error stays below the noise at this SNR. Biases and bits are given "
        "for it, or for 10.",
    )
    resolutions: NumbersField = option(
        POSITIVE,
        "The grid spacing or number of points of each run, to measure the convergence.",
        many=True,
        spread=True,
        metavar="X Y Z...",
    )
    no_align: bool = option(FLAG, "Do not align the runs in time and phase.")
    check: bool = option(FLAG, "Exit with status 1 unless the last pair passes.")

    def validate(self) -> None:
        runs, steps = len(self.runs), self.resolutions
        if runs < 2:
            raise InputError(
                "accuracy compares runs of one binary. Give two or more, coarsest first."
            )
        if len(self.mass) > MAX_MASSES:
            raise InputError(
                f"--mass was given {len(self.mass)} times, and the limit is {MAX_MASSES}."
            )
        if steps and (len(steps) != runs or runs < 3):
            raise InputError(
                f"--resolutions has {len(steps)} values for {runs} runs. "
                "It needs three runs or more, and one value for each."
            )
        if not (all(a < b for a, b in pairwise(steps)) or all(a > b for a, b in pairwise(steps))):
            raise InputError(
                "--resolutions must fall (grid spacings) or rise (numbers of points) from one run "
                "to the next. List the runs from coarsest to finest."
            )
