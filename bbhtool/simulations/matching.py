"""Filter a network's data with one simulation, over mass, time and phase (section VII).

The detectors share the mass. Each has its own amplitude and phase, and its own arrival time within
the light travel time from the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, special
from scipy.optimize import minimize_scalar

from bbhtool.arrays import peak_position
from bbhtool.data.segment import Segment
from bbhtool.gaussian import correlate, norm, solve
from bbhtool.series import Array, Interval
from bbhtool.simulations.filtering import lags_in, spectra_at
from bbhtool.simulations.waveform import Waveform
from bbhtool.units import SOLAR_MASS

DISAGREEMENT = 0.01
"""The p-value below which the masses before and after the merger disagree."""

_RINGDOWN_LENGTH = 150.0
_WIDEST_STEP = 0.04
_PEAKS_REFINED = 3
_SHORTEST_INSPIRAL = 50.0  # M, untapered, from which a mass can be measured on its own
_PART_REACH = 40.0  # M by which a part's time may differ from the whole's


def noise_ceiling(detectors: int) -> float:
    """An SNR that Gaussian noise passes in under one search in a hundred."""
    return float(np.sqrt(26 + 10 * detectors))


@dataclass(frozen=True)
class Fit:
    """The best placing of a template at one mass. Tuples have one entry for each detector."""

    mass: float  # redshifted total, in solar masses
    times: tuple[float, ...]  # of the peak, in seconds from the grid's reference
    outputs: tuple[complex, ...]  # of the filter: SNR times exp(i phase)

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.outputs))

    @property
    def significant(self) -> bool:
        return self.snr > noise_ceiling(len(self.outputs))


@dataclass(frozen=True)
class Profile:
    """The network's SNR² against mass, maximised over all else."""

    masses: Array
    power: Array

    @property
    def best(self) -> float:
        return float(self.masses[np.argmax(self.power)])

    @property
    def snr(self) -> float:
        return float(np.sqrt(self.power.max()))

    @property
    def interval(self) -> Interval:
        """The masses within the 90% limit of the likelihood ratio."""
        fine = np.geomspace(self.masses[0], self.masses[-1], 20_000)
        drop = self.power.max() - np.interp(fine, self.masses, self.power)
        inside = np.append(fine[drop <= special.chdtri(1, 0.1)], self.best)
        return float(inside.min()), float(inside.max())


@dataclass(frozen=True)
class Halves:
    """The mass from the frequencies below and above that at the template's peak."""

    split: float  # Hz
    before: Profile
    after: Profile
    weak: tuple[str, ...]  # the parts in which the whole's fit is no louder than noise can be

    @property
    def p_value(self) -> float | None:
        """That of one mass against two, by the likelihood ratio. None if a part is too weak."""
        if self.weak:
            return None
        apart = self.before.power.max() + self.after.power.max()
        return float(special.chdtrc(1, apart - np.max(self.before.power + self.after.power)))


