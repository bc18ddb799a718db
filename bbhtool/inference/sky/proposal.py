"""A cheap approximation to the posterior of the source, from which sources are proposed (A24).

It holds the wave's shape fixed, and has two main parts. In the *polarized* part the wave is one
waveform of free amplitude, seen through an ellipse. In the *unpolarized* part, h+ and hx are
unrelated sums of a few basis functions. A third part has the first one's ellipses, as those of a
chirp's first term of precession. All are tempered, so that they are wider than the
posterior. None needs to be right: what is drawn from them is weighed by the true density.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import special

from bbhtool.arrays import phasor, squared
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.sky_grid import Pixels
from bbhtool.detectors.skymap import pixel_area
from bbhtool.gaussian import correlate
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky import ellipses
from bbhtool.models.source import (
    COS_INCLINATION,
    DEC,
    DEPOLARIZATION,
    PSI,
    PSI_RANGE,
    RA,
    SourcePrior,
)
from bbhtool.probability import bulk, choose, ln_normal, ln_sum, resample
from bbhtool.series import Array

POLARIZED, UNPOLARIZED, PRECESSING = range(3)
TEMPERATURES = (1.2, 1.5)
# How many pixels are split in each round, and the share of the probability at which to stop.
ROUGH, FINE = (80, 0.08), (200, 0.008)
MOST_FUNCTIONS = 8
OVERSAMPLING = 8  # of the highest frequency, for cubic interpolation in time
BELIEVED = 26.0  # the SNR² of a peak in one detector
NARROW = 0.2  # a bandwidth over the mean frequency


@dataclass(frozen=True)
class FittedResponse:
    """How the detectors see one waveform, or two."""

    gains: Array  # (detector, waveform)
    delays: Array  # (detector): seconds after the waveforms' own time


class SourceProposal:
    """For a wave that was fitted through `response`.

    `waveform` is that fit, and Σ row row† over `functions` is the covariance of its prior. Another
    direction has other delays, and so moves the wave's time by `time_shifts`.
    """

    def __init__(
        self,
        prior: SourcePrior,
        data: NetworkLikelihood,
        waveform: Array,
        functions: Array,
        response: FittedResponse,
        temperatures: tuple[float, float] = TEMPERATURES,
    ) -> None:
        self.prior, self.response, self.temperatures = prior, response, temperatures
        gains = squared(response.gains).sum(axis=-1)
        weights = (gains + 1e-3 * gains.max()) @ data.inverse_psd
        squared_snr = float(squared(waveform) @ weights) + 1e-30
        others, variances = _principal(functions, weights)
        rows = np.vstack([waveform / np.sqrt(squared_snr), others]).astype(data.overwhitened.dtype)
        self.variances = np.append(squared_snr / 2 + 10, variances)
        self.norms = (data.inverse_psd @ squared(rows).T).astype(float)  # (detector, function)
        spread = squared(rows[0]) * data.inverse_psd
        self._correlate(data, rows, bulk(data.frequencies, spread.sum(axis=0), 1e-3)[1])
        self.precisions, self.timing = self._timing(
            data.frequencies, gains[:, None] * spread + 1e-300
        )
        self.pixels = self._refine(self._tile(), ROUGH)

    @property
    def ln_evidences(self) -> Array:
        """Each part's integral over the prior."""
        return ln_sum(self._ln_masses(self.pixels), 0)

    def refined(self) -> "SourceProposal":
        """The same on pixels that are small enough for a map."""
        fine = copy(self)
        fine.pixels = self._refine(self.pixels, FINE)
        return fine

    def time_shifts(self, sources: Array) -> Array:
        """Seconds by which the wave must move to keep its best-measured arrival time."""
        return self._shifts(self.prior.delays(sources[:, RA], sources[:, DEC]))

    def ln_densities(self, sources: Array) -> Array:
        """Of each part (source, 3), in every column but the depolarization."""
        _, n, q, unpolarized = self._statistics(sources[:, RA], sources[:, DEC])
        # The first term of precession has the ratio of axes cos ι, and is turned by 45°.
        ratios, seen = sources[:, COS_INCLINATION], sources.copy()
        root = np.sqrt(np.maximum(1 - ratios**2, 1e-12))
        seen[:, COS_INCLINATION], seen[:, PSI] = ratios / (1 + root), seen[:, PSI] + PSI_RANGE / 2

        def ln_prior(own: Array) -> Array:
            return self.prior.ln_density(own) - ln_normal(own[:, DEPOLARIZATION])

        def ln_polarized(own: Array) -> Array:
            stokes = ellipses.stokes_of(own[:, COS_INCLINATION], own[:, PSI])
            h_h = n[0] * (1 + 1e-5) + 1e-12 + (n[1:] * stokes).sum(axis=0)
            return (q[0] + (q[1:] * stokes).sum(axis=0)) / h_h

        precessing = ln_polarized(seen) + ln_prior(seen) - np.log(root * (1 + root))
        parts = np.column_stack([ln_polarized(sources), unpolarized]) + ln_prior(sources)[:, None]
        return (
            np.column_stack([parts, precessing])
            - self.ln_evidences[[POLARIZED, UNPOLARIZED, POLARIZED]]
        )

    def draw(
        self, parts: Array, rng: np.random.Generator, toward: Direction | None = None
    ) -> Array:
        """A source from each of these parts, or from its slice at the direction `toward`."""
        rows, ln_masses = np.zeros(len(parts), int), self._ln_masses(self.pixels)
        for part in POLARIZED, UNPOLARIZED:
            if (own := (parts == UNPOLARIZED) == part).any():
                rows[own] = resample(ln_masses[:, part], int(own.sum()), rng)
        ra, dec = self.pixels.ra[rows], self.pixels.dec[rows]
        if toward is not None:
            ra, dec = np.full(len(rows), toward.ra), np.full(len(rows), toward.dec)
        points = self._ellipses(ra, dec, rng)[0]
        ln_weights = points.ln_weights + points.ln_likelihood * (parts != UNPOLARIZED)[:, None]
        sources, own = self._sources(ra, dec, points, choose(ln_weights, rng)), parts == PRECESSING
        cosines = sources[own, COS_INCLINATION]
        sources[own, COS_INCLINATION] = 2 * cosines / (1 + cosines**2)
        sources[own, PSI] = (sources[own, PSI] + PSI_RANGE / 2) % PSI_RANGE
        return sources

    def best(self, part: int = POLARIZED) -> Array:
        """The source (1, 5) at this part's peak."""
        row = self.pixels.values[:, part : part + 1].argmax(axis=0)
        ra, dec = self.pixels.ra[row], self.pixels.dec[row]
        points = self._ellipses(ra, dec)[0]
        return self._sources(ra, dec, points, (points.ln_weights + points.ln_likelihood).argmax(-1))

    def response_to(self, source: Array, part: int = POLARIZED) -> FittedResponse:
        """To one source (1, 5), with the delays that keep the wave's time as it is."""
        ra, dec = source[:, RA], source[:, DEC]
        delays = self.prior.delays(ra, dec)
        gains = self.prior.gains(source).T
        if part == UNPOLARIZED:  # in the dominant frame, where the two are seen independently
            gains = self.prior.patterns(ra, dec)[0]
            gains = gains @ np.linalg.eigh((gains.T * self.norms[:, 0]) @ gains)[1][:, ::-1]
        return FittedResponse(
            gains / (np.linalg.norm(gains) + 1e-30), delays[0] + self._shifts(delays)
        )

    def ln_likelihood(self, response: FittedResponse, part: int) -> float:
        """That of one part at this response, tempered as `ln_evidences` is."""
        d_h, h_h = self._at(response.delays[None])
        if part == UNPOLARIZED:
            return float(self._unpolarized(response.gains.real[None], d_h, h_h)[0])
        gains = response.gains[:, 0]
        norm = squared(gains) @ (h_h[0, :, 0] + self.norms[:, 0] / self.variances[0])
        return float(squared(gains.conj() @ d_h[0, :, 0]) / (2 * norm * self.temperatures[part]))

    def _correlate(self, data: NetworkLikelihood, rows: Array, top: float) -> None:
        """Tabulate (d|h) and (h|h) (detector, lag, function) around the response's delays."""
        network, delays = self.prior.network, self.response.delays
        reach = (network.light_times.max() if network else 0) + np.ptp(delays) + 1 / top
        self.lags = np.linspace(-reach, reach, int(2 * reach * OVERSAMPLING * top) + 4)
        advances = phasor(np.outer(data.frequencies, -2 * np.pi * self.lags))
        conjugates = rows.conj() * data.shifts(-delays)[:, None]
        self.d_h = ((conjugates * data.overwhitened[:, None]) @ advances).swapaxes(1, 2).copy()
        self.h_h = np.repeat(self.norms[:, None], len(self.lags), axis=1)
        for row in np.unique(data.owners):
            products = conjugates[row] * data.marginalised[data.owners == row, None]
            imitated = (products.reshape(-1, len(advances)) @ advances).reshape(
                -1, len(rows), len(self.lags)
            )
            self.h_h[row] -= squared(imitated).sum(axis=0).T

    def _timing(self, frequencies: Array, spread: Array) -> tuple[Array, Array]:
        """The precision of each arrival time in 1/s², and its share in the wave's time."""
        middle = spread @ frequencies / spread.sum(axis=-1)
        timing = (spread * (frequencies - middle[:, None]) ** 2).sum(axis=-1)
        # Aligned detectors tie their phases together, so a narrow band makes fringes on the sky.
        by_phase = spread.sum(axis=-1) * middle**2
        timing = np.maximum(timing, by_phase * np.minimum(NARROW**2 * by_phase / timing, 1))
        d_h, h_h = (own[0, :, 0] for own in self._at(self.response.delays[None]))
        timing *= h_h / (self.norms[:, 0] + 1e-30) + 1e-3
        # A weak peak may be noise, and must not hold the wave's time when the delays change.
        squared_snrs = squared(d_h) / (h_h + self.norms[:, 0] / self.variances[0] + 1e-30)
        belief = special.expit((squared_snrs - min(squared_snrs.max(), BELIEVED)) / 3)
        precisions = 2 * self.variances[0] * (2 * np.pi) ** 2 * timing
        return precisions, precisions * belief / (precisions @ belief)

    def _shifts(self, delays: Array) -> Array:
        return (self.response.delays - delays) @ self.timing

    def _at(self, delays: Array) -> tuple[Array, Array]:
        """(d|h) and (h|h) (direction, detector, function), by cubic interpolation."""
        position = (delays - self.response.delays - self.lags[0]) / (self.lags[1] - self.lags[0])
        index = np.clip(position.astype(int), 1, len(self.lags) - 3)
        x = np.clip(position - index, -1, 2)[..., None].astype(self.d_h.real.dtype)
        index = index + len(self.lags) * np.arange(len(self.norms))
        d_h, h_h = (series.reshape(-1, series.shape[-1]) for series in (self.d_h, self.h_h))
        outer, inner = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        weights = outer * (2 - x), inner * (x - 1), -inner * x, outer * (x + 1)
        interpolated = sum(d_h[index + tap] * weight for tap, weight in enumerate(weights, -1))
        return np.asarray(interpolated), (h_h[index] * (1 - x) + h_h[index + 1] * x).clip(0)

    def _statistics(self, ra: Array, dec: Array) -> tuple[Array, Array, Array, Array]:
        """The patterns, the polarized part's n and q, and the unpolarized part's ln L."""
        patterns, delays = self.prior.patterns(ra, dec), self.prior.delays(ra, dec)
        d_h, h_h = self._at(delays + self._shifts(delays)[:, None])
        seen = patterns * np.sqrt(h_h[..., :1] + self.norms[:, :1] / self.variances[0])
        projected = patterns.swapaxes(1, 2) @ d_h[..., :1]
        q = ellipses.stokes_form(projected[:, 0], projected[:, 1]) / (2 * self.temperatures[0])
        n = ellipses.stokes_form(seen[..., 0], seen[..., 1])
        return patterns, n, q, self._unpolarized(patterns, d_h, h_h)

    def _unpolarized(self, patterns: Array, d_h: Array, h_h: Array) -> Array:
        """Each basis function is solved on its own, as a problem in two amplitudes."""
        plus, cross = patterns[..., :1], patterns[..., 1:]
        ridge = (plus**2 + cross**2)[..., 0] @ self.norms[:, 1:] / self.variances[1:] + 1e-30
        d_h, h_h = d_h[..., 1:], h_h[..., 1:]
        first, second = ((pattern * d_h).sum(axis=1) for pattern in (plus, cross))
        a, b, c = ((product * h_h).sum(axis=1) for product in (plus**2, plus * cross, cross**2))
        a, c = a + ridge, c + ridge
        rest = c - b * b / a
        fit = squared(first) / a + squared(second - b / a * first) / rest
        return (fit / 2 - np.log(a * rest / ridge**2)).sum(axis=-1) / self.temperatures[1]

    def _ellipses(
        self, ra: Array, dec: Array, rng: np.random.Generator | None = None
    ) -> tuple[ellipses.Quadrature, Array]:
        patterns, n, q, unpolarized = self._statistics(ra, dec)
        seen = patterns * np.sqrt(self.prior.sensitivities)[:, None]
        reach = ellipses.stokes_form(seen[..., 0], seen[..., 1])
        return ellipses.quadrature(self.prior, n, q, reach, rng), unpolarized

    def _evaluate(self, ra: Array, dec: Array) -> Array:
        """Each part's ln density (direction, 2), over that of a uniform sky."""
        points, unpolarized = self._ellipses(ra, dec)
        polarized = ln_sum(points.ln_weights + points.ln_likelihood, -1)
        values = np.column_stack([polarized, ln_sum(points.ln_weights, -1) + unpolarized])
        return values - np.log(self.prior.mean_volume)

    def _tile(self) -> Pixels:
        if known := self.prior.direction:
            ra, dec = np.array([known.ra]), np.array([known.dec])
            return Pixels(np.zeros(1, int), np.zeros(1, int), ra, dec, self._evaluate(ra, dec))
        # A ring is hard to miss, but three sites leave only small islands.
        islands = len(self.norms) > 2 and self.variances[0] > 35
        return sky_grid.tile(self._evaluate, 4 if islands else 3)

    def _refine(self, pixels: Pixels, resolution: tuple[int, float]) -> Pixels:
        if self.prior.direction or self.prior.network is None:
            return pixels
        pairs = 1 / np.add.outer(1 / self.precisions, 1 / self.precisions)
        # The root of the fall in ln L per radian, across the ring of the best-timed pair.
        sharpness = float((self.prior.network.light_times * np.sqrt(pairs / 2)).max())
        count, share = resolution
        pixels = sky_grid.refine(pixels, self._evaluate, count, share, sharpness, POLARIZED)
        return sky_grid.refine(pixels, self._evaluate, count, 3 * share, sharpness, UNPOLARIZED)

    def _ln_masses(self, pixels: Pixels) -> Array:
        if self.prior.direction:
            return pixels.values
        return pixels.values + np.log(pixel_area(pixels.levels) / (4 * np.pi))[:, None]

    @staticmethod
    def _sources(ra: Array, dec: Array, points: ellipses.Quadrature, chosen: Array) -> Array:
        rows = np.arange(len(ra))
        psi = ellipses.psi_of(points.stokes[:, rows, chosen])
        return np.column_stack([ra, dec, points.cos_inclination[rows, chosen], psi, 0 * ra])


def _principal(rows: Array, weights: Array) -> tuple[Array, Array]:
    """The leading unit functions of the covariance Σ row row†, and their variances."""
    strengths, directions = np.linalg.eigh(correlate(rows, rows * weights).astype(complex))
    count = int(np.clip((strengths > 0.5).sum(), 1, MOST_FUNCTIONS))
    strengths = np.maximum(strengths[::-1][:count], 1e-12)
    return (directions[:, ::-1][:, :count].T / np.sqrt(strengths)[:, None]) @ rows, strengths
