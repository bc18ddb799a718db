"""What `visibility` may be asked."""

from dataclasses import KW_ONLY

from bbhtool.errors import InputError
from bbhtool.settings import shared
from bbhtool.settings.base import Option, Settings, option
from bbhtool.settings.kinds import FLAG, POSITIVE, choice, number
from bbhtool.settings.shared import NoiseOptions, NumbersField, StrainSettings

MASSES = Option(
    POSITIVE,
    "Redshifted total mass, in solar masses; repeatable in a forecast. With strain it sets the "
    "default window and band.",
    many=True,
    metavar="MSUN",
    rank=-1,
)


class ForecastOptions(Settings):
    distance: float | None = option(POSITIVE, "Luminosity distance.", metavar="MPC")
    redshift: float | None = option(POSITIVE, "In place of --distance (Planck 2018).", metavar="Z")
    mass_ratio: float = option(POSITIVE, "Of either hole to the other.", default=1.0, metavar="Q")
    spin: float = option(
        number(-1, 1), "Of both holes, along the orbit's axis. Default: 0.", default=0.0
    )
    model: str = option(
        choice("imr", "fh98"), "A modern waveform, or the paper's model.", default="imr"
    )
    orientation: str = option(
        choice("average", "optimal"),
        "The rms over all angles, or face-on and overhead.",
        default="average",
    )
    sky_averaged: bool = option(
        FLAG, "The noise file is already averaged over the sky, as LISA's usually are."
    )
    mission_years: float | None = option(
        POSITIVE,
        "The longest inspiral that is watched. Default: 4 for lisa and fh98-lisa.",
        metavar="YEARS",
    )


class VisibilitySettings(ForecastOptions, StrainSettings):
    """Would such a merger stand out of the noise? Does this one?

    With --mass and --distance, forecasts the SNR of the inspiral, merger and ringdown. With strain
    files and --time, measures the band-pass SNR in each detector. A merger is visible where its
    band-pass SNR is 1 or more.
    """

    mass: NumbersField = MASSES()

    @property
    def has_strain(self) -> bool:
        return bool(self.strain or self.event)

    def validate(self) -> None:
        if self.has_strain:
            for each in self.changed(ForecastOptions).values():
                raise InputError(
                    f"{each.flag} is for a forecast. Leave out either it or the strain."
                )
            if len(self.mass) > 1:
                raise InputError("With strain, --mass sets the window and band. Give it only once.")
            return
        for key, each in self.changed(StrainSettings).items():
            if key not in NoiseOptions.by_key():
                raise InputError(f"{each.flag} needs strain files. Give them, or leave it out.")
        if not self.mass:
            raise InputError(
                "Give --mass and --distance for a forecast, or strain files and --time."
            )
        if self.spin and self.model == "fh98":
            raise InputError(
                "--model fh98 has no --spin: its remnant always has 0.98. Use --model imr."
            )


class ForecastSettings(VisibilitySettings, kw_only=False):
    """The same, with the mass as the first argument."""

    mass: NumbersField = MASSES()
    _: KW_ONLY
    strain: shared.StrainField = shared.STRAIN()
    time: shared.TimeField = shared.TIME()
