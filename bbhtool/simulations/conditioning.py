"""From what a code wrote to clean strain: even steps, junk radiation, psi4 and extrapolation."""

from collections.abc import Mapping

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline

from bbhtool.arrays import smooth_step
from bbhtool.series import Array
from bbhtool.simulations.waveform import Waveform, window

MAX_SAMPLES = 1 << 22
CUTOFF_SHARE = 0.75
"""The default cut-off of the integration, as a share of the lowest frequency of the wave."""

_FINEST_USEFUL_STEP = 0.1
_JUNK_LIFETIME = 300.0
_JUNK_SMOOTHING = 36.0
_JUNK_ROUGHNESS = 0.05
_CONTINUED_CYCLES = 6


def is_even(times: Array) -> bool:
    """Whether the steps are equal, but for the rounding of printed times."""
    even = np.linspace(times[0], times[-1], len(times))
    return bool(np.abs(times - even).max() < 1e-3 * (even[1] - even[0]))


def even_times(times: Array) -> Array:
    """The same span in equal steps, as fine as the finest tenth of the given ones."""
    count = len(times)
    if not is_even(times):
        steps = np.diff(times)
        step = max(np.quantile(steps, 0.1), min(np.median(steps), _FINEST_USEFUL_STEP))
        count = int(min(np.ceil((times[-1] - times[0]) / step) + 1, max(MAX_SAMPLES, count)))
    return np.linspace(times[0], times[-1], count)


def resample(times: Array, values: Array, onto: Array) -> Waveform:
    if len(times) == len(onto) and np.abs(times - onto).max() < 1e-9 * (onto[1] - onto[0]):
        return Waveform(onto, values)
    return Waveform(onto, CubicSpline(times, values)(np.clip(onto, times[0], times[-1])))


def phase_falls(values: Array) -> bool:
    """The sense of rotation where the wave is strong."""
    return bool(np.sum(values[1:] * values[:-1].conj()).imag < 0)


def analytic(wave: Waveform) -> Waveform:
    """A real wave with its quadrature, by the Hilbert transform, less the spoilt first cycles."""
    rough = Waveform(wave.times, _positive_part(wave.values.real))
    rise, fall = rough.tapers()
    whole = Waveform(wave.times, _positive_part(wave.values.real * rough.window(wave.times)))
    return whole.between(wave.times[0] + rise, wave.times[-1] - fall)


def tortoise(radius: float) -> float:
    """The time that a wave takes to reach `radius`, up to a constant."""
    return radius + 2 * float(np.log(max(radius / 2 - 1, 1)))


def amplitude_slope(wave: Waveform) -> float | None:
    """d ln A / d ln f over the last cycles before the peak: about 2/3 for strain, 8/3 for psi4."""
    before = wave.between(wave.times[0], wave.peak_time)
    if len(before.times) < 8:
        return None
    cycles = (before.phase[-1] - before.phase) / (2 * np.pi)
    late, early = cycles < 0.5, (cycles > 1.5) & (cycles < 3)
    if not early.any() or not np.all(before.amplitude[early] > 0):
        return None
    slow, fast = np.median(before.frequency[early]), np.median(before.frequency[late])
    if not 0 < 1.3 * slow < fast:
        return None
    growth = np.median(before.amplitude[late]) / np.median(before.amplitude[early])
    return float(np.log(growth) / np.log(fast / slow))


def junk_end(psi4: Waveform, peak_time: float) -> float | None:
    """When the burst from the initial data has passed, or None where there is no such burst.

    Junk is what makes |psi4| rough, against its running median, soon after the wave arrives.
    """
    early = psi4.between(psi4.times[0], 0.4 * psi4.times[0] + 0.6 * peak_time)
    if early.times.size < 8 or early.times[-1] - early.times[0] < _JUNK_SMOOTHING:
        return None
    stride = max(int(0.5 / early.step), 1)
    times, amplitude = early.times[::stride], early.amplitude[::stride]
    width = 2 * int(_JUNK_SMOOTHING / (2 * stride * early.step)) + 1
    smooth = ndimage.median_filter(amplitude, width, mode="nearest")
    level = np.median(amplitude[-width:])
    arrival = times[np.argmax(amplitude > 0.15 * level)]
    roughness = np.abs(amplitude - smooth) / np.maximum(smooth, 0.15 * level + 1e-300)
    young = times < arrival + _JUNK_LIFETIME
    # Some runs stay noisy throughout, and only what exceeds that is junk.
    usual = np.quantile(roughness[times >= min(arrival + _JUNK_LIFETIME / 2, times[-1])], 0.9)
    rough = np.flatnonzero(young & (roughness > max(_JUNK_ROUGHNESS, 2 * usual)))
    if not len(rough) or roughness[young].max() < 10 * _JUNK_ROUGHNESS:
        return None
    return float(min(times[rough[-1]] + _JUNK_SMOOTHING, times[-1]))