@dataclass(frozen=True)
class Filter:
    """One template against one segment."""

    template: Waveform  # tapered
    peak: float  # its peak time, in M
    segment: Segment
    light_times: Sequence[float]  # from the first detector
    window: Interval
    rise: float = 0.0  # M that the taper at its start lasts

    @classmethod
    def of(
        cls, wave: Waveform, segment: Segment, light_times: Sequence[float], window: Interval
    ) -> "Filter":
        peak = wave.peak_time
        kept = wave.between(wave.span[0], peak + _RINGDOWN_LENGTH) if wave.merges else wave
        values = kept.values * kept.window(kept.times) / kept.amplitude.max()
        return cls(
            Waveform(kept.times, values), peak, segment, light_times, window, kept.tapers()[0]
        )

    def unit_templates(self, mass: float) -> Array:
        """The whitened template in each detector, with norm one and its peak at the reference."""
        whitened = spectra_at([self.template], self.segment, mass, self.peak) * self.segment.weight
        return np.array([row / (norm(row) or 1) for row in whitened])

    def place(self, mass: float) -> Fit:
        """Maximise over time and phase."""
        grid = self.segment.grid
        cross = self.unit_templates(mass).conj() * self.segment.whitened
        power = np.abs(fft.ifft(cross, grid.size, norm="forward")) ** 2
        reaches = [int(np.ceil(time * grid.rate)) + (time > 0) for time in self.light_times]
        lags = lags_in(grid, self.window)
        around = np.arange(lags[0] - max(reaches), lags[-1] + max(reaches) + 1)
        total = sum(
            ndimage.maximum_filter1d(row[around % grid.size], 2 * reach + 1)
            for row, reach in zip(power, reaches, strict=True)
        )
        anchor = lags[np.argmax(np.asarray(total)[lags - around[0]])]
        times = []
        for row, reach in zip(power, reaches, strict=True):
            allowed = np.arange(anchor - reach, anchor + reach + 1)
            lag = allowed[np.argmax(row[allowed % grid.size])]
            times.append(
                (lag - 1 + peak_position(row[np.arange(lag - 1, lag + 2) % grid.size])) / grid.rate
            )
        outputs = np.sum(cross * grid.delay(-np.array(times)), axis=1)
        return Fit(float(mass), tuple(map(float, times)), tuple(map(complex, outputs)))

    def signal(self, fit: Fit) -> Array:
        """The fitted signal in each detector, whitened."""
        moved = self.unit_templates(fit.mass) * self.segment.grid.delay(np.array(fit.times))
        return np.array(fit.outputs)[:, None] * moved

    def span(self, fit: Fit) -> Interval:
        """The seconds from the reference that the fitted template covers."""
        start, end = (np.array(self.template.span) - self.peak) * fit.mass * SOLAR_MASS
        times = self.segment.grid.times
        return max(min(fit.times) + start, times[0]), min(max(fit.times) + end, times[-1])

    def untapered_start(self, fit: Fit) -> float:
        """The seconds from the reference after which the fitted template is the simulation's."""
        start = (self.template.span[0] + self.rise - self.peak) * fit.mass * SOLAR_MASS
        return max(max(fit.times) + start, self.span(fit)[0])

    @property
    def has_inspiral(self) -> bool:
        """Whether enough comes before the peak for `halves`."""
        return self.peak - self.template.span[0] - self.rise >= _SHORTEST_INSPIRAL

    def above_taper(self, fit: Fit) -> "Filter | None":
        """This filter without the frequencies that the fit lacks or tapers. None if it has all.

        Given those, a fit takes a higher mass, to reach further into the missing inspiral.
        """
        wave, end = self.template, self.template.span[0] + self.rise
        if not wave.merges or end >= self.peak:
            return None
        frequency = abs(float(np.interp(end, wave.times, wave.frequency)))
        # A moment of a chirp spreads over the square root of df/dt, here at leading order.
        spread = np.sqrt(3 * frequency / (8 * (self.peak - end)))
        lowest = min(frequency + spread, wave.peak_frequency) / (fit.mass * SOLAR_MASS)
        if not self.segment.band[0] < lowest < self.segment.band[1] / 2:
            return None
        kept = self.segment.grid.frequencies >= lowest
        segment = replace(
            self.segment,
            psd=np.where(kept, self.segment.psd, np.inf),
            whitened=self.segment.whitened * kept,
        )
        return replace(self, segment=segment)

    def profile(self, masses: Array) -> Profile:
        return Profile(masses, np.array([self.place(mass).snr ** 2 for mass in masses]))

    def search(self, masses: Interval) -> tuple[Fit, Profile]:
        """The best fit in a range of masses, and the profile that it was found on."""
        coarse = self.profile(self._lattice(masses))
        heights = coarse.power
        peaks = np.flatnonzero(heights == ndimage.maximum_filter1d(heights, 3))
        fits: list[Fit] = []
        for peak in peaks[np.argsort(-heights[peaks])][:_PEAKS_REFINED]:
            low, high = coarse.masses[[max(peak - 1, 0), min(peak + 1, len(heights) - 1)]]
            if not fits or heights[peak] > 0.8 * heights.max():
                best = minimize_scalar(
                    lambda mass: -self.place(mass).snr,
                    bounds=(low, high),
                    options={"xatol": 1e-5 * low},
                )
                fits.append(self.place(best.x))
        return max(fits, key=lambda fit: fit.snr), coarse

    def mass_error(self, fit: Fit) -> float:
        """One standard deviation in M☉ (8.8), with each detector's other parameters free."""
        step = 1e-5
        heavier, lighter = (self.unit_templates(fit.mass * (1 + side)) for side in (step, -step))
        turning = 1j * self.segment.grid.frequencies
        information = 0.0
        for output, up, down in zip(fit.outputs, heavier, lighter, strict=True):
            wave, slope = (up + down) / 2, (up - down) / (2 * step)
            others = np.array([wave, 1j * wave, turning * wave])
            absorbed = solve(correlate(others, others).real, correlate(others, slope).real).mean
            information += abs(output) ** 2 * norm(slope - absorbed @ others) ** 2
        return fit.mass / np.sqrt(information) if information else np.inf

    def halves(self, fit: Fit) -> Halves:
        """Fit the mass to each side of the merger. A split in frequency shares no noise."""
        seconds = fit.mass * SOLAR_MASS
        split = float(np.interp(self.peak, self.template.times, self.template.frequency)) / seconds
        width = min(self.mass_error(fit) / fit.mass, 0.1)
        # Each part's peak is wider than the whole's, and the further off, the wider.
        reach = np.arcsinh(0.3 / width)
        close = fit.mass * np.exp(width * np.sinh(np.arange(-reach, reach, 0.2)))
        masses = np.union1d(self._lattice((fit.mass / 2, fit.mass * 2)), close)
        window = fit.times[0] - _PART_REACH * seconds, fit.times[0] + _PART_REACH * seconds
        early = self.segment.grid.frequencies < split
        signal, profiles, weak = self.signal(fit), [], []
        for name, kept in (("before", early), ("after", ~early)):
            if norm(signal[:, kept]) < noise_ceiling(len(signal)):
                weak.append(name)
            part = replace(self.segment, psd=np.where(kept, self.segment.psd, np.inf))
            profiles.append(replace(self, segment=part, window=window).profile(masses))
        return Halves(split, profiles[0], profiles[1], tuple(weak))

    def _lattice(self, masses: Interval) -> Array:
        """Masses so close that a few percent of the SNR is the most that falls between them."""
        wave, low = self.template, self.segment.band[0]
        inspiral = wave.times <= self.peak
        times, frequency = wave.times[inspiral], wave.frequency[inspiral]
        lattice = [masses[0]]
        while lattice[-1] < masses[1]:
            seconds = lattice[-1] * SOLAR_MASS
            heard = (frequency > low * seconds) & (
                times > self.peak + self.segment.grid.start / seconds
            )
            cycles = frequency[heard].sum() * wave.step
            lattice.append(lattice[-1] * (1 + min(0.5 / (cycles + 1), _WIDEST_STEP)))
        return np.array([*lattice[:-1], masses[1]])
