"""The likelihood of a wave, with the amplitudes of everything else integrated out.

For strain h in one detector, with sums over frequency,

    ln L = Re Σ conj(h) matched − Σ power |h|² / 2 + Σ_j |Σ conj(h) absorbed_j|² / 2

The last term is what glitches and errors of calibration can imitate (Woodbury's identity). Once
each detector's gain and delay are fixed, a network collapses into one such stream for each of the
source's waveforms (A21, A22).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from bbhtool import gaussian
from bbhtool.arrays import phasor, squared
from bbhtool.data.segment import Segment
from bbhtool.gaussian import correlate
from bbhtool.inference.source import SourceResponse
from bbhtool.series import Array, Interval

# Past this SNR², the rounding of single-precision sums would show in ln Z.
SINGLE_PRECISION_ENERGY = 2e4
LEAST_ABSORBED = 0.01  # of any waveform's SNR²; weaker directions are dropped


@dataclass(frozen=True)
class Stream:
    """The likelihood of one or two waveforms."""

    frequencies: Array
    matched: Array  # (waveform, frequency)
    power: Array  # (waveform, waveform, frequency), real
    absorbed: Array  # (direction, waveform, frequency)

    @cached_property
    def total_power(self) -> Array:
        return np.einsum("ppf->f", self.power)

    def gram(self, basis: Array) -> Array:
        """G for a `basis` (..., element, frequency). Its rows run over waveforms first."""
        blocks = [[correlate(basis, basis * power) for power in row] for row in self.power]
        gram = (np.block(blocks) if len(blocks) > 1 else blocks[0][0]).astype(complex)
        if len(self.absorbed):
            rows = self.absorbed.swapaxes(0, 1)
            lost = np.concatenate([correlate(basis, row) for row in rows], -2).astype(complex)
            gram -= lost @ lost.conj().swapaxes(-1, -2)
        return gram

    def equations(self, basis: Array, variances: Array) -> tuple[Array, Array, Array]:
        """The solver's G, b and A, for `variances` in units of SNR² in each quadrature."""
        projections = np.concatenate([correlate(basis, row) for row in self.matched], axis=-1)
        scaled = np.tile(variances / self.energies(basis), len(self.matched))
        return self.gram(basis), projections.astype(complex), scaled

    def energies(self, basis: Array) -> Array:
        """The SNR² of each element, summed over the waveforms, were nothing absorbed."""
        return np.maximum((squared(basis) @ self.total_power).astype(float), 1e-30)

    def weigh(self, waveforms: Array) -> Array:
        """The `matched` that noise-free waveforms (..., waveform, frequency) would give."""
        if len(self.power) == 1:
            weighed = waveforms * self.power[0]
        else:
            weighed = (self.power * waveforms[..., None, :, :]).sum(axis=-2)
        if len(self.absorbed):
            rows = self.absorbed.reshape(len(self.absorbed), -1)
            lost = waveforms.reshape(-1, rows.shape[1]) @ rows.conj().T
            weighed = weighed - (lost @ rows).reshape(weighed.shape)
        return weighed

    def minus(self, waveform: Array) -> "Stream":
        """The residual."""
        residual = self.matched - self.weigh(waveform)
        return replace(self, matched=residual.astype(self.matched.dtype))

    def crop(self, span: Interval, top: float = np.inf) -> "Stream":
        """The same on fewer frequencies, for waveforms inside `span` and below `top` Hz."""
        return Stream(*_crop(self.frequencies, self.matched, self.power, self.absorbed, span, top))


