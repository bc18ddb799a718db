"""What `survey` may be asked."""

from dataclasses import KW_ONLY
from pathlib import Path

from bbhtool.io.files import AnyPath
from bbhtool.settings import shared
from bbhtool.settings.base import Given, option
from bbhtool.settings.kinds import FILE, FLAG, OUTPUT


class SurveySettings(shared.SimulationOptions, kw_only=False):
    """What do these simulations say about mergers in general?

    Measures the duration, band, energy and ringdown of each, in units of its total mass M.
    A simulation is a file, or a folder of restart pieces.
    """

    waveforms: shared.PathsField = option(
        FILE, "The simulations.", many=True, argument=True, metavar="WAVEFORM..."
    )
    _: KW_ONLY
    export: bool = option(
        FLAG, "Write each derived strain as text, into -o DIR.", needs_folder=True
    )
    prior: Given[AnyPath | None, Path | None] = option(
        OUTPUT, "Save what the set teaches, for `--method gaussian --prior FILE`."
    )
    file_mass: float | None = shared.FILE_MASS(aliases=("--mass",))
