"""The error between two runs of one binary, as a detector weighs it (section VIII).

With h the finer run and δh = h − coarse:

    Δ = (δh|δh) / 2(h|h)   (8.1)          Δ1 = Δ − (δh|h)² / 2(h|h)²   (8.6)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bbhtool.errors import InputError
from bbhtool.noise.inner import correlate, inner, noise_weight, norm, overlap
from bbhtool.reconstruction.solver import solve
from bbhtool.series import Array, Interval, NoiseCurve
from bbhtool.templates.waveform import Waveform, peak_position
from bbhtool.units import SOLAR_MASS

MAX_DELTA = 0.01
"""The criterion 8.2."""

TYPICAL_BINS = 30
"""The time-frequency bins of a merger, for counting the bits that an error loses (9.20)."""

BIASED = ("mass", "time", "phase", "amplitude")

_FEWEST_SHARED = 16
_PADDING = 8192.0  # in M: room for the noise weight to ring without wrapping round
_MOST_STEPS = 12


@dataclass(frozen=True)
class Alignment:
    """The coarse run is read at t − `delay` (in M), and turned by `phase`."""

    delay: float = 0.0
    phase: float = 0.0


@dataclass(frozen=True)
class Comparison:
    """Two runs at one mass. The parameters are those of `BIASED`.

    Mass and amplitude are fractions, time is in seconds, and phase is in radians.
    """

    mass: float
    delta: float
    delta_perp: float
    mismatch: float
    alignment: Alignment
    span: Interval  # compared, on the fine run's clock
    biases: Array  # of a fit with the coarse run to the fine one (8.9)
    unit_errors: Array  # statistical (8.8), at an SNR of one
    frequencies: Array  # Hz: a few hundred, even in ln f
    error_below: Array  # the share of (δh|δh) below each of them
    signal_below: Array  # the same for (h|h)


def allowed_delta(snr: float | None) -> float:
    """8.2, or 8.13 with ε = 1 where that is stricter."""
    return min(MAX_DELTA, 1 / (2 * snr**2)) if snr else MAX_DELTA


def largest_snr(delta: float) -> float | None:
    """The SNR at which the error reaches the noise (8.13), or None for no error at all."""
    return float(1 / np.sqrt(2 * delta)) if delta > 0 else None


def rough_delay(coarse: Waveform, fine: Waveform) -> float:
    """The delay that lines up the mergers, or none where a run has no merger."""
    return fine.peak_time - coarse.peak_time if coarse.merges and fine.merges else 0.0


def shared_span(coarse: Waveform, fine: Waveform, delay: float) -> Interval | None:
    """On the fine run's clock. None if it holds less than a cycle."""
    span = max(coarse.span[0] + delay, fine.span[0]), min(coarse.span[1] + delay, fine.span[1])
    turned = np.ptp(np.interp(span, fine.times, fine.phase))
    enough = span[1] - span[0] >= _FEWEST_SHARED * fine.step and turned >= 2 * np.pi
    return span if enough else None


def compare(
    coarse: Waveform,
    fine: Waveform,
    curve: NoiseCurve,
    mass: float,
    *,
    band: Interval | None = None,
    fixed: Alignment | None = None,
) -> Comparison:
    """Compare at a total `mass` in suns, with the alignment that minimises Δ unless it is `fixed`.

    Both runs get the same taper after they are aligned, so the taper makes no error.
    The amplitude is never fitted.
    """
    alignment = fixed or Alignment(rough_delay(coarse, fine))
    frame = _Frame.of(coarse, fine, alignment.delay, curve, mass, band)
    if fixed is None:
        lag = frame.best_lag(coarse, alignment.delay)
        if abs(lag) > 1:
            frame = _Frame.of(coarse, fine, alignment.delay + lag, curve, mass, band)
        alignment = frame.refine(coarse, alignment.delay + lag)
    signal = frame.signal
    template = frame.whiten(coarse.at(frame.times - alignment.delay)) * np.exp(1j * alignment.phase)
    error = signal - template
    power = inner(signal, signal)
    across = error - signal * (inner(error, signal) / power)

    slope = fine.at(frame.times, 1)
    stretch = frame.fine.values - (frame.times - frame.fine.peak_time) * slope
    seconds = mass * SOLAR_MASS
    tangents = np.array(
        [frame.whiten(stretch), frame.whiten(-slope / seconds), 1j * signal, signal]
    )
    fit = solve(correlate(tangents, tangents).real / power, correlate(tangents, error).real / power)

    marks = np.geomspace(frame.frequencies[0], frame.frequencies[-1], 400)

    def share_below(whitened: Array) -> Array:
        total = np.cumsum(np.abs(whitened) ** 2)
        return np.interp(marks, frame.frequencies, total / (total[-1] or 1))

    return Comparison(
        mass=mass,
        delta=inner(error, error) / (2 * power),
        delta_perp=inner(across, across) / (2 * power),
        mismatch=max(1 - overlap(signal, template), 0.0),
        alignment=alignment,
        span=frame.fine.span,
        biases=fit.mean,
        unit_errors=np.linalg.norm(fit.root, axis=-1),
        frequencies=marks,
        error_below=share_below(error),
        signal_below=share_below(signal),
    )


