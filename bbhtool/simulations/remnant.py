"""The quasinormal modes in a simulation's ringdown, and the black hole that they imply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bbhtool.series import Array
from bbhtool.simulations.kerr import SPINS, TONES, Tone, mode_frequency
from bbhtool.simulations.waveform import Mode, Waveform

FIT_SPAN = (15.0, 70.0)
"""Times after the peak, in M: late enough to be linear, early enough to stand above the noise."""

SHORTEST_FIT = 20.0
GOOD_FIT = 0.99
"""The share of the power that a fit must explain."""

_RINGS = 0.9
_FAINTEST = 1e-3
_STEP = 0.5


@dataclass(frozen=True)
class Remnant:
    """The final black hole, with its mass in units of the binary's."""

    mass: float
    spin: float
    explained: float  # the share of the fitted power

    def frequency(self, tone: Tone) -> complex:
        """M ω, in units of the binary's mass."""
        return complex(mode_frequency(self.spin, tone)) / self.mass


@dataclass(frozen=True)
class Ringing:
    """One quasinormal mode."""

    tone: Tone
    frequency: float  # M f
    damping_time: float  # M
    amplitude: float  # over the leading mode's, where the fit starts
    explained: float  # the share of its multipole's power that the fit explains
    rings: bool


def tones_of(mode: Mode) -> list[Tone]:
    """The tones in a multipole: its own, then those of lower l that mix into it."""
    degree, order = mode[0], abs(mode[1])
    own = [tone for tone in TONES if tone[:2] == (degree, order)]
    mixed = [tone for tone in TONES if tone[0] < degree and tone[1:] == (order, 0)]
    return own + mixed if own else []


def fit_remnant(wave: Waveform, mode: Mode) -> Remnant:
    """The mass and spin whose tones fit the ringdown best, with free amplitudes."""
    tones = tones_of(mode)[:2]
    times, values = _ringdown(wave, wave.peak_time, FIT_SPAN[0])

    def misfit(parameters: Array) -> Array:
        return _fit(times, values, Remnant(parameters[0], parameters[1], 0), tones)[1].view(float)

    turning = abs(np.angle(np.vdot(values[:-1], values[1:]))) / _STEP
    mass = float(mode_frequency(0.6, tones[0]).real) / max(turning, 1e-3)
    bounds = (mass / 3, SPINS[0]), (3 * mass, SPINS[1])
    best = least_squares(misfit, [mass, 0.6], bounds=bounds, gtol=1e-12)
    return Remnant(float(best.x[0]), float(best.x[1]), 1 - 2 * float(best.cost))


def ringdown_start(wave: Waveform, mode: Mode, remnant: Remnant) -> float:
    """The time from which the slowest tone alone explains 99% of all that follows."""
    delays = np.arange(0, 2 * FIT_SPAN[0], _STEP)
    delays = delays[wave.peak_time + delays < wave.span[1] - SHORTEST_FIT]
    misfits = [
        np.linalg.norm(
            _fit(*_ringdown(wave, wave.peak_time, delay), remnant, tones_of(mode)[:1])[1]
        )
        ** 2
        for delay in delays
    ]
    falling = np.minimum.accumulate(misfits)
    return wave.peak_time + float(np.interp(GOOD_FIT - 1, -falling, delays))


def find_ringing(modes: Mapping[Mode, Waveform], lead: Mode, remnant: Remnant) -> list[Ringing]:
    """The strength of each multipole's own tones, at the remnant's frequencies."""
    found: dict[Tone, tuple[float, float]] = {}
    for mode, wave in modes.items():
        if (mode[1] > 0 or mode == lead) and (tones := tones_of(mode)[:2]):
            times, values = _ringdown(wave, modes[lead].peak_time, FIT_SPAN[0])
            if values.any():
                amplitudes, misfit = _fit(times, values, remnant, tones)
                for tone, amplitude in zip(tones, amplitudes, strict=True):
                    if tone[0] == mode[0]:
                        found[tone] = abs(amplitude), 1 - float(np.linalg.norm(misfit)) ** 2
    strongest = found[tones_of(lead)[0]][0]
    return [
        Ringing(
            tone,
            remnant.frequency(tone).real / (2 * np.pi),
            1 / remnant.frequency(tone).imag,
            amplitude / strongest,
            explained,
            bool(explained > _RINGS and amplitude > _FAINTEST * strongest),
        )
        for tone, (amplitude, explained) in sorted(found.items(), key=lambda item: -item[1][0])
    ]


def _ringdown(wave: Waveform, peak_time: float, delay: float) -> tuple[Array, Array]:
    """Times from the start of a fit, and the wave at them."""
    length = min(FIT_SPAN[1], wave.span[1] - peak_time) - delay
    times = np.arange(0, length, _STEP)
    return times, wave.at(peak_time + delay + times)


def _fit(
    times: Array, values: Array, remnant: Remnant, tones: Sequence[Tone]
) -> tuple[Array, Array]:
    """The tones' amplitudes, and what is left, as a share of the wave's norm.

    A straight line is fitted too, since integration leaves a drift in strain.
    """
    drift = np.linalg.qr(np.vander(times, 2))[0]
    columns = np.exp(1j * np.outer(times, [remnant.frequency(tone) for tone in tones]))
    columns, values = (each - drift @ (drift.T @ each) for each in (columns, values))
    scale = np.linalg.norm(values) or 1.0
    amplitudes = np.linalg.lstsq(columns, values / scale)[0]
    return amplitudes * scale, values / scale - columns @ amplitudes
