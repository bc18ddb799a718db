"""The SNR of each phase of a coalescence, with and without templates."""

import math
from dataclasses import dataclass

import numpy as np

from bbhtool.series import Array, Interval, NoiseCurve
from bbhtool.units import MEGAPARSEC, SOLAR_MASS
from bbhtool.visibility.models import Emission

DETECTION_SNR = 6.0
"""The inspiral SNR at which the paper takes a binary to be found."""

YEAR = 365.25 * 86400  # s


@dataclass(frozen=True)
class Observer:
    """A detector, and how the source is turned towards it."""

    curve: NoiseCurve
    optimal: bool = False  # face-on and overhead, in place of the rms over all angles
    sky_averaged: bool = False  # the curve already holds the mean over the sky
    mission: float = math.inf  # seconds of inspiral that can be watched
    band: Interval = (0.0, math.inf)  # Hz: narrows the curve's

    @property
    def limits(self) -> Interval:
        """The frequencies that count."""
        return max(self.curve.band[0], self.band[0]), min(self.curve.band[1], self.band[1])

    @property
    def response(self) -> float:
        """rho² over that of a face-on source straight above a right-angled detector."""
        inclination = 1.0 if self.optimal else 2 / 5
        if self.sky_averaged:
            return 2 * inclination  # h+ and hx count in full
        return 1.0 if self.optimal else inclination * 2 / 5


@dataclass(frozen=True)
class InspiralForecast:
    snr: float
    band_pass_snr: float  # of the last cycles (4.2, 4.3)
    band_pass_snr_at_threshold: float | None  # where the inspiral is just detected (4.8)
    band: Interval | None  # Hz that are watched
    time_in_band: float  # s


@dataclass(frozen=True)
class MergerForecast:
    snr: float
    band_pass_snr: float  # 4.13
    band_pass_snr_at_threshold: float | None  # where the inspiral is just detected (4.16, 4.17)
    bins: float
    visible: bool
    visible_distance: float  # Mpc of luminosity distance, for the same redshifted mass
    expected_overlap: float  # 5.18
    template_gain: float  # in SNR, over band-pass filtering
    band: Interval  # Hz
    window: Interval  # seconds from the peak


@dataclass(frozen=True)
class RingdownForecast:
    snr: float
    mass_error: float | None  # fractional (3.2)
    spin_error: float | None
    frequency: float  # Hz
    final_spin: float


@dataclass(frozen=True)
class Forecast:
    mass: float  # redshifted total, in solar masses
    snr: float  # of the three phases together
    inspiral: InspiralForecast
    merger: MergerForecast
    ringdown: RingdownForecast


def forecast(emission: Emission, mass: float, distance: float, observer: Observer) -> Forecast:
    """The forecast for a redshifted total mass in solar masses at a luminosity distance in Mpc."""
    signal = _Signal(emission, mass * SOLAR_MASS, distance * MEGAPARSEC, observer)
    inspiral = _inspiral(signal)
    merger = _merger(signal, inspiral.snr, distance)
    ringdown = _ringdown(signal)
    snr = math.hypot(inspiral.snr, merger.snr, ringdown.snr)
    return Forecast(mass, snr, inspiral, merger, ringdown)


@dataclass(frozen=True)
class _Signal:
    """A source as one observer sees it. Its methods take frequencies in units of the mass."""

    emission: Emission
    mass: float  # s
    distance: float  # s
    observer: Observer

    @property
    def limits(self) -> Interval:
        low, high = self.observer.limits
        return low * self.mass, high * self.mass

    def power_per_energy(self, frequencies: Array) -> Array:
        """d(rho²)/dE. Averaged over angles it is 2 / (5 π² D² f² S)."""
        psd = self.observer.curve.at(frequencies / self.mass)
        scale = self.observer.response * 5 * self.mass**3 / (2 * (np.pi * self.distance) ** 2)
        inside = (frequencies >= self.limits[0]) & (frequencies <= self.limits[1])
        return inside * scale / (frequencies**2 * psd)

    def power(self, low: float, high: float) -> float:
        """rho² from the spectrum between two frequencies."""
        # Stay just inside: the spectrum and the curve may jump at the ends.
        low, high = max(low, self.limits[0]) * (1 + 1e-9), min(high, self.limits[1]) * (1 - 1e-9)
        if low >= high:
            return 0.0
        lines = self.observer.curve.frequencies * self.mass
        nodes = np.union1d(np.geomspace(low, high, 400), lines[(lines > low) & (lines < high)])
        density = self.emission.spectrum(nodes) * self.power_per_energy(nodes)
        return float(np.trapezoid(density, nodes))


def _inspiral(signal: _Signal) -> InspiralForecast:
    end = signal.emission.band[0]
    low, high = signal.limits[0], min(signal.limits[1], end)
    if low >= high:
        return InspiralForecast(0.0, 0.0, None, None, 0.0)

    nodes = np.geomspace(high, low, 2000)
    left = signal.emission.time_left(nodes)
    watched = (left - left[0]) * signal.mass
    duration = min(float(watched[-1]), signal.observer.mission)
    if duration < watched[-1]:  # the mission sees the end of the inspiral, at best
        low = float(np.interp(duration, watched, nodes))
    snr = math.sqrt(signal.power(low, high))

    last = np.array([0.999 * end, end])
    frequency_per_cycle = -np.diff(last) / np.diff(signal.emission.time_left(last)) / end
    density = signal.emission.spectrum(last) * signal.power_per_energy(last)
    band_pass = math.sqrt(density[-1] * frequency_per_cycle[0])
    band = (low / signal.mass, high / signal.mass)
    return InspiralForecast(snr, band_pass, _at_threshold(band_pass, snr), band, duration)


def _merger(signal: _Signal, inspiral_snr: float, distance: float) -> MergerForecast:
    emission = signal.emission
    snr = math.sqrt(signal.power(*emission.band))
    band_pass = snr / math.sqrt(emission.bins)
    return MergerForecast(
        snr=snr,
        band_pass_snr=band_pass,
        band_pass_snr_at_threshold=_at_threshold(band_pass, inspiral_snr),
        bins=emission.bins,
        visible=band_pass >= 1,
        visible_distance=distance * band_pass,
        expected_overlap=band_pass / math.hypot(1, band_pass),
        template_gain=math.sqrt(emission.bins),
        band=(emission.band[0] / signal.mass, emission.band[1] / signal.mass),
        window=(emission.window[0] * signal.mass, emission.window[1] * signal.mass),
    )


def _ringdown(signal: _Signal) -> RingdownForecast:
    emission = signal.emission
    line = emission.line_energy * signal.power_per_energy(np.array([emission.ringdown_frequency]))
    snr = math.sqrt(signal.power(emission.band[1], emission.highest) + line[0])
    slack = 1 - max(emission.final_spin, 0)  # 3.2 is a fit to prograde modes
    return RingdownForecast(
        snr=snr,
        mass_error=2 * slack**0.45 / snr if snr else None,
        spin_error=6 * slack**1.06 / snr if snr else None,
        frequency=emission.ringdown_frequency / signal.mass,
        final_spin=emission.final_spin,
    )


def _at_threshold(band_pass_snr: float, inspiral_snr: float) -> float | None:
    return band_pass_snr * DETECTION_SNR / inspiral_snr if inspiral_snr else None