def lowest_useful_frequency(curve: NoiseCurve) -> float:
    """The frequency below which an inspiral gathers 1% of its SNR² in this noise."""
    frequencies = np.geomspace(*curve.band, 4000)
    gathered = np.cumsum(frequencies ** (-4 / 3) / curve.at(frequencies))
    return float(np.interp(0.01 * gathered[-1], gathered, frequencies))


def lightest_mass(wave: Waveform, low_frequency: float) -> float:
    """The least mass, in suns, at which the wave starts below `low_frequency`."""
    return wave.start_frequency / (low_frequency * SOLAR_MASS)


@dataclass(frozen=True)
class _Frame:
    """The shared span, with its taper and noise weight."""

    fine: Waveform
    size: int
    bins: Array  # of the transform, that have weight
    frequencies: Array
    weight: Array

    @classmethod
    def of(
        cls,
        coarse: Waveform,
        fine: Waveform,
        delay: float,
        curve: NoiseCurve,
        mass: float,
        band: Interval | None,
    ) -> "_Frame":
        span = shared_span(coarse, fine, delay)
        if span is None:
            raise InputError("they share less than a cycle once aligned. Give runs of one binary.")
        fine = fine.between(*span)
        size = fft.next_fast_len(len(fine.times) + min(int(_PADDING / fine.step), 1 << 16))
        frequencies = np.arange(size // 2) / (size * fine.step * mass * SOLAR_MASS)
        low, high = band or (0, np.inf)
        psd = np.where((frequencies >= low) & (frequencies <= high), curve.at(frequencies), np.inf)
        bins = np.flatnonzero(np.isfinite(psd))
        wave_band = np.array([fine.start_frequency, 3 * fine.frequency[fine.amplitude.argmax()]])
        wave_band /= mass * SOLAR_MASS
        heard = frequencies[bins]
        if len(bins) < 4 or wave_band[0] > heard[-1] or wave_band.max() < heard[0]:
            raise InputError(
                f"at --mass {mass:g} the wave spans about {wave_band[0]:.3g} to "
                f"{wave_band.max():.3g} Hz, outside the band of the noise curve {curve.name}. "
                "Change --mass, --band or --psd."
            )
        weight = noise_weight(psd[bins], frequencies[1])
        return cls(fine, size, bins, heard, weight / weight.max())

    @property
    def times(self) -> Array:
        return self.fine.times

    @cached_property
    def taper(self) -> Array:
        return self.fine.window(self.times)

    @cached_property
    def signal(self) -> Array:
        return self.whiten(self.fine.values)

    def whiten(self, values: Array) -> Array:
        return fft.fft(values * self.taper, self.size)[self.bins] * self.weight

    def best_lag(self, coarse: Waveform, delay: float) -> float:
        """The further delay at the highest peak of the correlation."""
        cross = np.zeros(self.size, complex)
        cross[self.bins] = self.signal * self.whiten(coarse.at(self.times - delay)).conj()
        heights = fft.fftshift(np.abs(fft.ifft(cross)))
        return (peak_position(heights) - self.size // 2) * self.fine.step

    def refine(self, coarse: Waveform, delay: float) -> Alignment:
        """Gauss-Newton steps on Δ, with the phase exact at each."""
        best, least = Alignment(delay), np.inf
        for _ in range(_MOST_STEPS):
            template = self.whiten(coarse.at(self.times - delay))
            phase = float(np.angle(correlate(template, self.signal)))
            error = self.signal * np.exp(-1j * phase) - template
            if (distance := norm(error)) >= least:
                break
            best, least = Alignment(delay, phase), distance
            tangents = np.array([self.whiten(-coarse.at(self.times - delay, 1)), 1j * template])
            slopes = correlate(tangents, error).real
            step = solve(correlate(tangents, tangents).real, slopes).mean
            if step @ slopes <= 1e-4 * distance**2 + 1e-22 * norm(template) ** 2:
                break
            delay += float(step[0])
        return best
