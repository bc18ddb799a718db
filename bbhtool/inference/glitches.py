"""Fit each detector's glitches, and integrate them out of the likelihood of a wave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.pursuit import Pursuit, WaveletFit
from bbhtool.models import faint, wavelets
from bbhtool.models.glitch import GlitchPrior, NoiseFloor
from bbhtool.models.reconstruction import Glitch
from bbhtool.models.region import Region
from bbhtool.models.wavelets import FREQUENCY, TIME, VARIANCE, WIDTH
from bbhtool.probability import shares
from bbhtool.series import Array, Interval

Glitches = tuple[WaveletFit, ...]
"""One fit for each detector, which is empty where there is no glitch."""

FAINT_PER_WAVELET, MOST_FAINT = 10, 110
STRAYS = 0.2
SLOPE_VARIANCE = 0.1  # over that of the wavelet itself
TOUCHING = 4.0  # SNR²
GAP = 1.5  # in the region's tolerances: wavelets further apart belong to separate glitches


class GlitchFitter:
    def __init__(self, data: NetworkLikelihood, region: Region, times: Interval) -> None:
        """Glitches are centred within `times`."""
        self.data, self.region, self.prior = data, region, GlitchPrior(region, times)
        self.floors = [NoiseFloor(data.frequencies, power) for power in data.power]
        self.colours = [floor(data.frequencies) for floor in self.floors]

    def pursuit(self, row: int, data: NetworkLikelihood | None = None) -> Pursuit:
        return Pursuit((data or self.data).alone(row, self.colours[row]), self.prior)

    def fit(
        self, data: NetworkLikelihood | None = None, starts: Sequence[Array] | None = None
    ) -> Glitches:
        """In `data`, from which a wave may have been taken, and from these wavelets."""
        starts = [wavelets.NONE] * len(self.data) if starts is None else starts
        return tuple(self.pursuit(row, data).run(start) for row, start in enumerate(starts))

    def beside(self, signal: Array) -> NetworkLikelihood:
        """The residual of a wave (detector, frequency), whose size and time may still give way.

        A glitch that is fitted there can take back what the wave took from it.
        """
        data, frequencies = self.data.minus(signal), self.data.frequencies
        for row, own in enumerate(signal):
            spread = squared(own) * data.power[row]
            if (energy := float(spread.sum())) > 4:
                basis = np.array([own, own * (frequencies - spread @ frequencies / energy)])
                data = data.absorbing(row, basis, np.array([0.1, 0.05]) * energy)[0]
        return data

    def absorb(
        self, glitches: Glitches, data: NetworkLikelihood | None = None
    ) -> tuple[NetworkLikelihood, float]:
        """The likelihood of a wave given these glitches, and their own ln Z."""
        data, total = data or self.data, 0.0
        for row, fit in enumerate(glitches):
            if len(fit):
                variances = np.exp(fit.wavelets[:, VARIANCE])
                data, ln_likelihood = data.absorbing(row, fit.basis * self.colours[row], variances)
                total += ln_likelihood + (fit.ln_prior or self.pursuit(row).ln_prior(fit.wavelets))
        return data, total

    def near(self, fit: WaveletFit) -> Array:
        """Which of these wavelets could be mistaken for a part of the wave."""
        start, end = self.region.wavelet_times
        return (fit.wavelets[:, TIME] >= start) & (fit.wavelets[:, TIME] <= end)

    def touching(self, glitches: Glitches, signal: Array) -> list[Array]:
        """Which of each detector's wavelets could stand in for a notable part of this wave."""
        found = []
        for row, fit in enumerate(glitches):
            basis = fit.basis * self.colours[row]
            shared = squared(basis.conj() @ (signal[row] * self.data.power[row]))
            found.append(shared > TOUCHING * self.data.alone(row).energies(basis))
        return found

    def with_faint(
        self, glitches: Glitches, residual: NetworkLikelihood, rng: np.random.Generator
    ) -> Glitches:
        """With faint wavelets added, at the level that the `residual` of the wave asks for."""
        found = list(glitches)
        for row, fit in enumerate(glitches):
            if not len(fit):
                continue
            count = min(FAINT_PER_WAVELET * len(fit), MOST_FAINT)
            extra = faint.draw(fit.wavelets, count, STRAYS, self.prior, rng)
            stream = residual.alone(row, self.colours[row])
            basis = np.concatenate([fit.basis, wavelets.spectra(extra, stream.frequencies)])
            both = np.vstack([fit.wavelets, extra])
            gram, projections, variances = stream.equations(basis, np.exp(both[:, VARIANCE]))
            levels = np.where(np.arange(len(both)) < len(fit), 1, faint.LEVELS[:, None])
            projections = np.tile(projections, (len(levels), 1))
            ln_evidences = gaussian.ln_evidence(gram, projections, variances * levels)
            weights = shares(ln_evidences)
            both[len(fit) :, VARIANCE] += weights @ np.log(faint.LEVELS)
            found[row] = replace(fit, wavelets=both, basis=basis)
        return tuple(found)

    def with_slopes(self, glitches: Glitches, signal: Array) -> Glitches:
        """With elements that let the wavelets on this wave change their shape, to first order.

        A wavelet times ln f and its square spans its slopes in time, frequency, width and chirp.
        """
        found = []
        for fit, touching in zip(glitches, self.touching(glitches, signal), strict=True):
            own, basis = fit.wavelets[touching], fit.basis[touching]
            offsets = (np.log(self.data.frequencies) - own[:, [FREQUENCY]]) / np.exp(
                own[:, [WIDTH]]
            )
            offsets = offsets.astype(basis.real.dtype)
            own[:, VARIANCE] += np.log(SLOPE_VARIANCE)
            found.append(
                replace(
                    fit,
                    wavelets=np.vstack([fit.wavelets, own, own]),
                    basis=np.vstack([fit.basis, basis * offsets, basis * offsets**2]),
                )
            )
        return tuple(found)

    def spectra(
        self,
        glitches: Glitches,
        residual: NetworkLikelihood,
        frequencies: Array,
        rng: np.random.Generator,
    ) -> Array:
        """The glitches' mean strain (detector, frequency), given the `residual` of the wave."""
        found = np.zeros((len(glitches), len(frequencies)), complex)
        for row, fit in enumerate(self.with_faint(glitches, residual, rng)):
            if len(fit):
                stream, floor = residual.alone(row, self.colours[row]), self.floors[row]
                gram, projections, variances = stream.equations(
                    fit.basis, np.exp(fit.wavelets[:, VARIANCE])
                )
                root = gaussian.posterior_root(gram, variances)[0]
                amplitudes = root @ (projections @ root.conj())
                # The fit's own frequencies, and then those under the band, where it fades out.
                first = int(np.searchsorted(frequencies, stream.frequencies[0] * (1 - 1e-9)))
                found[row, first : first + len(stream.frequencies)] = (
                    amplitudes.astype(fit.basis.dtype) @ fit.basis
                )
                found[row, 1:first] = amplitudes @ wavelets.spectra(
                    fit.wavelets, frequencies[1:first]
                )
                found[row] *= floor(frequencies) * np.float64(self.data.unit)
        return found

    def groups(self, fit: WaveletFit) -> list[Array]:
        """The indices of the wavelets of each separate glitch, the loudest first."""
        if not len(fit):
            return []
        spans = wavelets.spans(fit.wavelets, self.region.band[0], 1.5)
        order = np.argsort(spans[:, 0], kind="stable")
        gaps = spans[order[1:], 0] - np.maximum.accumulate(spans[order, 1])[:-1]
        groups = np.split(order, np.flatnonzero(gaps > GAP * self.region.tolerance) + 1)
        return sorted(groups, key=lambda rows: -np.exp(fit.wavelets[rows, VARIANCE]).sum())

    def describe(self, glitches: Glitches, names: Sequence[str]) -> list[Glitch]:
        found = []
        for row, fit in enumerate(glitches):
            power = self.data.power[row] * self.colours[row] ** 2
            for rows in self.groups(fit):
                spread = squared(fit.amplitudes[0, rows] @ fit.basis[rows]) * power
                own = fit.wavelets[rows]
                spans = wavelets.spans(own, self.region.band[0], 2.0)
                middle = np.searchsorted(np.cumsum(spread), spread.sum() / 2)
                found.append(
                    Glitch(
                        detector=names[row],
                        time=float(own[own[:, VARIANCE].argmax(), TIME]),
                        span=(float(spans.min()), float(spans.max())),
                        snr=float(np.sqrt(spread.sum())),
                        frequency=float(self.data.frequencies[middle]),
                        wavelets=len(rows),
                    )
                )
        return found
