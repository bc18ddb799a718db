"""What `inject` may be asked."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

from bbhtool.errors import InputError
from bbhtool.settings import shared
from bbhtool.settings.base import Given, Option, Settings, option
from bbhtool.settings.kinds import FILE, FINITE, FLAG, POSITIVE, TEXT, choice, number

SpinField = Given[Sequence[float] | None, tuple[float, float, float] | None]

ANGLE = Option(FINITE, metavar="RAD")
FREQUENCY = Option(POSITIVE, metavar="HZ")
SPIN = Option(FINITE, count=3, metavar="X Y Z")

_ORBIT = {"mass", "distance", "inclination", "phase"}
_SPINS = {"spin", "spin1", "spin2", "reference_frequency"}
# The words for each kind of signal, and the options that it uses.
_KINDS = {
    "binary": ("a binary", {"snr", "mass_ratio", "approximant", "low_frequency", *_SPINS, *_ORBIT}),
    "sine-gaussian": ("a sine-Gaussian", {"snr", "frequency", "quality", "ellipticity", "phase"}),
    "simulation": ("a simulation", {"snr", "waveform", "quantity", *_ORBIT}),
    "table": (
        "a --waveform without --mass, which is read as seconds and strain",
        {"snr", "waveform"},
    ),
    "none": ("--signal none", set()),
}


class SimulatedOptions(Settings):
    """The noise to simulate where no strain is given."""

    detector: shared.NamesField = option(
        TEXT,
        "A detector to simulate, or LISA. Repeatable. Default: H1 and L1.",
        many=True,
        metavar="IFO",
    )
    duration: float | None = option(
        POSITIVE, "Default: 32, or three days for LISA.", metavar="SECONDS"
    )
    rate: float | None = FREQUENCY(help="Default: 4096, or 0.1 for LISA.")
    correlation: float | None = option(
        number(-1, 1, strict=True), "Of the noise of detectors at one site, such as H1 and H2."
    )
    no_noise: bool = option(FLAG, "Write the signal and any glitch alone.")


class SignalOptions(Settings):
    signal: str | None = option(
        choice("binary", "sine-gaussian", "none"),
        "What to inject. Default: a binary, or the --waveform.",
    )
    waveform: shared.PathField = option(
        FILE, "A simulation, scaled to --mass. Without --mass: columns of seconds, h+ and hx."
    )
    quantity: str | None = shared.QUANTITY()
    snr: float | None = option(POSITIVE, "The network's matched-filter SNR. Default: 20.")
    distance: float | None = option(
        POSITIVE, "Luminosity distance, in place of --snr.", metavar="MPC"
    )
    mass: float | None = shared.MASS(
        help="Redshifted total mass, in solar masses. Default: 70, or 1e6 for LISA."
    )
    mass_ratio: float | None = option(
        POSITIVE, "Of either hole to the other. Default: 1.", metavar="Q"
    )
    spin: float | None = option(number(-1, 1), "Of both holes, along the orbit's axis.")
    spin1: SpinField = SPIN(help="Of the heavier hole, with z along the orbit's axis.")
    spin2: SpinField = SPIN(help="Of the lighter hole.")
    inclination: float | None = ANGLE(help="Default: 0, face-on.")
    phase: float | None = ANGLE(help="Of the orbit, or of a sine-Gaussian. Default: 0.")
    approximant: str | None = option(TEXT, "LAL's model. Default: IMRPhenomTPHM.")
    low_frequency: float | None = FREQUENCY(help="Where a binary starts. Default: below the band.")
    reference_frequency: float | None = FREQUENCY(
        help="Where the spins and phase hold. Default: M f = 0.01."
    )
    frequency: float | None = FREQUENCY(help="Of a sine-Gaussian. Default: 100.")
    quality: float | None = option(POSITIVE, "Of a sine-Gaussian. Default: 9.", metavar="Q")
    ellipticity: float | None = option(
        number(-1, 1), "Of a sine-Gaussian: 0 is linear polarization. Default: 1, circular."
    )

    @property
    def kind(self) -> str:
        if self.signal is None and self.waveform:
            return "table" if self.mass is None else "simulation"
        return self.signal or "binary"

    def given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


class GlitchOptions(Settings):
    glitch: str | None = option(choice("blip", "sine-gaussian"), "Add a glitch to one detector.")
    glitch_detector: str | None = option(TEXT, "Default: the first.", metavar="IFO")
    glitch_offset: float | None = option(FINITE, "From --time. Default: 0.", metavar="SECONDS")
    glitch_snr: float | None = option(POSITIVE, "Default: 30.")
    glitch_frequency: float | None = FREQUENCY(help="Default: 100, or 0.003 for LISA.")


class InjectSettings(
    GlitchOptions, SignalOptions, SimulatedOptions, shared.NoiseOptions, kw_only=False
):
    """Give me data with a known signal in it.

    Adds the signal to strain files, or to simulated noise where none is given. Writes one file
    for each detector, and truth.hdf5 for the --truth of an analysis.
    """

    strain: shared.StrainField = shared.STRAIN(metavar="[[H1:]FILE]...", rank=-1)
    time: shared.TimeField = shared.TIME(
        help="When the signal peaks at the Earth's centre. Default: mid-data.", rank=-1
    )
    _: KW_ONLY
    gps_start: shared.TimeField = shared.GPS_START(
        help="The time of the first sample. Default: centres the data on --time.", rank=-1
    )
    channel: shared.NamesField = shared.CHANNEL(rank=-1)
    band: shared.IntervalField = shared.BAND(
        help="The frequencies over which SNRs are counted. Default: all."
    )
    ra: float | None = ANGLE(help="Right ascension. Default: straight above the first detector.")
    dec: float | None = ANGLE(kind=number(-math.pi / 2, math.pi / 2), help="Declination.")
    psi: float = ANGLE(help="Polarization angle.", default=0.0)
    format: shared.NamesField = shared.FORMAT(
        help="Of the strain files. Repeatable. Default: hdf5.", default=("hdf5",)
    )
    seed: int = shared.SEED()

    def validate(self) -> None:
        words, used = _KINDS[self.kind]
        for key, each in self.changed(SignalOptions).items():
            if key not in {"signal", *used}:
                raise InputError(f"{each.flag} does not apply to {words}. Leave it out.")
        if self.snr is not None and self.distance is not None:
            raise InputError("--snr and --distance both set the signal's strength. Give only one.")
        if self.spin is not None and (self.spin1 or self.spin2):
            raise InputError("--spin sets both spins. Give either it, or --spin1 and --spin2.")
        if self.glitch is None and self.changed(GlitchOptions):
            raise InputError(
                "The --glitch-... options need --glitch blip or --glitch sine-gaussian."
            )
        if self.channel and not self.strain:
            raise InputError("--channel picks from strain files, and none was given. Leave it out.")
        for key, each in self.changed(SimulatedOptions).items():
            if self.strain and getattr(self, key):
                raise InputError(
                    f"{each.flag} describes simulated data, and files were given. "
                    "Leave out one or the other."
                )