@dataclass(frozen=True)
class NetworkLikelihood:
    """Each detector's statistics. Strain is counted in `unit`, which keeps it near one."""

    frequencies: Array
    matched: Array  # (detector, frequency)
    power: Array  # (detector, frequency)
    absorbed: Array  # (direction, frequency)
    owners: Array  # the detector of each direction
    unit: float  # strain per hertz

    @classmethod
    def of(cls, segment: Segment) -> "NetworkLikelihood":
        low, high = segment.band
        frequencies = segment.grid.frequencies
        band = (frequencies >= low) & (frequencies <= high) & (frequencies > 0)
        unit = 1 / segment.weight.max()
        weight, whitened = segment.weight[:, band] * unit, segment.whitened[:, band]
        excess = squared(whitened).sum() - 2 * np.count_nonzero(weight)
        real = np.float32 if excess < SINGLE_PRECISION_ENERGY else np.float64
        matched = (whitened * weight).astype(np.result_type(real, np.complex64))
        power = (weight**2).astype(real)
        return cls(frequencies[band], matched, power, matched[:0], np.zeros(0, int), unit)

    def __len__(self) -> int:
        return len(self.matched)

    def shifts(self, delays: Array) -> Array:
        """The factors (..., frequency) that delay a waveform."""
        return phasor(np.multiply.outer(2 * np.pi * delays, self.frequencies))

    def collapse(self, response: SourceResponse, waveforms: int = 1) -> Stream:
        """The gains of two waveforms must be real, apart from one phase that they share."""
        gains = response.gains[:, :waveforms].astype(self.matched.dtype)
        back = self.shifts(-response.delays)
        products = (gains.conj()[:, :, None] * gains[:, None, :]).real
        absorbed = gains.conj()[self.owners, :, None] * (self.absorbed * back[self.owners])[:, None]
        matched = gains.conj().T @ (self.matched * back)
        return Stream(
            self.frequencies, matched, np.tensordot(products, self.power, (0, 0)), absorbed
        )

    def alone(self, row: int, colour: Array | float = 1.0) -> Stream:
        """One detector's stream, for waveforms that are multiplied by `colour`."""
        absorbed = self.absorbed[self.owners == row, None] * colour
        power = self.power[None, row : row + 1] * colour**2
        return Stream(self.frequencies, self.matched[row : row + 1] * colour, power, absorbed)

    def unabsorbed_grams(self, basis: Array) -> Array:
        """Each detector's G (detector, element, element) without the term that delays change."""
        return np.array([correlate(basis, basis * power) for power in self.power], complex)

    def weigh(self, signal: Array) -> Array:
        """The `matched` that noise-free strain (..., detector, frequency) would give."""
        weighed = signal * self.power
        for row in np.unique(self.owners):
            own = self.absorbed[self.owners == row]
            weighed[..., row, :] -= (signal[..., row, :] @ own.conj().T) @ own
        return weighed

    def minus(self, signal: Array) -> "NetworkLikelihood":
        return replace(self, matched=(self.matched - self.weigh(signal)).astype(self.matched.dtype))

    def absorbing(
        self, row: int, basis: Array, variances: Array
    ) -> tuple["NetworkLikelihood", float]:
        """With these elements of one detector integrated out, and their own ln Z.

        `variances` are in units of SNR² in each quadrature.
        """
        stream = self.alone(row)
        basis = basis.astype(self.matched.dtype)
        gram, projections, scaled = stream.equations(basis, variances)
        root, ln_determinant = gaussian.posterior_root(gram, scaled)
        heard = root.conj().T @ projections
        directions = root.T.astype(basis.dtype) @ stream.weigh(basis[:, None])[:, 0]
        matched = self.matched.copy()
        matched[row] -= heard.astype(basis.dtype) @ directions
        absorbed = np.concatenate([self.absorbed, directions])
        owners = np.append(self.owners, np.full(len(directions), row))
        found = replace(self, matched=matched, absorbed=absorbed, owners=owners)
        return found, float(squared(heard).sum() / 2 - ln_determinant)

    def crop(self, span: Interval, top: float = np.inf) -> "NetworkLikelihood":
        """The same on fewer frequencies, for waves inside `span` and below `top` Hz."""
        parts = _crop(self.frequencies, self.matched, self.power, self.absorbed, span, top)
        return NetworkLikelihood(*parts, self.owners, self.unit).compact()

    def compact(self) -> "NetworkLikelihood":
        """Without the absorbed directions that hold nothing at these frequencies."""
        rows, owners = [self.absorbed[:0]], [self.owners[:0]]
        for row in np.unique(self.owners):
            own, power = self.absorbed[self.owners == row], self.power[row]
            white = own / np.sqrt(power + 1e-6 * power.max())
            strengths, mixing = np.linalg.eigh(correlate(white, white))
            rows.append(mixing[:, strengths > LEAST_ABSORBED].T @ own)
            owners.append(np.full(len(rows[-1]), row))
        return replace(self, absorbed=np.concatenate(rows), owners=np.concatenate(owners))


def _crop(
    frequencies: Array, matched: Array, power: Array, absorbed: Array, span: Interval, top: float
) -> tuple[Array, Array, Array, Array]:
    """`frequencies` must be evenly spaced multiples of their step."""
    count = max(int(np.searchsorted(frequencies, top)), 64)
    frequencies, matched, power = frequencies[:count], matched[..., :count], power[..., :count]
    absorbed, step = absorbed[..., :count], frequencies[1] - frequencies[0]
    most = min(1 / (step * (span[1] - span[0])) + 1e-9, len(frequencies) / 32)
    if most < 2:
        return frequencies, matched, power, absorbed
    factor, first = 2 ** int(np.log2(most)), round(frequencies[0] / step)
    length = fft.next_fast_len(int(1.03 * (first + len(frequencies)) / factor) + 2)
    # The stretch that is kept is centred on the span, and wrapped onto a shorter circle.
    size, begin = factor * length, round(((span[0] + span[1]) * step * factor - 1) * length / 2)
    times = np.arange(begin, begin + length)
    edge = np.minimum(np.minimum(times - begin, begin + length - times) / (0.03 * length), 1)
    window = (factor * np.sin(np.pi / 2 * edge) ** 2).astype(power.dtype)
    kept = np.arange(-(-first // factor), (first + len(frequencies) - 1) // factor + 1)

    def shorten(spectra: Array) -> Array:
        if not len(spectra):
            return spectra[..., : len(kept)]
        padded = np.zeros((*spectra.shape[:-1], size), spectra.dtype)
        padded[..., first : first + len(frequencies)] = spectra
        series = fft.ifft(padded, overwrite_x=True)[..., times % size] * window
        return fft.fft(np.roll(series, begin, axis=-1), overwrite_x=True)[..., kept]

    blocks = np.zeros((*power.shape[:-1], size), power.dtype)
    blocks[..., first : first + len(frequencies)] = power
    rising = (np.arange(factor) / factor).astype(power.dtype)
    blocks = blocks.reshape(*power.shape[:-1], length, factor)
    smooth = (blocks @ (1 - rising))[..., kept] + (blocks @ rising)[..., kept - 1]
    return kept * (factor * step), shorten(matched), smooth, shorten(absorbed)
