"""Whether a simulation holds strain or psi4, and in which units."""

from dataclasses import dataclass

import numpy as np

from bbhtool.analyses.simulation.choices import Log, Selection
from bbhtool.errors import InputError
from bbhtool.io.simulations.source import SimulationFile
from bbhtool.simulations.conditioning import amplitude_slope
from bbhtool.simulations.harmonics import FACE_ON
from bbhtool.simulations.waveform import TYPICAL_PEAK_FREQUENCY, Waveform
from bbhtool.units import MEGAPARSEC, SOLAR_MASS

PEAK_FREQUENCIES = (0.033, 0.09)
"""M f at the (2,2) strain's peak, for any masses and spins."""

_PSI4_LEAD = 1.4  # psi4 peaks later, at a frequency this much higher
# Values below this are strain at a distance; r h / M and M r psi4 are far larger.
_PHYSICAL = 1e-10
# No merger's M f is above this, so a faster wave is timed in seconds.
_FASTEST = 1.0
# The amplitude grows as f to the power 2/3 for strain, and 8/3 for psi4.
_STRAIN_SLOPES, _PSI4_SLOPES = (0.1, 1.3), (1.9, 4.0)


@dataclass(frozen=True)
class Units:
    """How the file's numbers become t/M and r h / M."""

    mass: float | None = None  # solar masses, for a file in seconds
    mass_guessed: bool = False
    calibrated: bool = True  # whether the amplitude is r h / M, and not in some unknown unit
    time_factor: float = 1.0
    strain_factor: float = 1.0

    def convert(self, wave: Waveform, quantity: str) -> Waveform:
        if self.time_factor == self.strain_factor == 1:
            return wave
        factor = self.strain_factor / (self.time_factor**2 if quantity == "psi4" else 1)
        return Waveform(wave.times * self.time_factor, wave.values * factor)


def choose_quantity(source: SimulationFile, wave: Waveform, selection: Selection, log: Log) -> str:
    """What the file states, else --quantity, else its name, else the look of a strain."""
    slope = amplitude_slope(wave)
    looks = None
    for name, (low, high) in (("strain", _STRAIN_SLOPES), ("psi4", _PSI4_SLOPES)):
        if slope is not None and low < slope < high:
            looks = name
    quantity = source.quantity or selection.quantity or source.quantity_hint
    if quantity is None:
        if looks != "strain":
            guess = " It looks like psi4." if looks else ""
            raise InputError(
                f"{log.path} does not say whether it holds strain or psi4.{guess} "
                "Give --quantity strain or --quantity psi4."
            )
        log.choose(
            f"Read it as strain: its amplitude grows as f^{slope:.1f}, and psi4's would as "
            "f^2.7 (--quantity)."
        )
        return "strain"
    if quantity != selection.quantity:
        witness = "format" if source.quantity else "name or header"
        log.choose(f"Read it as {quantity}, as its {witness} says.")
    if looks and looks != quantity and wave.merges:
        log.warn(f"read as {quantity}, but its amplitude grows like {looks}. Check --quantity.")
    return quantity


def choose_code_mass(
    source: SimulationFile, wave: Waveform, selection: Selection, log: Log
) -> float | None:
    """--code-mass, or else a header's mass if the wave bears it out. None where M is 1."""
    if selection.code_mass and source.seconds:
        raise InputError(
            f"--code-mass is for code units, and {log.path} is in seconds. Use --file-mass."
        )
    mass, stated = selection.code_mass, source.stated_mass
    if mass is None and stated and not source.seconds:
        # A header may give a mass in solar masses above columns that are already in M.
        low, high = PEAK_FREQUENCIES
        if wave.merges and low < stated * wave.peak_frequency < _PSI4_LEAD * high:
            mass = stated
        elif not wave.merges and stated != 1:
            log.warn(f"its header's mass of {stated:g} was not used. It may be its --code-mass.")
    return None if mass == 1 else mass


def choose_units(
    source: SimulationFile,
    wave: Waveform,
    quantity: str,
    code_mass: float | None,
    selection: Selection,
    log: Log,
) -> Units:
    """Geometric units, unless the header, the size or the speed of the wave says physical."""
    if code_mass:
        log.choose(
            f"Took the total mass as {code_mass:g} in the code's units, which are those of the "
            "file's radii (--code-mass)."
        )
        return Units(time_factor=1 / code_mass, strain_factor=1 / code_mass)
    physical = wave.amplitude.max() < _PHYSICAL and source.layout == "plain columns"
    strong = wave.amplitude > 0.5 * wave.amplitude.max()
    fast = np.median(wave.frequency[strong]) > _FASTEST
    if not (source.seconds or physical or fast):
        if source.layout == "plain columns":
            log.choose("Took the units as geometric: t/M, and r h / M or M r psi4.")
        return Units()
    unit = source.seconds or 1.0
    mass = selection.file_mass or selection.guessed_mass
    if mass is None:
        if not wave.merges or quantity == "psi4" or wave.peak_frequency <= 0:
            raise InputError(
                f"{log.path} is in physical units, and does not say for which total mass. "
                "Give it with --file-mass."
            )
        mass = TYPICAL_PEAK_FREQUENCY * unit / wave.peak_frequency / SOLAR_MASS
    log.choose(f"Took time in units of {unit:g} s, for a total mass of {mass:.4g} solar masses.")
    if selection.file_mass is None:
        log.warn(
            f"it is timed in seconds, and its total mass was guessed as {mass:.3g} M☉ from the "
            "frequency at its peak. Every mass, and every figure in units of M, is off by the "
            "same factor as that guess: 20% or more for high spins. Give --file-mass."
        )
    scale = 1.0
    if physical and selection.file_distance:
        scale = selection.file_distance * MEGAPARSEC / (mass * SOLAR_MASS) / FACE_ON
        log.choose(f"Took the wave as seen face-on from {selection.file_distance:g} Mpc.")
    calibrated = bool(physical and selection.file_distance)
    return Units(mass, not selection.file_mass, calibrated, unit / (mass * SOLAR_MASS), scale)
