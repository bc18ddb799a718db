"""A simulated waveform in units of the binary's total mass M."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from bbhtool.arrays import peak_position, taper
from bbhtool.series import Array, Interval

Mode = tuple[int, int]

TYPICAL_PEAK_FREQUENCY = 0.057
"""M f of the (2,2) mode at its peak, for comparable holes whose spins add to little."""

# A peak is a merger's if the amplitude then falls to this share of it.
_DECAYED = 0.3
_TAPER_CYCLES = 2.0
_RINGDOWN_TAPER = 20.0


@dataclass(frozen=True)
class Waveform:
    """r h / M on even times, with a rising phase: the conjugate of h+ − i h× for m > 0.

    The real part is the wave, and the imaginary part is the wave a quarter of a cycle later.
    """

    times: Array
    values: Array

    @property
    def step(self) -> float:
        return float(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    @property
    def span(self) -> Interval:
        return float(self.times[0]), float(self.times[-1])

    @cached_property
    def amplitude(self) -> Array:
        return np.abs(self.values)

    @cached_property
    def phase(self) -> Array:
        return np.unwrap(np.angle(self.values))

    @cached_property
    def frequency(self) -> Array:
        """M f at each time."""
        return np.gradient(self.phase, self.step) / (2 * np.pi)

    @cached_property
    def peak_time(self) -> float:
        """When the amplitude is largest, between samples."""
        return float(self.times[0] + self.step * peak_position(self.amplitude))

    @property
    def peak_frequency(self) -> float:
        return float(np.interp(self.peak_time, self.times, self.frequency))

    @cached_property
    def merges(self) -> bool:
        """Whether the peak is a merger's, and not where the run stops or an orbit is closest."""
        return bool(self.amplitude[-1] < _DECAYED * self.amplitude.max())

    @property
    def start_frequency(self) -> float:
        """The mean M f over the first cycle, or up to the peak if that is sooner."""
        return 1 / self._period(self.phase - self.phase[0], self.peak_time - self.times[0])

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.times, self.values)

    def at(self, times: Array, derivative: int = 0) -> Array:
        """Interpolated values, or a derivative. Past an end, the end's value is held."""
        return self._spline(np.clip(times, *self.span), derivative)

    def between(self, start: float, end: float) -> "Waveform":
        kept = (self.times >= start) & (self.times <= end)
        return Waveform(self.times[kept], self.values[kept])

    def tapers(self) -> Interval:
        """How long a taper should take at each end: two cycles, but never across the merger."""
        start, end = self.span
        if self.merges:
            rise = min(_TAPER_CYCLES / self.start_frequency, (self.peak_time - start) / 2)
            return max(rise, 2 * self.step), min(_RINGDOWN_TAPER, (end - self.peak_time) / 4)
        last = self._period(self.phase[-1] - self.phase[::-1], end - start)
        longest = (end - start) / 3
        rise = _TAPER_CYCLES / self.start_frequency
        return min(rise, longest), min(_TAPER_CYCLES * last, longest)

    def window(self, times: Array) -> Array:
        """One inside the span, falling smoothly to zero at its ends."""
        return window(times, self.span, self.tapers())

    def _period(self, turned: Array, longest: float) -> float:
        """The time for one cycle, from the phase `turned` since one end."""
        steps = max(min(int(longest / self.step), len(turned) - 1), 1)
        beyond = np.flatnonzero(turned[: steps + 1] >= 2 * np.pi)
        steps = int(beyond[0]) if len(beyond) else steps
        return 2 * np.pi * steps * self.step / max(abs(float(turned[steps])), 1e-3)


def window(times: Array, span: Interval, tapers: Interval) -> Array:
    """One inside `span`, but for a ramp of the given length at each end."""
    return taper(times, (span[0] + tapers[0], span[1] - tapers[1]), span)
