"""Fit wavelets: add the best, refine it, drop what is not needed, while the evidence rises."""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.likelihood import CoherentSum
from bbhtool.inference.peaks import dictionary
from bbhtool.inference.peaks.refine import Curvature, refine
from bbhtool.models import cluster, wavelets
from bbhtool.models.cluster import ClusterPrior
from bbhtool.models.wavelets import FREQUENCY, TIME, VARIANCE, WIDTH
from bbhtool.series import Array

CANDIDATES = 250
# A dictionary's peak gains about this much in ln Z once refined: a share of its SNR², less the
# cost of its amplitude and shape. One that falls short by more than the margin is not tried.
REFINED_SHARE, SHAPE_COST, MARGIN = 0.56, 6.4, 1.5
NEIGHBOURS = 3  # refined with a new wavelet
ONE_AT_A_TIME = 8  # with more wavelets than this, several are added in each round


@dataclass(frozen=True)
class WaveletFit:
    """A peak of the posterior. Evidences are over the data with no wavelets."""

    wavelets: Array  # (wavelet, 6)
    amplitudes: Array  # (waveform, wavelet)
    basis: Array  # (wavelet, frequency), on the data's frequencies
    ln_likelihood: float  # with the amplitudes integrated out
    ln_prior: float  # the mass in the peak, by Laplace's approximation
    ln_next: float = -np.inf  # what the best further wavelet would add to `ln_evidence`

    def __len__(self) -> int:
        return len(self.wavelets)

    def __getitem__(self, kept: Array) -> "WaveletFit":
        """Some of the wavelets, as they are. Their evidence is still to be found."""
        return WaveletFit(self.wavelets[kept], self.amplitudes[:, kept], self.basis[kept], 0.0, 0.0)

    @property
    def ln_evidence(self) -> float:
        return self.ln_likelihood + self.ln_prior

    @property
    def waveform(self) -> Array:
        """The posterior mean (waveform, frequency)."""
        return self.amplitudes @ self.basis


