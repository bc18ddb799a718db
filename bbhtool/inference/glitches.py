"""Fit each detector's glitches, and integrate them out of the likelihood of a wave."""

from collections.abc import Sequence

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.peaks.pursuit import Pursuit, WaveletFit
from bbhtool.models import basis, wavelets
from bbhtool.models.glitch import GlitchPrior, NoiseFloor
from bbhtool.models.nodes import Nodes
from bbhtool.models.reconstruction import Glitch
from bbhtool.models.wavelets import TIME, VARIANCE
from bbhtool.series import Array

Glitches = tuple[WaveletFit, ...]
"""One fit for each detector, which is empty where there is no glitch."""

TOUCHING = 4.0  # SNR²
MOST_SAMPLED, LOUDEST_SAMPLED = 8, 60.0  # wavelets of one detector, and their SNR
MOST_HALOS = 16  # in each detector, of the wavelets that are not sampled
GAP = 1.5  # in the region's time scales: wavelets further apart belong to separate glitches


class GlitchFitter:
    def __init__(self, data: NetworkLikelihood, prior: GlitchPrior) -> None:
        self.data, self.region, self.prior = data, prior.region, prior
        self.floors = [NoiseFloor(data.frequencies, row) for row in data.inverse_psd]
        self.colours = [floor(data.frequencies) for floor in self.floors]

    def pursuit(self, row: int, data: NetworkLikelihood | None = None) -> Pursuit:
        return Pursuit((data or self.data).detector(row, self.colours[row]), self.prior)

    def fit(
        self, data: NetworkLikelihood | None = None, starts: Sequence[Array] | None = None
    ) -> Glitches:
        """In `data`, from which a wave may have been taken, and from these wavelets."""
        starts = [wavelets.NONE] * len(self.data) if starts is None else starts
        return tuple(self.pursuit(row, data).run(start) for row, start in enumerate(starts))

    def residual(self, signal: Array) -> NetworkLikelihood:
        """The residual of a wave (detector, frequency), whose size and time may still give way.

        A glitch that is fitted there can take back what the wave took from it.
        """
        data, frequencies = self.data.minus(signal), self.data.frequencies
        for row, own in enumerate(signal):
            spread = squared(own) * data.inverse_psd[row]
            if (squared_snr := float(spread.sum())) > 4:
                slopes = np.array([own, own * (frequencies - spread @ frequencies / squared_snr)])
                data = data.marginalising(row, slopes, np.array([0.1, 0.05]) * squared_snr)[0]
        return data

    def marginalise(
        self, glitches: Glitches, data: NetworkLikelihood | None = None, halos: Sequence[Array] = ()
    ) -> tuple[NetworkLikelihood, float]:
        """The likelihood of a wave given these glitches, and their own ln Z by Laplace's method.

        `halos` marks the wavelets that are given their halos, which a search can do without.
        """
        data, total = data or self.data, 0.0
        for row, fit in enumerate(glitches):
            if len(fit):
                functions, variances = self._functions(row, fit, halos[row] if halos else None)
                data, ln_likelihood = data.marginalising(row, functions, variances)
                total += ln_likelihood + (fit.ln_prior or self.pursuit(row).ln_prior(fit.wavelets))
        return data, total

    def ln_halo_gain(self, glitches: Glitches, halos: Sequence[Array], signal: Array) -> float:
        """What the halos of the wavelets marked add to ln Z, in the residual of this wave."""
        residual, gain = self.data.minus(signal), 0.0
        for row, (fit, own) in enumerate(zip(glitches, halos, strict=True)):
            if own.any():
                functions, variances = self._functions(row, fit, own)
                functions = functions.astype(residual.overwhitened.dtype)
                gram, projections, variances = residual.detector(row).equations(
                    functions, variances
                )
                without = variances * (np.arange(len(variances)) < len(fit))
                gain += float(gaussian.ln_evidence(gram, projections, variances))
                gain -= float(gaussian.ln_evidence(gram, projections, without))
        return gain

    def _functions(self, row: int, fit: WaveletFit, halos: Array | None) -> tuple[Array, Array]:
        """A fit's basis functions and their variances, with the halos of the wavelets marked."""
        functions, variances = fit.basis * self.colours[row], np.exp(fit.wavelets[:, VARIANCE])
        if halos is None or not halos.any():
            return functions, variances
        extra = self._halos(row, fit.wavelets[halos], self.data.frequencies)
        return np.vstack([functions, extra[0]]), np.append(variances, extra[1])

    def _halos(self, row: int, fitted: Array, frequencies: Array) -> tuple[Array, Array]:
        """The halos' functions and variances, for the loudest of these wavelets."""
        own = wavelets.with_halos(fitted[np.argsort(-fitted[:, VARIANCE])[:MOST_HALOS]])
        weights = [np.interp(frequencies, self.data.frequencies, self.data.inverse_psd[row], 0, 0)]
        always = np.full(len(frequencies), 1e3 * self.region.stretch)
        colours = self.floors[row](frequencies)[None]
        nodes = Nodes(
            frequencies, np.array(weights, np.float32), colours, -always, always, always, -np.inf
        )
        functions, variances = basis.glitch_functions(own, nodes, 0)
        in_halo = np.arange(len(variances)) % (1 + basis.GLITCH_COSINES) > 0
        return functions[in_halo], variances[in_halo]

    def near(self, fit: WaveletFit) -> Array:
        """Which of these wavelets could be mistaken for a part of the wave."""
        start, end = self.region.wavelet_times
        return (fit.wavelets[:, TIME] >= start) & (fit.wavelets[:, TIME] <= end)

    def is_simple(self, fit: WaveletFit) -> bool:
        """Whether the wavelets near the time given are few and faint enough for chains to mix."""
        variances = np.exp(fit.wavelets[self.near(fit), VARIANCE])
        return bool(len(variances) <= MOST_SAMPLED and 2 * variances.sum() < LOUDEST_SAMPLED**2)

    def any_near(self, glitches: Glitches) -> bool:
        return any(self.near(fit).any() for fit in glitches)

    def shared(self, glitches: Glitches, signal: Array) -> list[Array]:
        """The SNR² of this wave that each of each detector's wavelets could stand in for."""
        squared_snrs = []
        for row, fit in enumerate(glitches):
            functions = fit.basis * self.colours[row]
            product = functions.conj() @ (signal[row] * self.data.inverse_psd[row])
            squared_snrs.append(squared(product) / self.data.detector(row).squared_snrs(functions))
        return squared_snrs

    def touching(self, glitches: Glitches, signal: Array) -> list[Array]:
        """Which of each detector's wavelets could stand in for a notable part of this wave."""
        return [squared_snrs > TOUCHING for squared_snrs in self.shared(glitches, signal)]

    def spectra(self, glitches: Glitches, residual: NetworkLikelihood, frequencies: Array) -> Array:
        """The glitches' mean strain (detector, frequency), given the `residual` of the wave."""
        strain = np.zeros((len(glitches), len(frequencies)), complex)
        # A glitch fades out under the band, where the likelihood has no frequencies.
        first = int(np.searchsorted(frequencies, residual.frequencies[0] * (1 - 1e-9)))
        end = first + len(residual.frequencies)
        for row, fit in enumerate(glitches):
            if len(fit):
                own = frequencies[1:end]
                halos, halo_variances = self._halos(row, fit.wavelets, own)
                cores = wavelets.spectra(fit.wavelets, own) * self.floors[row](own)
                functions = np.vstack([cores, halos])
                gram, projections, variances = residual.detector(row).equations(
                    functions[:, first - 1 :].astype(residual.overwhitened.dtype),
                    np.append(np.exp(fit.wavelets[:, VARIANCE]), halo_variances),
                )
                root = gaussian.posterior_root(gram, variances)[0]
                strain[row, 1:end] = root @ (projections @ root.conj()) @ functions
        return strain * np.float64(self.data.unit)

    def groups(self, fit: WaveletFit) -> list[Array]:
        """The indices of the wavelets of each separate glitch, the loudest first."""
        if not len(fit):
            return []
        spans = wavelets.spans(fit.wavelets, self.region.band[0], 1.5)
        order = np.argsort(spans[:, 0], kind="stable")
        gaps = spans[order[1:], 0] - np.maximum.accumulate(spans[order, 1])[:-1]
        groups = np.split(order, np.flatnonzero(gaps > GAP * self.region.time_scale) + 1)
        return sorted(groups, key=lambda rows: -np.exp(fit.wavelets[rows, VARIANCE]).sum())

    def describe(self, glitches: Glitches, names: Sequence[str]) -> list[Glitch]:
        described = []
        for row, fit in enumerate(glitches):
            weights = self.data.inverse_psd[row] * self.colours[row] ** 2
            for rows in self.groups(fit):
                spread = squared(fit.amplitudes[0, rows] @ fit.basis[rows]) * weights
                own = fit.wavelets[rows]
                spans = wavelets.spans(own, self.region.band[0], 2.0)
                middle = np.searchsorted(np.cumsum(spread), spread.sum() / 2)
                described.append(
                    Glitch(
                        detector=names[row],
                        time=float(own[own[:, VARIANCE].argmax(), TIME]),
                        span=(float(spans.min()), float(spans.max())),
                        snr=float(np.sqrt(spread.sum())),
                        frequency=float(self.data.frequencies[middle]),
                        wavelets=len(rows),
                    )
                )
        return described
