"""The likelihood of a wave, with the amplitudes of fixed glitches and calibration integrated out.

For strain h in one detector, with sums over frequency,

    ln L = Re Σ conj(h) overwhitened − Σ inverse_psd |h|² / 2 + Σ_j |Σ conj(h) marginalised_j|² / 2

`inverse_psd` is 4 Δf / S, and `overwhitened` is the data times that. The last term is what the
marginalised basis functions can imitate (Woodbury's identity). Once each detector's gain and delay
are fixed, a network adds up to one such coherent sum for each polarization (A21, A22).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from bbhtool import gaussian
from bbhtool.arrays import phasor, squared
from bbhtool.data.segment import Segment
from bbhtool.gaussian import correlate
from bbhtool.series import Array, Interval

# Past this SNR², the rounding of single-precision sums would show in ln Z.
SINGLE_PRECISION_LIMIT = 2e4
LEAST_MARGINALISED = 0.01  # of any waveform's SNR²; weaker directions are dropped


@dataclass(frozen=True)
class CoherentSum:
    """The likelihood of one or two waveforms."""

    frequencies: Array
    overwhitened: Array  # (waveform, frequency)
    inverse_psd: Array  # (waveform, waveform, frequency), real
    marginalised: Array  # (direction, waveform, frequency)

    @cached_property
    def total_inverse_psd(self) -> Array:
        return np.einsum("ppf->f", self.inverse_psd)

    def gram(self, basis: Array) -> Array:
        """G for a `basis` (..., function, frequency). Its rows run over waveforms first."""
        blocks = [
            [correlate(basis, basis * inverse_psd) for inverse_psd in row]
            for row in self.inverse_psd
        ]
        gram = (np.block(blocks) if len(blocks) > 1 else blocks[0][0]).astype(complex)
        if len(self.marginalised):
            rows = self.marginalised.swapaxes(0, 1)
            lost = np.concatenate([correlate(basis, row) for row in rows], -2).astype(complex)
            gram -= lost @ lost.conj().swapaxes(-1, -2)
        return gram

    def equations(self, basis: Array, variances: Array) -> tuple[Array, Array, Array]:
        """The solver's G, b and A, for `variances` in units of SNR² in each quadrature."""
        projections = np.concatenate([correlate(basis, row) for row in self.overwhitened], axis=-1)
        scaled = np.tile(variances / self.squared_snrs(basis), len(self.overwhitened))
        return self.gram(basis), projections.astype(complex), scaled

    def squared_snrs(self, basis: Array) -> Array:
        """The SNR² of each basis function, summed over the waveforms, were nothing marginalised."""
        return np.maximum((squared(basis) @ self.total_inverse_psd).astype(float), 1e-30)

    def overwhiten(self, waveforms: Array) -> Array:
        """The `overwhitened` that noise-free waveforms (..., waveform, frequency) would give."""
        if len(self.inverse_psd) == 1:
            weighted = waveforms * self.inverse_psd[0]
        else:
            weighted = (self.inverse_psd * waveforms[..., None, :, :]).sum(axis=-2)
        if len(self.marginalised):
            rows = self.marginalised.reshape(len(self.marginalised), -1)
            lost = waveforms.reshape(-1, rows.shape[1]) @ rows.conj().T
            weighted = weighted - (lost @ rows).reshape(weighted.shape)
        return weighted

    def minus(self, waveform: Array) -> "CoherentSum":
        """The residual."""
        residual = self.overwhitened - self.overwhiten(waveform)
        return replace(self, overwhitened=residual.astype(self.overwhitened.dtype))

    def crop(self, span: Interval, top: float = np.inf) -> "CoherentSum":
        """The same on fewer frequencies, for waveforms inside `span` and below `top` Hz."""
        return CoherentSum(
            *_crop(
                self.frequencies, self.overwhitened, self.inverse_psd, self.marginalised, span, top
            )
        )


