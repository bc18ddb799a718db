"""The questions of section VI, answered for one simulation. Everything is in units of M."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage

from bbhtool.series import Array, Interval
from bbhtool.simulations import remnant as ringdown
from bbhtool.simulations.harmonics import with_mirror_modes
from bbhtool.simulations.waveform import Mode, Waveform, window

ADIABATIC_LIMIT = 0.25
"""The (2,2) wave is adiabatic while its frequency rises by less than this share in a cycle."""

SHARP_DROP = 0.2
_SMOOTHING = 3.0  # M
_RINGDOWN_LENGTH = 150.0
_TIME_LEFT = 70.0  # M from the end of the inspiral to the peak, roughly


class Unknown(Exception):
    """A run cannot give a quantity. The message says why."""


class Survey:
    """`mode` is measured, all `modes` carry energy, and `seen` is checked for modulation."""

    def __init__(self, modes: Mapping[Mode, Waveform], mode: Mode, seen: Waveform) -> None:
        self.modes, self.mode, self.seen = modes, mode, seen
        self.wave = modes[mode]

    def answers(self) -> tuple[dict[str, Any], dict[str, str]]:
        """Every quantity, with None for those that are unknown, and the reason for each None."""
        questions: dict[str, Callable[[], Any]] = {
            "f_start": lambda: self.wave.start_frequency,
            "total_duration": lambda: self._end - self.wave.span[0],
            "total_cycles": lambda: self._cycles(self.wave.span[0], self._end),
            "total_energy": lambda: self._energy(self.wave.span[0], self._end + _RINGDOWN_LENGTH),
            "peak_time": lambda: self.peak,
            "peak_amplitude": lambda: float(abs(self.wave.at(np.array(self.peak)))),
            "f_peak": lambda: self._frequency_at(self.peak),
            "sharp_feature": lambda: self._drop[0] > SHARP_DROP,
            "spectrum_drop": lambda: self._drop[0],
            "f_feature": self._feature_frequency,
            "f_adiabatic": lambda: self._frequency_at(self.merger_start),
            "merger_start": lambda: self.merger_start - self.peak,
            "ringdown_start": lambda: self.ringdown_start - self.peak,
            "duration": lambda: self.ringdown_start - self.merger_start,
            "cycles": lambda: self._cycles(self.merger_start, self.ringdown_start),
            "merger_energy": lambda: self._energy(self.merger_start, self.ringdown_start),
            "ringdown_energy": lambda: self._energy(
                self.ringdown_start, self.peak + _RINGDOWN_LENGTH
            ),
            "band": lambda: list(self._band),
            "bins": lambda: 2 * (self.ringdown_start - self.merger_start) * np.ptp(self._band),
            "energy_above_ringdown": self._share_above_ringdown,
            "monotonicity": self._monotonicity,
            "line_deviation": self._line_deviation,
            "f_ringdown": lambda: self._slowest.real / (2 * np.pi),
            "damping_time": lambda: 1 / self._slowest.imag,
            "final_mass": lambda: self.remnant.mass,
            "final_spin": lambda: self.remnant.spin,
            "quasinormal_modes": lambda: [
                asdict(one) for one in ringdown.find_ringing(self.modes, self.mode, self.remnant)
            ],
            "modulation": self._modulation,
        }
        answers: dict[str, Any] = {}
        reasons = {}
        for name, question in questions.items():
            try:
                answers[name] = question()
            except Unknown as reason:
                answers[name], reasons[name] = None, str(reason)
        return answers, reasons

    @property
    def peak(self) -> float:
        if not self.wave.merges:
            raise Unknown("the run stops before the merger has rung down")
        if self.wave.peak_time < self.wave.span[0] + self.wave.step:
            raise Unknown("the run starts after the peak")
        return self.wave.peak_time

    @cached_property
    def frequency(self) -> Array:
        """M f, smoothed over a few M against the code's noise."""
        return self._smooth(self.wave.frequency)

    @cached_property
    def merger_start(self) -> float:
        """When the adiabatic approximation fails for good."""
        before = self.wave.times <= self.peak
        rise = np.gradient(self.frequency, self.wave.step) / (self.frequency**2 + 1e-12)
        rise, times = (rise * abs(self.mode[1]) / 2)[before], self.wave.times[before]
        fast = np.flatnonzero(rise > ADIABATIC_LIMIT)
        if not len(fast) or times[fast[-1]] < self.peak - 50:
            raise Unknown("the wave stays adiabatic up to its peak")
        slow = np.flatnonzero(rise[: fast[-1]] <= ADIABATIC_LIMIT)
        if not len(slow) or times[slow[-1]] < times[0] + 3 * _SMOOTHING:
            raise Unknown("the run starts after the inspiral has ended")
        crossing = slice(slow[-1], slow[-1] + 2)
        return float(np.interp(ADIABATIC_LIMIT, rise[crossing], times[crossing]))

    @cached_property
    def remnant(self) -> ringdown.Remnant:
        if not self.wave.merges:
            raise Unknown("the run stops before the merger has rung down")
        if self.wave.span[1] < self.wave.peak_time + ringdown.FIT_SPAN[0] + ringdown.SHORTEST_FIT:
            raise Unknown("the run stops too soon after its peak")
        if not ringdown.tones_of(self.mode):
            raise Unknown(f"the quasinormal frequencies of mode {self.mode} are not tabulated")
        found = ringdown.fit_remnant(self.wave, self.mode)
        if found.explained < ringdown.GOOD_FIT:
            raise Unknown(f"quasinormal modes explain only {found.explained:.0%} of the late wave")
        if not ringdown.SPINS[0] + 1e-3 < found.spin < ringdown.SPINS[1] - 1e-3:
            raise Unknown("the late wave's damping fits no Kerr spin from -0.9 to 0.99")
        return found

    @cached_property
    def ringdown_start(self) -> float:
        return ringdown.ringdown_start(self.wave, self.mode, self.remnant)

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """M f, and dE/d ln f of the mode and its mirror image."""
        frequencies, density = self._energy_density(self.wave.window(self.wave.times))
        return frequencies, frequencies * density

    @property
    def _end(self) -> float:
        return self.wave.peak_time if self.wave.merges else self.wave.span[1]

    @property
    def _slowest(self) -> complex:
        return self.remnant.frequency(ringdown.tones_of(self.mode)[0])

    def _smooth(self, series: Array) -> Array:
        width = min(_SMOOTHING / self.wave.step, len(series) / 8)
        return ndimage.gaussian_filter1d(series, width, mode="nearest")

    def _frequency_at(self, time: float) -> float:
        return self._cycles(time - 1, time + 1) / 2

    def _cycles(self, start: float, end: float) -> float:
        first, last = np.interp([start, end], self.wave.times, self.wave.phase)
        return float(last - first) / (2 * np.pi)

    @cached_property
    def _radiated(self) -> Array:
        """E(t) = Σ ∫ |dh_lm/dt|² dt / 16π."""
        news = {mode: Waveform(w.times, w.at(w.times, 1)) for mode, w in self.modes.items()}
        power = np.sum([wave.amplitude**2 for wave in with_mirror_modes(news).values()], axis=0)
        return (np.cumsum(power) - power / 2) * self.wave.step / (16 * np.pi)

    def _energy(self, start: float, end: float) -> float:
        return float(np.ptp(np.interp([start, end], self.wave.times, self._radiated)))

    def _energy_density(self, taper: Array) -> tuple[Array, Array]:
        """dE/df of the tapered wave."""
        news = self.wave.at(self.wave.times, 1) * taper
        size = fft.next_fast_len(len(news) + min(int(4000 / self.wave.step), 1 << 16))
        spectrum = fft.fft(news, size)[1 : size // 2] * self.wave.step
        return np.arange(1, size // 2) / (size * self.wave.step), np.abs(spectrum) ** 2 / (
            8 * np.pi
        )

    @cached_property
    def _drop(self) -> tuple[float, float]:
        """The deepest fall of dE/d ln f, and where it begins, between inspiral and ringdown."""
        low, high = 0.75 * self._frequency_at(self.merger_start), self._frequency_at(self.peak)
        settled = self._frequency_at(self.wave.span[0] + self.wave.tapers()[0])
        if max(settled, self.wave.start_frequency) > low:
            raise Unknown("the run has too little inspiral before the merger")
        frequencies = np.geomspace(low, max(high, 1.01 * low), 200)
        energy = ndimage.gaussian_filter1d(
            np.interp(frequencies, *self.spectrum), 5, mode="nearest"
        )
        fall = 1 - energy / np.maximum.accumulate(energy)
        deepest = int(np.argmax(fall))
        return float(fall[deepest]), float(frequencies[np.argmax(energy[: deepest + 1])])

    def _feature_frequency(self) -> float:
        if self._drop[0] <= SHARP_DROP:
            raise Unknown("dE/d ln f has no sharp feature")
        return self._drop[1]

    @cached_property
    def _merger_spectrum(self) -> tuple[Array, Array]:
        """M f, and the share of the merger's energy below it. Each cut takes one cycle."""
        start, end = self.merger_start, self.ringdown_start
        rise, fall = (1 / max(self._frequency_at(time), 1e-3) for time in (start, end))
        taper = window(self.wave.times, (start - rise / 2, end + fall / 2), (rise, fall))
        frequencies, density = self._energy_density(taper)
        return frequencies, np.cumsum(density) / density.sum()

    @property
    def _band(self) -> Interval:
        frequencies, below = self._merger_spectrum
        low, high = np.interp([0.05, 0.95], below, frequencies)
        return float(low), float(high)

    def _share_above_ringdown(self) -> float:
        return 1 - float(np.interp(self._slowest.real / (2 * np.pi), *self._merger_spectrum))

    def _monotonicity(self) -> float:
        """The share of all change in frequency, up to the peak, that is a rise."""
        changes = np.diff(self.frequency[self.wave.times <= self._end])
        if not changes.any():
            raise Unknown("the frequency does not change before the peak")
        return float(np.maximum(changes, 0).sum() / np.abs(changes).sum())

    def _line_deviation(self) -> float:
        """The rms distance of f(t) from the line across the merger, over the line's rise."""
        times = np.linspace(self.merger_start, self.ringdown_start, 200)
        track = np.interp(times, self.wave.times, self.frequency)
        line = np.linspace(track[0], track[-1], len(times))
        return float(np.sqrt(np.mean((track - line) ** 2)) / abs(track[-1] - track[0]))

    def _modulation(self) -> float:
        """The rms of amplitude over carrier, less one, in the inspiral.

        The carrier's ln A is a parabola in the logarithm of the time left.
        """
        end = self.merger_start if self.wave.merges else self.wave.span[1]
        if self._cycles(self.wave.span[0], end) < 3:
            raise Unknown("the run has under three cycles of inspiral")
        inspiral = self.seen.between(self.wave.span[0], end)
        left = np.log(end - inspiral.times + _TIME_LEFT)
        level = np.log(np.maximum(inspiral.amplitude, 1e-3 * inspiral.amplitude.max()))
        carrier = np.polynomial.Polynomial.fit(left, level, 2)(left)
        return float(np.std(np.exp(level - carrier)))
