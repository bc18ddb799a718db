"""What a binary radiates at each frequency, in the paper's model and in a modern one.

Everything here is in units of the redshifted total mass, with G = c = 1. At luminosity
distance D, the mean over all angles is ρ² = 2/(5π²D²) ∫ (dE/df) / (f² S) df.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import lal
import lalsimulation
import numpy as np

from bbhtool.errors import InputError
from bbhtool.injection.binary import MODEL_MASS, Binary, explained_failure
from bbhtool.series import Array, Interval
from bbhtool.simulations.kerr import SPINS, mode_frequency
from bbhtool.units import MEGAPARSEC

_SLOW = 1e-6  # below this frequency the leading order is good to 0.1%
_TOP = 0.29  # where the waveform model ends, far above the ringdown
_APPROXIMANT = "IMRPhenomXAS"


@dataclass(frozen=True)
class Emission:
    """A source's spectrum, cut into inspiral, merger and ringdown."""

    spectrum: Callable[[Array], Array]  # dE/df
    time_left: Callable[[Array], Array]  # from an inspiral frequency to the end of the inspiral
    band: Interval  # of the merger: the inspiral lies below it and the ringdown above
    window: Interval  # of the merger, from the peak of the wave
    highest: float  # where `spectrum` ends
    ringdown_frequency: float
    line_energy: float  # radiated at exactly `ringdown_frequency`, beside `spectrum`
    final_spin: float

    @property
    def bins(self) -> float:
        """N = 2 T Δf."""
        return 2 * (self.window[1] - self.window[0]) * (self.band[1] - self.band[0])


def paper_emission(binary: Binary) -> Emission:
    """A leading-order inspiral, a flat merger of 25 bins, and a ringdown for spin 0.98.

    Simulations have since shown that equal holes radiate about 5% of their mass in all, not 13%
    in merger and ringdown, and ring near 0.088/M. That is why this is not the default.
    """
    merge, ring = 0.02, 0.13
    efficiency = (4 * binary.eta) ** 2

    def spectrum(frequencies: Array) -> Array:
        merger = 0.1 * efficiency / (ring - merge)
        return np.where(frequencies <= merge, _leading_spectrum(binary, frequencies), merger)

    return Emission(
        spectrum,
        lambda frequencies: _leading_time(binary, frequencies) - _leading_time(binary, merge),
        band=(merge, ring),
        window=(-25 / (2 * (ring - merge)), 0.0),
        highest=ring,
        ringdown_frequency=ring,
        line_energy=0.03 * efficiency,
        final_spin=0.98,
    )


def imr_emission(binary: Binary) -> Emission:
    """The (2,2) mode of IMRPhenomXAS, for spins along the orbital angular momentum.

    The merger runs from the circular orbit of least energy to the lower half-power point of the
    ringdown's line. Its window is widened at each end by 1/Δf, for which a band-pass rings.
    """
    binary = replace(binary, mass=MODEL_MASS, approximant=_APPROXIMANT)
    remnant = (binary.eta, binary.spin1[2], binary.spin2[2])
    nodes = np.union1d(np.geomspace(_SLOW, _TOP, 500), np.linspace(0.02, _TOP, 500))
    with explained_failure(binary):
        energy, before_peak = _energy_and_time(binary, nodes)
        merge = lalsimulation.SimIMRPhenomXfMECO(*remnant)
        final_mass = lalsimulation.SimIMRPhenomXFinalMass2017(*remnant)
        final_spin = lalsimulation.SimIMRPhenomXFinalSpin2017(*remnant)
    if not SPINS[0] <= final_spin <= SPINS[1]:
        raise InputError(
            f"This binary leaves a hole of spin {final_spin:.3f}, and its ringdown is known here "
            f"from {SPINS[0]} to {SPINS[1]}. Give a smaller --spin or a --mass-ratio nearer 1."
        )
    ringing = complex(mode_frequency(final_spin)) / (2 * np.pi * final_mass)
    band = (merge, ringing.real - ringing.imag)
    start, end = -np.interp(band, nodes, before_peak)
    margin = 1 / (band[1] - band[0])

    def corrected(leading: Callable[[Binary, Array], Array], exact: Array, at: Array) -> Array:
        return leading(binary, at) * np.interp(at, nodes, exact / leading(binary, nodes))

    return Emission(
        lambda frequencies: corrected(_leading_spectrum, energy, frequencies),
        lambda frequencies: corrected(_leading_time, before_peak + start, frequencies),
        band=band,
        window=(start - margin, max(end, 0) + margin),
        highest=_TOP,
        ringdown_frequency=ringing.real,
        line_energy=0.0,
        final_spin=final_spin,
    )


MODELS = {"imr": imr_emission, "fh98": paper_emission}


def _leading_spectrum(binary: Binary, frequencies: Array) -> Array:
    return np.pi ** (2 / 3) * binary.eta / 3 * frequencies ** (-1 / 3)


def _leading_time(binary: Binary, frequencies: Array | float) -> Array:
    return np.asarray(binary.time_left(frequencies / binary.seconds) / binary.seconds)


def _energy_and_time(binary: Binary, frequencies: Array) -> tuple[Array, Array]:
    """dE/df from the face-on amplitude, and the time before the peak from the phase's slope."""

    def plus(at: Array) -> Array:
        hertz = lal.CreateREAL8Vector(len(at))
        hertz.data = at / binary.seconds
        *holes, distance = binary.model_parameters()
        wave, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
            *(0.0, *holes, 0.01 / binary.seconds, distance, 0.0, lal.CreateDict()),
            lalsimulation.GetApproximantFromString(binary.approximant),
            hertz,
        )
        return wave.data.data * binary.distance * MEGAPARSEC / binary.seconds**2

    step = np.minimum(0.01 / _leading_time(binary, frequencies), 1e-5)  # turns the phase a little
    here, beside = plus(frequencies), plus(frequencies + step)
    energy = 8 * np.pi**2 / 5 * (frequencies * abs(here)) ** 2
    return energy, np.angle(beside / here) / (2 * np.pi * step)
