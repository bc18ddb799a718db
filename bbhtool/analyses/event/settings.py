"""What `reconstruct` and `network` may be asked, and the combinations that make no sense."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Union

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.methods import METHODS, SEARCHING
from bbhtool.settings import kinds, shared
from bbhtool.settings.base import Given, Option, option
from bbhtool.settings.kinds import FINITE, FLAG, Kind, choice, integer, number
from bbhtool.settings.shared import (
    IntervalField,
    NamesField,
    PathField,
    PathsField,
    ReadingOptions,
    Strains,
)

if TYPE_CHECKING:
    from bbhtool.models.linear.gaussian import GaussianPrior
    from bbhtool.series import Strain

SignalsField = Given[Strains | None, str | tuple["Strain", ...] | None]
PriorField = Given[Union["GaussianPrior", AnyPath, None], Union["GaussianPrior", str, None]]

METHOD = Option(choice(*METHODS), "The prior on the waveform.", default="auto")


class MethodOptions(ReadingOptions):
    """The prior, and what to write. An option added here reaches both commands and `batch`."""

    detector: NamesField = option(
        kinds.DETECTOR, "Use only this detector, where the files or the event hold more.", many=True
    )
    method: Given[str | None, str] = METHOD(
        kind=choice(*(name for name in METHODS if name != "gursel-tinto"))
    )
    mass: float | None = shared.MASS()
    wavelet: str | None = option(
        Kind(str.lower, "NAME"), "The PyWavelets basis of projection and gaussian. Default: sym8."
    )
    inspiral: SignalsField = option(
        kinds.SIGNALS, "For gaussian: strain of a measured inspiral, which the merger joins onto."
    )
    prior: PriorField = option(kinds.PRIOR, "For gaussian: a prior from `survey --prior`.")
    remnant: PathField = option(
        kinds.FILE,
        "For gaussian: the report of `match --ringdown`, whose remnant ends the merger's track.",
    )
    calibration: PathsField = option(
        kinds.FILE,
        "An LVK envelope of calibration uncertainty. Repeatable. Default: none.",
        many=True,
        metavar="[H1:]FILE",
    )
    calibration_error: IntervalField = option(
        number(0, 50),
        "A flat one-sigma calibration uncertainty, for detectors with no --calibration.",
        count=2,
        metavar="PERCENT DEGREES",
    )
    clean: bool = option(
        FLAG, "Also write each detector's strain near --time less its glitches, as GWF and HDF5."
    )
    truth: SignalsField = option(
        kinds.SIGNALS, "The true signal from `inject`, to report the overlap with."
    )
    draws: int | None = option(
        integer(20, 5000),
        "Posterior draws, from which the 90% bands come. Default: 200, of which fewer "
        "are written where the series is long.",
    )
    format: NamesField = shared.FORMAT(
        help="Write the strain in this form too, besides waveforms.hdf5. Repeatable."
    )
    seed: int = shared.SEED()

    @classmethod
    def implied(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        gaussian = keywords.keys() & {"prior", "remnant"} and "method" not in keywords
        return {"method": "gaussian"} if gaussian else {}


class NetworkOptions(MethodOptions):
    """What only several detectors can use. An option added here reaches `network` and `batch`."""

    method: Given[str | None, str] = METHOD()
    ra: float | None = option(FINITE, "Right ascension, if the source's is known.", metavar="RAD")
    dec: float | None = option(FINITE, "Its declination.", metavar="RAD")
    psi: float | None = option(FINITE, "The angle that defines h+. Default: 0.", metavar="RAD")
    csd: PathsField = option(
        kinds.FILE,
        "The cross-spectrum of two co-located detectors: columns of frequency, real and "
        "imaginary part. Default: estimated from the data.",
        many=True,
        metavar="H1H2:FILE",
    )
    slides: int = option(
        integer(0, 10_000),
        "Repeat the search N times with the detectors shifted in time, to see how often noise "
        "does as well.",
        default=0,
    )


class ReconstructSettings(MethodOptions, shared.StrainSettings):
    """What waveform did this one detector see?"""

    @property
    def own_prior(self) -> "GaussianPrior | None":
        return None if isinstance(self.prior, str) else self.prior

    @property
    def has_fixed_extent(self) -> bool:
        """Whether the method fits everything in a window and band, and searches for neither."""
        return self.method not in SEARCHING and not isinstance(self.prior, str)

    def validate(self) -> None:
        options = {"--inspiral": self.inspiral, "--remnant": self.remnant, "--prior": self.prior}
        given = [name for name, value in options.items() if value]
        if given and self.method != "gaussian":
            raise InputError(f"{given[0]} belongs to a Gaussian prior. Add --method gaussian.")
        if self.prior and len(given) > 1:
            raise InputError(f"{given[0]} and --prior are different priors. Give one of them.")
        if self.method == "gaussian" and not (self.mass or self.remnant or self.prior):
            raise InputError(
                "--method gaussian needs a prior. Give --mass or --remnant for the track of a "
                "merger, or --prior FILE from `bbhtool survey`."
            )
        if (self.calibration or self.calibration_error) and self.method not in SEARCHING:
            raise InputError(
                f"--method {self.method} takes the calibration as exact. Use auto, chirp or burst."
            )
        if self.wavelet and (self.prior or self.method not in ("projection", "gaussian")):
            raise InputError(
                "--wavelet chooses the basis of --method projection, or of gaussian with --mass. "
                "Leave it out, or use one of those."
            )


class NetworkSettings(NetworkOptions, ReconstructSettings):
    """What are h+ and hx, and where did they come from?"""

    def validate(self) -> None:
        if self.slides and self.method not in SEARCHING:
            raise InputError(
                f"--slides repeats a search, and --method {self.method} makes none. "
                "Use auto, chirp or burst."
            )
        super().validate()
        if (self.ra is None) != (self.dec is None) or (self.psi is not None and self.ra is None):
            raise InputError(
                "A direction needs both --ra and --dec, in radians. --psi is optional."
            )
        for name, limit in (("ra", math.tau), ("dec", math.pi / 2), ("psi", math.tau)):
            if abs(angle := getattr(self, name) or 0) > limit + 1e-4:
                raise InputError(
                    f"--{name} {angle:g} lies outside ±{limit:.4f}. Angles are in radians: "
                    f"{angle:g} degrees would be {math.radians(angle):.4f}."
                )
