"""What a source is, and the sources that need no waveform model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bbhtool.arrays import peak_position, smooth_step
from bbhtool.checks import require_positive
from bbhtool.errors import InputError
from bbhtool.series import Array

MOST_SAMPLES = 2**26


@dataclass(frozen=True)
class Polarizations:
    """h+ and hx, which go smoothly to zero at both ends."""

    start: float  # seconds from the peak to the first sample
    rate: float  # Hz
    values: Array  # rows h+ and hx


class WaveSource(Protocol):
    def polarizations(self, rate: float, lead: float) -> Polarizations:
        """The wave at a whole multiple of `rate`, for data that begins `lead` s before the peak."""


@dataclass(frozen=True)
class SineGaussian:
    """h+ = exp(-t²/τ²) cos(2πft + phase), with τ = quality / (√2 π f).

    hx is the quadrature times `ellipticity`: 0 is linear polarization and ±1 circular.
    """

    frequency: float  # Hz
    quality: float = 9.0
    phase: float = 0.0
    ellipticity: float = 1.0

    def polarizations(self, rate: float, lead: float) -> Polarizations:
        require_positive("The frequency of a sine-Gaussian", self.frequency)
        if not self.quality >= 0.5:
            raise InputError(f"--quality {self.quality:g} leaves no oscillation. Give 0.5 or more.")
        if self.frequency >= rate / 2:
            raise InputError(
                f"A sine-Gaussian at {self.frequency:g} Hz is past the data's Nyquist frequency, "
                f"{rate / 2:g} Hz. Lower its frequency or raise --rate."
            )
        width = self.quality / (np.sqrt(2) * np.pi * self.frequency)
        rate = oversampled(rate, self.frequency + 2 / width)
        times = _times(-5 * width, 5 * width, rate)
        wave = np.exp(
            -((times / width) ** 2) + 1j * (2 * np.pi * self.frequency * times + self.phase)
        )
        return Polarizations(times[0], rate, np.array([wave.real, self.ellipticity * wave.imag]))


@dataclass(frozen=True)
class Blip:
    """A glitch of about one cycle, whose spectrum is a Gaussian in ln f around `frequency`."""

    frequency: float  # Hz
    phase: float = 0.0

    def polarizations(self, rate: float, lead: float) -> Polarizations:
        require_positive("The frequency of a blip", self.frequency)
        rate = oversampled(rate, 8 * self.frequency)
        times = _times(-10 / self.frequency, 10 / self.frequency, rate)
        frequencies = np.fft.rfftfreq(len(times), 1 / rate)[1:]
        shape = -2 * np.log(frequencies / self.frequency) ** 2
        spectrum = np.exp(shape + 1j * (2 * np.pi * frequencies * times[0] + self.phase))
        plus = np.fft.irfft(np.r_[0, spectrum], len(times))
        return Polarizations(times[0], rate, np.array([plus / abs(plus).max(), 0 * plus]))


@dataclass(frozen=True)
class Tabulated:
    """A waveform given at rising times in seconds, such as a simulation."""

    times: Array
    plus: Array
    cross: Array

    def polarizations(self, rate: float, lead: float) -> Polarizations:
        # Forecasts import this module, and should not wait for SciPy.
        from scipy.interpolate import CubicSpline

        given = np.array([self.plus, self.cross])
        known = self.times - self.times[np.argmax(np.hypot(*given))]
        rate = oversampled(rate, 0.5 / np.median(np.diff(known)))
        times = _times(known[0], known[-1], rate)
        # A step at either end would spread power over the whole band.
        taper = np.prod([smooth_step(10 * (1 - times / end)) for end in known[[0, -1]] if end], 0)
        values = CubicSpline(known, given, axis=1)(times)
        return Polarizations(-peak_position(np.hypot(*values)) / rate, rate, values * taper)


def oversampled(rate: float, highest: float) -> float:
    """`rate`, doubled until its Nyquist frequency reaches `highest`."""
    return float(rate * 2 ** max(np.ceil(np.log2(2 * highest / rate)), 0))


def check_size(duration: float, rate: float) -> None:
    """Refuse a series that would not fit in memory."""
    if duration * rate > MOST_SAMPLES:
        raise InputError(
            f"{duration:g} s at {rate:g} Hz is more than the limit of {MOST_SAMPLES:,} samples. "
            "Shorten the data or the signal, or lower the rate."
        )


def _times(first: float, last: float, rate: float) -> Array:
    check_size(last - first, rate)
    return np.arange(np.ceil(first * rate), np.floor(last * rate) + 1) / rate