def lowest_frequency(wave: Waveform) -> float:
    """The least M f, averaged over half cycles, before the peak. Eccentric orbits dip."""
    before = wave.times <= wave.peak_time
    phase = np.maximum.accumulate(wave.phase[before])
    crossings = np.interp(np.arange(phase[0], phase[-1], np.pi), phase, wave.times[before])
    return 0.5 / float(np.diff(crossings).max()) if len(crossings) > 1 else wave.start_frequency


def integrate_twice(psi4: Waveform, cutoff: float) -> Waveform:
    """Strain by fixed-frequency integration (Reisswig and Pollney, 2011).

    h(f) = −psi4(f) / (2π max(|f|, cutoff))², with `cutoff` in M f. An abrupt end would ring at
    the cut-off all through the strain, so the wave is first continued and faded out beyond it.
    """
    period = CUTOFF_SHARE / cutoff / psi4.step
    values, lead = _continued(psi4.values, period)
    if psi4.merges:
        fading = min(psi4.tapers()[1] / psi4.step, len(values) / 4)
        values = values * smooth_step(np.arange(len(values))[::-1] / fading)
    else:
        values = _continued(values[::-1], period / 2)[0][::-1]
    size = fft.next_fast_len(len(values) + min(int(_CONTINUED_CYCLES * period), 4 * len(values)))
    angular = 2 * np.pi * np.maximum(np.abs(fft.fftfreq(size, psi4.step)), cutoff)
    strain = fft.ifft(-fft.fft(values, size) / angular**2)
    return Waveform(psi4.times, strain[lead : lead + len(psi4.times)])


def extrapolate(waves: Mapping[float, Waveform]) -> Waveform:
    """The wave at infinity, from waves on one grid of retarded time at several radii.

    Amplitude and phase are each fitted by a polynomial in 1/r: a line for up to three radii,
    a parabola for more.
    """
    radii = sorted(waves)
    outer = waves[radii[-1]]
    powers = np.vander(radii[0] / np.array(radii), 2 if len(radii) <= 3 else 3, increasing=True)
    weights = np.linalg.pinv(powers)[0]
    amplitude = weights @ [waves[radius].amplitude for radius in radii]
    lag = weights @ [np.angle(waves[radius].values * outer.values.conj()) for radius in radii]
    return Waveform(outer.times, amplitude * np.exp(1j * (outer.phase + lag)))


def _positive_part(real: Array) -> Array:
    size = fft.next_fast_len(2 * len(real))
    spectrum = fft.rfft(real, size)
    spectrum[0] /= 2
    return 2 * fft.ifft(spectrum, size)[: len(real)]


def _continued(values: Array, period: float) -> tuple[Array, int]:
    """`values` led in by a steady tone that rises from nothing, and the length of the lead."""
    fitted = int(np.clip(period / 2, 4, max(len(values) // 4, 4)))
    lead = int(min(_CONTINUED_CYCLES * period, 4 * len(values))) + 1
    known, steps = np.arange(fitted), np.arange(-lead, fitted)
    phase = np.polyfit(known, np.unwrap(np.angle(values[:fitted])), 1)
    tone = np.abs(values[:fitted]).mean() * np.exp(1j * np.polyval(phase, steps))
    joined = np.concatenate([np.zeros(lead), values * smooth_step(np.arange(len(values)) / fitted)])
    joined[: lead + fitted] += tone * window(steps, (-lead, fitted), (lead, fitted))
    return joined, lead