@dataclass(frozen=True)
class NetworkLikelihood:
    """Each detector's statistics. Strain is counted in `unit`, which keeps it near one."""

    frequencies: Array
    overwhitened: Array  # (detector, frequency)
    inverse_psd: Array  # (detector, frequency)
    marginalised: Array  # (direction, frequency)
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
        real = np.float32 if excess < SINGLE_PRECISION_LIMIT else np.float64
        overwhitened = (whitened * weight).astype(np.result_type(real, np.complex64))
        inverse_psd = (weight**2).astype(real)
        return cls(
            frequencies[band], overwhitened, inverse_psd, overwhitened[:0], np.zeros(0, int), unit
        )

    def __len__(self) -> int:
        return len(self.overwhitened)

    def shifts(self, delays: Array) -> Array:
        """The factors (..., frequency) that delay a waveform."""
        return phasor(np.multiply.outer(2 * np.pi * delays, self.frequencies))

    def coherent_sum(self, gains: Array, delays: Array) -> CoherentSum:
        """For `gains` (detector, waveform), which must be real if there are two waveforms."""
        gains, back = gains.astype(self.overwhitened.dtype), self.shifts(-delays)
        products = (gains.conj()[:, :, None] * gains[:, None, :]).real
        marginalised = (
            gains.conj()[self.owners, :, None] * (self.marginalised * back[self.owners])[:, None]
        )
        overwhitened = gains.conj().T @ (self.overwhitened * back)
        return CoherentSum(
            self.frequencies,
            overwhitened,
            np.tensordot(products, self.inverse_psd, (0, 0)),
            marginalised,
        )

    def detector(self, row: int, colour: Array | float = 1.0) -> CoherentSum:
        """One detector's likelihood, for waveforms that are multiplied by `colour`."""
        marginalised = self.marginalised[self.owners == row, None] * colour
        inverse_psd = self.inverse_psd[None, row : row + 1] * colour**2
        return CoherentSum(
            self.frequencies, self.overwhitened[row : row + 1] * colour, inverse_psd, marginalised
        )

    def overwhiten(self, signal: Array) -> Array:
        """The `overwhitened` that noise-free strain (..., detector, frequency) would give."""
        weighted = signal * self.inverse_psd
        for row in np.unique(self.owners):
            own = self.marginalised[self.owners == row]
            weighted[..., row, :] -= (signal[..., row, :] @ own.conj().T) @ own
        return weighted

    def minus(self, signal: Array) -> "NetworkLikelihood":
        return replace(
            self,
            overwhitened=(self.overwhitened - self.overwhiten(signal)).astype(
                self.overwhitened.dtype
            ),
        )

    def marginalising(
        self, row: int, basis: Array, variances: Array
    ) -> tuple["NetworkLikelihood", float]:
        """With these basis functions of one detector integrated out, and their own ln Z.

        `variances` are in units of SNR² in each quadrature.
        """
        coherent = self.detector(row)
        basis = basis.astype(self.overwhitened.dtype)
        gram, projections, scaled = coherent.equations(basis, variances)
        root, ln_determinant = gaussian.posterior_root(gram, scaled)
        d_h = root.conj().T @ projections
        directions = root.T.astype(basis.dtype) @ coherent.overwhiten(basis[:, None])[:, 0]
        overwhitened = self.overwhitened.copy()
        overwhitened[row] -= d_h.astype(basis.dtype) @ directions
        marginalised = np.concatenate([self.marginalised, directions])
        owners = np.append(self.owners, np.full(len(directions), row))
        result = replace(self, overwhitened=overwhitened, marginalised=marginalised, owners=owners)
        return result, float(squared(d_h).sum() / 2 - ln_determinant)

    def crop(self, span: Interval, top: float = np.inf) -> "NetworkLikelihood":
        """The same on fewer frequencies, for waves inside `span` and below `top` Hz."""
        parts = _crop(
            self.frequencies, self.overwhitened, self.inverse_psd, self.marginalised, span, top
        )
        return NetworkLikelihood(*parts, self.owners, self.unit).compact()

    def compact(self) -> "NetworkLikelihood":
        """Without the marginalised directions that hold nothing at these frequencies."""
        rows, owners = [self.marginalised[:0]], [self.owners[:0]]
        for row in np.unique(self.owners):
            own, inverse_psd = self.marginalised[self.owners == row], self.inverse_psd[row]
            white = own / np.sqrt(inverse_psd + 1e-6 * inverse_psd.max())
            strengths, mixing = np.linalg.eigh(correlate(white, white))
            # A strength over one is an error of quadrature, and would make G negative.
            mixing = mixing / np.sqrt(np.maximum(strengths, 1))
            rows.append(mixing[:, strengths > LEAST_MARGINALISED].T @ own)
            owners.append(np.full(len(rows[-1]), row))
        return replace(self, marginalised=np.concatenate(rows), owners=np.concatenate(owners))


def _crop(
    frequencies: Array,
    overwhitened: Array,
    inverse_psd: Array,
    marginalised: Array,
    span: Interval,
    top: float,
) -> tuple[Array, Array, Array, Array]:
    """`frequencies` must be evenly spaced multiples of their step."""
    count = max(int(np.searchsorted(frequencies, top)), 64)
    frequencies, overwhitened, inverse_psd = (
        frequencies[:count],
        overwhitened[..., :count],
        inverse_psd[..., :count],
    )
    marginalised, step = marginalised[..., :count], frequencies[1] - frequencies[0]
    most = min(1 / (step * (span[1] - span[0])) + 1e-9, len(frequencies) / 32)
    if most < 2:
        return frequencies, overwhitened, inverse_psd, marginalised
    factor, first = 2 ** int(np.log2(most)), round(frequencies[0] / step)
    length = fft.next_fast_len(int(1.03 * (first + len(frequencies)) / factor) + 2)
    # The stretch that is kept is centred on the span, and wrapped onto a shorter circle.
    size, begin = factor * length, round(((span[0] + span[1]) * step * factor - 1) * length / 2)
    times = np.arange(begin, begin + length)
    edge = np.minimum(np.minimum(times - begin, begin + length - times) / (0.03 * length), 1)
    window = (factor * np.sin(np.pi / 2 * edge) ** 2).astype(inverse_psd.dtype)
    kept = np.arange(-(-first // factor), (first + len(frequencies) - 1) // factor + 1)

    def shorten(spectra: Array) -> Array:
        if not len(spectra):
            return spectra[..., : len(kept)]
        padded = np.zeros((*spectra.shape[:-1], size), spectra.dtype)
        padded[..., first : first + len(frequencies)] = spectra
        series = fft.ifft(padded, overwrite_x=True)[..., times % size] * window
        return fft.fft(np.roll(series, begin, axis=-1), overwrite_x=True)[..., kept]

    blocks = np.zeros((*inverse_psd.shape[:-1], size), inverse_psd.dtype)
    blocks[..., first : first + len(frequencies)] = inverse_psd
    rising = (np.arange(factor) / factor).astype(inverse_psd.dtype)
    blocks = blocks.reshape(*inverse_psd.shape[:-1], length, factor)
    smooth = (blocks @ (1 - rising))[..., kept] + (blocks @ rising)[..., kept - 1]
    return kept * (factor * step), shorten(overwhitened), smooth, shorten(marginalised)
