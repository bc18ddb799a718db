"""A network's data, collapsed into the statistics on which a prior is cheap to fit.

Once each detector's gain and delay are fixed, the likelihood of a waveform h(f) depends on the
data only through the noise-weighted sum of the detectors and its weight (A21, A22):

    ln L = Re Σ conj(h) · matched − Σ conj(h) · power · h / 2
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from bbhtool import gaussian
from bbhtool.data.segment import Segment
from bbhtool.gaussian import correlate
from bbhtool.models.response import Response
from bbhtool.series import Array, Interval

# Past this SNR², the rounding of single-precision sums would show in ln Z.
SINGLE_PRECISION_ENERGY = 2e4


def phasor(phase: Array) -> Array:
    """exp(-i phase) in single precision, which is twenty times faster than `np.exp`."""
    if phase.dtype != np.float32:
        turns = phase / (2 * np.pi)
        phase = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    result = np.empty(phase.shape, np.complex64)
    result.real = np.cos(phase)
    result.imag = np.sin(-phase)
    return result


@dataclass(frozen=True)
class Stream:
    """The collapsed data."""

    frequencies: Array
    matched: Array  # (waveform, frequency)
    power: Array  # (waveform, waveform, frequency), real

    @cached_property
    def total_power(self) -> Array:
        return np.einsum("ppf->f", self.power)

    @property
    def step(self) -> float:
        return float(self.frequencies[1] - self.frequencies[0])

    def equations(self, basis: Array, variances: Array) -> tuple[Array, Array, Array]:
        """The solver's G, b and A for a `basis` (..., element, frequency) of any scale.

        `variances` are in units of SNR² for each quadrature. Amplitudes run over waveforms,
        then elements.
        """
        count = len(self.matched)
        blocks = [[correlate(basis, basis * power) for power in row] for row in self.power]
        gram = np.block(blocks).astype(complex)
        projections = np.concatenate([correlate(basis, row) for row in self.matched], axis=-1)
        return gram, projections.astype(complex), amplitude_variances(gram, variances, count)

    def mean_waveform(self, basis: Array, variances: Array) -> Array:
        """The posterior mean (waveform, frequency) for one basis."""
        amplitudes = gaussian.solve(*self.equations(basis, variances)).mean
        return amplitudes.reshape(len(self.matched), -1) @ basis

    def weigh(self, waveforms: Array) -> Array:
        """`power` times waveforms (..., waveform, frequency)."""
        return (self.power * waveforms[..., None, :, :]).sum(axis=-2)

    def minus(self, waveform: Array) -> "Stream":
        """The residual."""
        return replace(
            self, matched=(self.matched - self.weigh(waveform)).astype(self.matched.dtype)
        )

    def for_energy(self, energy: float) -> "Stream":
        """The fastest precision that serves a signal of this SNR²."""
        real = np.float32 if energy < SINGLE_PRECISION_ENERGY else np.float64
        matched = self.matched.astype(np.result_type(real, np.complex64))
        return Stream(self.frequencies, matched, self.power.astype(real))


def amplitude_variances(gram: Array, variances: Array, waveforms: int) -> Array:
    """Variances in SNR², shared among the waveforms, as variances of the amplitudes."""
    diagonal = np.einsum("...ii->...i", gram).real
    energy = diagonal.reshape(*diagonal.shape[:-1], waveforms, -1).sum(axis=-2)
    return np.tile(variances / np.maximum(energy, 1e-30), waveforms)


@dataclass(frozen=True)
class Data:
    """Each detector's statistics, on evenly spaced frequencies that are multiples of their step."""

    detectors: tuple[str, ...]
    frequencies: Array
    matched: Array  # (detector, frequency)
    power: Array  # (detector, frequency)
    unit: float  # strain per hertz of a waveform of size one; keeps single precision in range

    @classmethod
    def of(cls, segment: Segment) -> "Data":
        low, high = segment.band
        frequencies = segment.grid.frequencies
        band = (frequencies >= low) & (frequencies <= high) & (frequencies > 0)
        unit = 1 / segment.weight.max()
        weight = segment.weight[:, band] * unit
        return cls(
            segment.detectors,
            frequencies[band],
            segment.whitened[:, band] * weight,
            weight**2,
            unit,
        )

    def __len__(self) -> int:
        return len(self.matched)

    @property
    def step(self) -> float:
        return float(self.frequencies[1] - self.frequencies[0])

    def shifts(self, response: Response) -> Array:
        """The factors (detector, frequency) that delay a waveform to each detector."""
        return phasor(np.outer(2 * np.pi * response.delays, self.frequencies))

    def collapse(self, response: Response) -> Stream:
        gains = response.patterns
        matched = gains.conj().T @ (self.matched * self.shifts(response).conj())
        products = (gains.conj()[:, :, None] * gains[:, None, :]).real
        return Stream(self.frequencies, matched, np.tensordot(products, self.power, (0, 0)))

    def minus(self, waveform: Array, response: Response) -> "Data":
        """The residual of a source's waveforms."""
        signal = response.patterns @ waveform * self.shifts(response)
        return replace(self, matched=self.matched - self.power * signal)

    def between(self, low: float, high: float) -> "Data":
        kept = (self.frequencies >= low) & (self.frequencies <= high)
        return replace(
            self,
            frequencies=self.frequencies[kept],
            matched=self.matched[:, kept],
            power=self.power[:, kept],
        )

    def below(self, frequency: float) -> "Data":
        return self.between(0, max(frequency, self.frequencies[:16][-1]))

    def crop(self, span: Interval) -> "Data":
        """The same statistics on fewer frequencies, for waveforms that lie inside `span`."""
        factor = int(1 / (self.step * (span[1] - span[0])) + 1e-9)
        if factor < 2 or len(self.frequencies) < 32 * factor:
            return self
        index = np.rint(self.frequencies / self.step).astype(int)
        size = factor * fft.next_fast_len(int(1.05 * index[-1] / factor) + 2)
        spectra = np.zeros((len(self), size), complex)
        spectra[:, index] = self.matched
        elapsed = (np.arange(size) / size - span[0] * self.step) % 1 * factor
        edge = np.clip(np.minimum(elapsed, 1 - elapsed) / 0.04, 0, 1)
        matched = fft.fft(fft.ifft(spectra) * np.sin(np.pi / 2 * edge) ** 2) * factor
        kept = index[index % factor == 0]
        triangle = 1 - np.abs(np.arange(1 - factor, factor)) / factor
        power = np.array([np.convolve(row, triangle, "same") for row in self.power])
        return replace(
            self,
            frequencies=kept * self.step,
            matched=matched[:, kept],
            power=power[:, kept - index[0]],
        )


def lag_series(
    products: Array, frequencies: Array, reach: float, rate: float
) -> tuple[Array, Array]:
    """Σ products(f) exp(2πift) for |t| up to `reach`, sampled at `rate` or faster.

    Returns the times and the series, on the last axis. So short a stretch does not need the full
    frequency resolution: neighbouring bins are summed first, which makes the transform small.
    """
    step = frequencies[1] - frequencies[0]
    group = max(1, int(0.08 / (reach * step)))
    summed = np.add.reduceat(products, np.arange(0, len(frequencies), group), axis=-1)
    size = fft.next_fast_len(max(summed.shape[-1], int(rate / (group * step))))
    last = min(int(np.ceil(reach * size * group * step)), (size - 1) // 2)
    lags = np.arange(-last, last + 1)
    times = lags / (size * group * step)
    first = frequencies[0] + step * (group - 1) / 2
    summing_loss = np.sinc(times * group * step) / np.sinc(times * step)
    restore = (np.exp(2j * np.pi * first * times) / summing_loss).astype(summed.dtype)
    return times, fft.ifft(summed, size, norm="forward")[..., lags] * restore