class Pursuit:
    """Fits of one prior to one coherent sum."""

    def __init__(self, coherent: CoherentSum, prior: ClusterPrior) -> None:
        self.coherent, self.prior = coherent, prior
        self.curvature = Curvature(
            coherent.frequencies, coherent.total_inverse_psd, len(coherent.overwhitened)
        )

    def run(self, start: Array = wavelets.NONE) -> WaveletFit:
        """From the wavelets `start`, which are first refined."""
        fit = self.prune(start)
        if len(fit):
            fit = self._better(fit, self._polished(fit))
        while len(fit) < self.prior.most_wavelets:
            needs_one = self.prior.one_tree and not len(fit)
            peaks, estimated_gain = self._next(fit)
            if estimated_gain < -MARGIN and not needs_one:
                return replace(fit, ln_next=estimated_gain)
            trial = self.prune(self._extended(fit, peaks))
            if trial.ln_evidence < fit.ln_evidence + 0.2 and not needs_one:
                return replace(fit, ln_next=min(estimated_gain, 0))
            fit = trial
        return fit

    def prune(self, parameters: Array) -> WaveletFit:
        """Solve for these wavelets, less those that lower the evidence."""
        coherent, prior, waveforms = self.coherent, self.prior, len(self.coherent.overwhitened)
        if not len(parameters):
            return WaveletFit(
                parameters,
                np.zeros((waveforms, 0), coherent.overwhitened.dtype),
                coherent.overwhitened[:0],
                0.0,
                0.0,
            )
        parameters = np.clip(parameters, *prior.limits)
        basis = wavelets.spectra(parameters, coherent.frequencies).astype(
            coherent.overwhitened.dtype, copy=False
        )
        gram, projections, variances = coherent.equations(basis, np.exp(parameters[:, VARIANCE]))
        volumes, links = self.curvature.ln_volumes(parameters), cluster.links(parameters)
        costs, roots = (
            volumes + cluster.ln_own(parameters) - cluster.MEAN_CHILDREN,
            prior.roots(parameters),
        )
        kept = np.ones(len(parameters), bool)
        while kept.any():
            rows = np.flatnonzero(np.tile(kept, waveforms))
            root, ln_determinant = gaussian.posterior_root(
                gram[np.ix_(rows, rows)], variances[rows]
            )
            d_h = projections[rows] @ root.conj()
            mean, spread = root @ d_h, squared(root).sum(axis=-1)
            # Savage and Dickey: the evidence for an amplitude, from its posterior at zero.
            worth = squared(mean) / spread / 2 + np.log(spread / variances[rows])
            places = links[np.ix_(kept, kept)].sum(axis=-1) + roots[kept] * (not prior.one_tree)
            worth = worth.reshape(waveforms, -1).sum(axis=0) + costs[kept] + np.log(places + 1e-30)
            if worth.min() >= 0 or (prior.one_tree and kept.sum() == 1):
                ln_prior = prior.ln_density(parameters[kept], kept[kept]) + volumes[kept].sum()
                amplitudes = mean.reshape(waveforms, -1).astype(basis.dtype)
                ln_likelihood = float(squared(d_h).sum() / 2 - ln_determinant)
                if ln_likelihood + ln_prior > 0 or prior.one_tree:
                    return WaveletFit(
                        parameters[kept], amplitudes, basis[kept], ln_likelihood, float(ln_prior)
                    )
            kept[np.flatnonzero(kept)[worth.argmin()]] = False
        return self.prune(wavelets.NONE)

    def ln_prior(self, parameters: Array) -> float:
        """The prior's mass in the peak at these wavelets."""
        ln_density = self.prior.ln_density(parameters, np.ones(len(parameters), bool))
        return float(ln_density + self.curvature.ln_volumes(parameters).sum())

    def peaks(self, fit: WaveletFit) -> tuple[Array, Array]:
        """Wavelets that might be added, the best first, and what each might add to ln Z."""
        residual = self.coherent.minus(fit.waveform) if len(fit) else self.coherent
        return self.ranked(residual, fit.wavelets)

    def ranked(self, residual: CoherentSum, known: Array) -> tuple[Array, Array]:
        """The same in the `residual` of the wavelets `known`."""
        peaks, squared_snrs = dictionary.loudest(
            residual, self.prior.times, self.prior.chirped_below, CANDIDATES
        )
        # The peak's area in t and ln f is 2 / (SNR² f), whatever the wavelet's width.
        places = 2 * self.prior.place_density(peaks, known) / squared_snrs
        estimated_gain = (
            REFINED_SHARE * squared_snrs + np.log(places) - peaks[:, FREQUENCY] - SHAPE_COST
        )
        estimated_gain -= 4 * (len(residual.overwhitened) - 1) + 0.15 * (peaks[:, WIDTH] + 1.2) ** 2
        estimated_gain -= 1.0 * (peaks[:, wavelets.CHIRP] != 0)
        order = np.argsort(-estimated_gain, kind="stable")
        return peaks[order], estimated_gain[order]

    def _next(self, fit: WaveletFit) -> tuple[Array, float]:
        peaks, estimated_gain = self.peaks(fit)
        if len(fit) < ONE_AT_A_TIME:
            return peaks[:1], float(estimated_gain[0])
        peaks = peaks[: max(1, np.count_nonzero(estimated_gain > estimated_gain[0] / 6))]
        chosen: list[Array] = []
        while len(peaks) and len(chosen) < len(fit) // 3:
            chosen.append(peaks[0])
            peaks = peaks[wavelets.distances(peaks, peaks[:1])[:, 0] > 2.5]
        return np.array(chosen), float(estimated_gain[0])

    def _extended(self, fit: WaveletFit, peaks: Array) -> Array:
        residual = self.coherent.minus(fit.waveform) if len(fit) else self.coherent
        if len(fit) >= ONE_AT_A_TIME:
            return np.vstack(
                [fit.wavelets, *(refine(residual, self.prior, one[None], 3) for one in peaks)]
            )
        near = self._neighbours(fit.wavelets, peaks[0])
        local = (
            residual.minus(-fit.amplitudes[:, near] @ fit.basis[near]) if len(near) else residual
        )
        group = refine(local, self.prior, np.vstack([fit.wavelets[near], peaks]), 8)
        return np.vstack([np.delete(fit.wavelets, near, axis=0), group])

    def _polished(self, fit: WaveletFit) -> Array:
        """The loudest wavelet near the time given and its neighbours, refined."""
        start, end = self.prior.region.wavelet_times
        times = fit.wavelets[:, TIME]
        loudest = np.argmax(fit.wavelets[:, VARIANCE] + 50 * ((times >= start) & (times <= end)))
        near = self._neighbours(fit.wavelets, fit.wavelets[loudest], NEIGHBOURS + 1)
        others = np.delete(np.arange(len(fit)), near)
        local = self.coherent.minus(fit.amplitudes[:, others] @ fit.basis[others])
        return np.vstack([fit.wavelets[others], refine(local, self.prior, fit.wavelets[near], 5)])

    def _better(self, fit: WaveletFit, parameters: Array) -> WaveletFit:
        return max(fit, self.prune(parameters), key=lambda one: one.ln_evidence)

    @staticmethod
    def _neighbours(known: Array, wavelet: Array, most: int = NEIGHBOURS) -> Array:
        distances = wavelets.distances(known, wavelet[None])[:, 0]
        order = np.argsort(distances, kind="stable")[:most]
        return order[distances[order] < 6]
