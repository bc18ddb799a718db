"""Binary black holes, with waveforms from lalsimulation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.checks import require_positive
from bbhtool.errors import InputError
from bbhtool.injection.sources import MOST_SAMPLES, Polarizations, oversampled
from bbhtool.units import SOLAR_MASS

Spin = tuple[float, float, float]

MODEL_MASS = 50.0
"""LAL is always asked for this many M☉, and its answer rescaled: vacuum gravity has no scale."""

_REFERENCE = 0.01  # M f: late in the inspiral, where spins and phase are given by default
_HIGHEST = 0.3  # M f: above the ringdown of every mode that matters


@dataclass(frozen=True)
class Binary:
    """A binary in LAL's conventions. The first hole is the heavier."""

    mass: float  # redshifted total, in solar masses
    mass_ratio: float = 1.0  # of either hole to the other
    spin1: Spin = (0.0, 0.0, 0.0)  # dimensionless; z is along the orbital angular momentum
    spin2: Spin = (0.0, 0.0, 0.0)
    distance: float = 1000.0  # luminosity distance, Mpc
    inclination: float = 0.0
    phase: float = 0.0
    approximant: str = "IMRPhenomTPHM"  # precession and higher modes, in the time domain
    low_frequency: float | None = None  # Hz; by default the inspiral fills the data
    reference_frequency: float | None = None  # Hz, at which the spins and phase hold

    def __post_init__(self) -> None:
        require_positive("--mass", self.mass)
        require_positive("--mass-ratio", self.mass_ratio)
        require_positive("--distance", self.distance)
        for spin in (self.spin1, self.spin2):
            if not np.linalg.norm(spin) <= 1:
                raise InputError(
                    f"A spin of magnitude {np.linalg.norm(spin):g} is past a black hole's limit. "
                    "Give a dimensionless spin between -1 and 1."
                )

    @property
    def eta(self) -> float:
        """The symmetric mass ratio."""
        return self.mass_ratio / (1 + self.mass_ratio) ** 2

    @property
    def seconds(self) -> float:
        """The total mass as a time."""
        return self.mass * SOLAR_MASS

    def time_left(self, frequency: Any) -> Any:
        """Seconds from a wave frequency, or an array of them, to the merger, at leading order."""
        return 5 * self.seconds / (256 * self.eta) * (np.pi * self.seconds * frequency) ** (-8 / 3)

    def frequency_at(self, time_left: float) -> float:
        """The inverse of `time_left`."""
        return (self.time_left(1.0) / time_left) ** (3 / 8)

    def model_parameters(self) -> tuple[float, ...]:
        """The masses (kg), spins and distance (m) that LAL takes, scaled to `MODEL_MASS`."""
        lighter = min(self.mass_ratio, 1 / self.mass_ratio)
        heavy = MODEL_MASS * lal.MSUN_SI / (1 + lighter)
        distance = self.distance * 1e6 * lal.PC_SI * MODEL_MASS / self.mass
        return heavy, lighter * heavy, *self.spin1, *self.spin2, distance

    def polarizations(self, rate: float, lead: float) -> Polarizations:
        """The wave, tapered on over a few cycles at `low_frequency` or at the start of the data."""
        rate = oversampled(rate, _HIGHEST / self.seconds)
        reference = self.reference_frequency or _REFERENCE / self.seconds
        # The margin leaves room for the taper, and for the error of the leading order.
        lowest = 0.85 * max(self.low_frequency or 0, self.frequency_at(lead))
        lowest = min(lowest, reference, _REFERENCE / self.seconds)
        if lead < 10 * self.seconds:
            raise InputError(
                f"The merger of {self.mass:g} M☉ lasts about {100 * self.seconds:.3g} s, and "
                f"begins outside the data, which starts {lead:.3g} s before its peak. "
                "Lower --mass, or use longer data."
            )
        if self.time_left(lowest) * rate > MOST_SAMPLES:
            raise InputError(
                f"From {lowest:.3g} Hz, a binary of {self.mass:g} M☉ needs over the limit of "
                f"{MOST_SAMPLES:,} samples. Raise --mass or --low-frequency, or use shorter data."
            )

        stretch = self.mass / MODEL_MASS
        with explained_failure(self):
            plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
                *self.model_parameters(),
                *(self.inclination, self.phase, 0.0, 0.0, 0.0),
                *(1 / (rate * stretch), lowest * stretch, reference * stretch),
                lal.CreateDict(),
                lalsimulation.GetApproximantFromString(self.approximant),
            )
        values = np.array([plus.data.data, cross.data.data])
        if not np.isfinite(values).all():
            raise InputError(f"{self.approximant} gives NaNs for this binary. Try another model.")
        # LAL's models put time zero at the peak, or within a few M of it.
        times = float(plus.epoch) * stretch + np.arange(values.shape[1]) / rate
        first = max(times[0], -lead)
        taper = smooth_step((times - first) / min(4 / self.frequency_at(-first), -first / 4))
        kept = times >= first
        return Polarizations(times[kept][0], rate, (values * taper)[:, kept])


@contextmanager
def explained_failure(binary: Binary) -> Iterator[None]:
    """Replace LAL's own printing and bare errors by one message."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    except RuntimeError as error:
        raise InputError(
            f"lalsimulation cannot make {binary.approximant} with mass ratio "
            f"{binary.mass_ratio:g} and spins {binary.spin1}, {binary.spin2} ({error}). "
            "Check the model's name, and that it covers these values."
        ) from error
    finally:
        lal.ClobberDebugLevel(level)
