"""The error between two runs of one binary, as a detector weighs it (section VIII).

With h the finer run and δh = h − coarse:

    Δ = (δh|δh) / 2(h|h)   (8.1)          Δ1 = Δ − (δh|h)² / 2(h|h)²   (8.6)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bbhtool.arrays import peak_position
from bbhtool.errors import InputError
from bbhtool.gaussian import correlate, inner, noise_weight, norm, overlap, solve
from bbhtool.series import Array, Interval, NoiseCurve
from bbhtool.simulations.waveform import Waveform
from bbhtool.units import SOLAR_MASS

MAX_DELTA = 0.01
"""The criterion 8.2."""

TYPICAL_BINS = 30
"""The time-frequency bins of a merger, for counting the bits that an error loses (9.20)."""

BIASED = ("mass", "time", "phase", "amplitude")

_FEWEST_SHARED = 16
_PADDING = 8192.0  # in M: room for the noise weight to ring without wrapping round
_MOST_STEPS = 12
_SPAN_SLACK = 0.25  # M by which the shared span may be off, where the taper is all but zero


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


def lowest_useful_frequency(curve: NoiseCurve) -> float:
    """The frequency below which an inspiral gathers 1% of its SNR² in this noise."""
    frequencies = np.geomspace(*curve.band, 4000)
    gathered = np.cumsum(frequencies ** (-4 / 3) / curve.at(frequencies))
    return float(np.interp(0.01 * gathered[-1], gathered, frequencies))


def lightest_mass(wave: Waveform, low_frequency: float) -> float:
    """The least mass, in solar masses, at which the wave starts below `low_frequency`."""
    return wave.start_frequency / (low_frequency * SOLAR_MASS)


@dataclass(frozen=True)
class Pair:
    """Two runs of one binary. What does not depend on the mass is worked out once.

    Both runs get the same taper after they are aligned, so the taper makes no error.
    The amplitude is never fitted.
    """

    coarse: Waveform
    fine: Waveform
    align: bool = True

    @cached_property
    def _rough(self) -> "_Span":
        return _Span(self, rough_delay(self.coarse, self.fine) if self.align else 0.0)

    def compare(self, curve: NoiseCurve, mass: float, band: Interval | None = None) -> Comparison:
        """At a total `mass` in solar masses, with the alignment that minimises Δ."""
        span, alignment = self._rough, Alignment()
        weight = span.weight(curve, mass, band)
        if self.align:
            alignment = span.refine(weight, span.delay + span.best_lag(weight))
            if abs(alignment.delay - span.delay) > _SPAN_SLACK:
                span = _Span(self, alignment.delay)
                weight = span.weight(curve, mass, band)
                alignment = span.refine(weight, alignment.delay)
        signal, stretched, later = span.signal * weight
        template = span.template(alignment.delay) * weight * np.exp(1j * alignment.phase)
        error = signal - template
        power = inner(signal, signal)
        across = error - signal * (inner(error, signal) / power)

        tangents = np.array([stretched, later / (mass * SOLAR_MASS), 1j * signal, signal])
        gram, slopes = correlate(tangents, tangents).real, correlate(tangents, error).real
        fit = solve(gram / power, slopes / power)

        frequencies = span.frequencies / (mass * SOLAR_MASS)
        heard = frequencies[weight > 0]
        marks = np.geomspace(heard[0], heard[-1], 400)

        def share_below(whitened: Array) -> Array:
            total = np.cumsum(np.abs(whitened) ** 2)
            return np.interp(marks, frequencies, total / (total[-1] or 1))

        return Comparison(
            mass=mass,
            delta=inner(error, error) / (2 * power),
            delta_perp=inner(across, across) / (2 * power),
            mismatch=max(1 - overlap(signal, template), 0.0),
            alignment=alignment,
            span=span.fine.span,
            biases=fit.mean,
            unit_errors=np.linalg.norm(fit.root, axis=-1),
            frequencies=marks,
            error_below=share_below(error),
            signal_below=share_below(signal),
        )


class _Span:
    """The times that a pair shares at about one delay, and tapered spectra over them."""

    def __init__(self, pair: Pair, delay: float) -> None:
        span = shared_span(pair.coarse, pair.fine, delay)
        if span is None:
            raise InputError("they share less than a cycle once aligned. Give runs of one binary.")
        self.coarse, self.delay = pair.coarse, delay
        self.fine = fine = pair.fine.between(*span)
        self.taper = fine.window(fine.times)
        self.size = fft.next_fast_len(len(fine.times) + min(int(_PADDING / fine.step), 1 << 16))
        self.frequencies = np.arange(self.size // 2) / (self.size * fine.step)  # M f
        slope = pair.fine.at(fine.times, 1)
        stretched = fine.values - (fine.times - fine.peak_time) * slope
        # The fine run, and its derivatives by ln M and by the time of arrival.
        self.signal = np.array([self._spectrum(each) for each in (fine.values, stretched, -slope)])
        self._latest = self._first = delay, self._spectrum(self.coarse.at(fine.times - delay))

    def weight(self, curve: NoiseCurve, mass: float, band: Interval | None) -> Array:
        """What whitens the spectra at this mass, up to a constant."""
        seconds = mass * SOLAR_MASS
        frequencies = self.frequencies / seconds
        low, high = band or (0, np.inf)
        psd = np.where((frequencies >= low) & (frequencies <= high), curve.at(frequencies), np.inf)
        heard = frequencies[np.isfinite(psd)]
        lowest = self.fine.start_frequency / seconds
        highest = max(3 * self.fine.peak_frequency / seconds, lowest)
        if len(heard) < 4 or lowest > heard[-1] or highest < heard[0]:
            raise InputError(
                f"at --mass {mass:g} the wave spans about {lowest:.3g} to {highest:.3g} Hz, "
                f"outside the band of the noise curve {curve.name}. Change --mass, --band or --psd."
            )
        weight = noise_weight(psd, frequencies[1])
        return weight / weight.max()

    def template(self, delay: float) -> Array:
        """The coarse run's spectrum. The taper stays where it is."""
        if delay != self._latest[0]:
            self._latest = delay, self._spectrum(self.coarse.at(self.fine.times - delay))
        return self._latest[1]

    def best_lag(self, weight: Array) -> float:
        """The further delay at the highest peak of the correlation."""
        cross = self.signal[0] * self._first[1].conj() * weight**2
        heights = fft.fftshift(np.abs(fft.ifft(cross, self.size)))
        return (peak_position(heights) - self.size // 2) * self.fine.step

    def refine(self, weight: Array, delay: float) -> Alignment:
        """Gauss-Newton steps on Δ, with the phase exact at each."""
        signal = self.signal[0] * weight
        best, least = Alignment(delay), np.inf
        for _ in range(_MOST_STEPS):
            template = self.template(delay) * weight
            phase = float(np.angle(correlate(template, signal)))
            error = signal * np.exp(-1j * phase) - template
            if (distance := norm(error)) >= least:
                break
            best, least = Alignment(delay, phase), distance
            later = self._spectrum(-self.coarse.at(self.fine.times - delay, 1)) * weight
            tangents = np.array([later, 1j * template])
            slopes = correlate(tangents, error).real
            step = solve(correlate(tangents, tangents).real, slopes).mean
            if step @ slopes <= 1e-4 * distance**2 + 1e-22 * norm(template) ** 2:
                break
            delay += float(step[0])
        return best

    def _spectrum(self, values: Array) -> Array:
        return fft.fft(values * self.taper, self.size)[: len(self.frequencies)].copy()
