"""What `match` may be asked."""

from bbhtool.errors import InputError
from bbhtool.methods import SEARCHING
from bbhtool.settings import shared
from bbhtool.settings.base import option
from bbhtool.settings.kinds import FILE, FLAG, choice, number


class MatchSettings(shared.SimulationOptions, shared.StrainSettings):
    """Does this simulation fit the data, and with which mass?

    Filters the strain with each template over mass, time and phase, and ranks them.
    """

    template: shared.PathsField = option(
        FILE, "A simulation's file or folder. Repeatable.", many=True, metavar="WAVEFORM"
    )
    mass: float | None = shared.MASS(
        help="Try only masses within a factor of two of this redshifted total, in solar masses."
    )
    ringdown: bool = option(
        FLAG, "Measure the final mass and spin from the ringdown. Needs no template."
    )
    after: float | None = option(
        number(0),
        "How long after the peak the ringdown's fit starts. Default: 10 M (3.4 ms at 70 solar "
        "masses), and later for a loud signal.",
        metavar="SECONDS",
    )
    method: str = option(
        choice(*SEARCHING),
        "The prior of the template-free reconstruction that the fit is compared with.",
        default="auto",
    )
    seed: int = shared.SEED()

    def validate(self) -> None:
        if not self.template and not self.ringdown:
            raise InputError("Give a simulation with --template FILE, or ask for --ringdown.")
        if self.after is not None and not self.ringdown:
            raise InputError("--after sets where the ringdown's fit starts. Add --ringdown.")
