"""What `match` may be asked."""

from collections.abc import Collection

from bbhtool.errors import InputError
from bbhtool.methods import SEARCHING
from bbhtool.settings import shared
from bbhtool.settings.base import Settings, option
from bbhtool.settings.kinds import FILE, FLAG, TEXT, choice, integer, number

# What --maximise can free, and the samples' columns for it.
FREEABLE = {
    "time": ("geocent_time",),
    "phase": ("phase",),
    "distance": ("luminosity_distance",),
    "polarization": ("psi",),
    "sky": ("ra", "dec"),
}


class ModelOptions(Settings):
    """The tests of posterior samples. An option added here reaches `match` and `batch`."""

    samples: shared.PathField = option(
        FILE,
        "Test these posterior samples against the data: a file of PESummary, bilby, PyCBC or a "
        "GWTC release, or a table. #LABEL picks an analysis.",
        metavar="FILE[#LABEL]",
    )
    trials: int = option(
        integer(1, 10_000), "Trials in the nearby noise, for the samples' p-values.", default=100
    )
    approximant: str | None = option(TEXT, "The samples' waveform model. Default: the file's.")
    reference_frequency: float | None = option(
        number(1, 2048), "Where the samples' spins hold. Default: the file's, or 20.", metavar="HZ"
    )
    maximise: shared.NamesField = option(
        choice(*FREEABLE), "Fit this to the data in place of the samples'. Repeatable.", many=True
    )
    estimate_psd: bool = option(FLAG, "Estimate the noise even if the samples' file has PSDs.")


class MatchSettings(ModelOptions, shared.SimulationOptions, shared.StrainSettings):
    """Does this simulation, or this published model, fit the data?

    Filters the strain with each --template over mass, time and phase, and ranks them. With
    --samples, compares the best sample with the burst reconstruction and tests what it leaves.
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
    jobs: int | None = option(
        integer(1), "Processes for the trials. Default: one for each core.", aliases=("-j",)
    )

    def refuse_stray(self, asked: Collection[str]) -> None:
        if not self.samples:
            for key in self.changed(ModelOptions).keys() & set(asked):
                raise InputError(f"--{key.replace('_', '-')} has no use without --samples.")

    def validate(self) -> None:
        if not (self.template or self.ringdown or self.samples):
            raise InputError(
                "Give a simulation with --template FILE, or ask for --ringdown, or give posterior "
                "samples with --samples FILE."
            )
        if self.after is not None and not self.ringdown:
            raise InputError("--after sets where the ringdown's fit starts. Add --ringdown.")
