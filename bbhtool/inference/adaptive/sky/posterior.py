"""The posterior of the direction and polarization, with the waveform integrated out (A24).

A source has either one waveform, seen through a polarization ellipse, or two independent ones.
The amplitudes' prior is in units of the network's SNR, so the network's sensitivity enters as a
prior on the direction: sources fill space, and it sees a volume that goes as the cube.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool import gaussian
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.detectors.sky_grid import Pixels
from bbhtool.detectors.skymap import SkyMap, pixel_area
from bbhtool.inference.adaptive.fit import ln_sum, resample
from bbhtool.inference.adaptive.sky.ellipses import ellipse_of, ellipse_prior, stokes_form
from bbhtool.inference.adaptive.sky.subspace import Subspace
from bbhtool.models.response import Response
from bbhtool.series import Array


@dataclass(frozen=True)
class Polarization:
    """What a prior expects of the polarization."""

    binary_share: float  # of single waveforms, those that are polarized as a binary's is
    independent_share: float  # of all sources, those with two waveforms


# How many pixels are split in each round, and the share of the probability at which to stop.
ROUGH, FINE = (96, 0.05), (400, 0.003)

DENSITY, SINGLE, DOUBLE, LIKELIHOOD = range(4)
"""Columns of a pixel: ln density, its parts for one and two waveforms, and the best fit."""


class SkyPosterior:
    """Densities are relative to the evidence at the subspace's own response."""

    def __init__(
        self, subspace: Subspace, network: Network, expected: Polarization, known: Direction | None
    ) -> None:
        self.subspace, self.network, self.expected = subspace, network, expected
        self.known = known
        self.ellipses = ellipse_prior(expected.binary_share)
        self._prepare()
        ra, dec = (np.array([known.ra]), np.array([known.dec])) if known else sky_grid.whole_sky(2)
        n = self._sensitivity(network.patterns(ra, dec))
        self.ln_volumes = np.log(
            [self.ellipses.mean_reach(n).mean() + 1e-300, (n[0] ** 1.5).mean() + 1e-300]
        )
        if known:
            self.pixels = Pixels(
                np.zeros(1, int), np.zeros(1, int), ra, dec, self.evaluate(ra, dec)
            )
            self.ln_gain = float(self.pixels.values[0, DENSITY])
        else:
            # A ring is hard to miss, but three sites leave only small islands.
            self.pixels = sky_grid.tile(self.evaluate, 3 if len(network.tensors) < 3 else 4)
            self.sharpen(ROUGH)

    def sharpen(self, resolution: tuple[int, float] = FINE) -> None:
        if self.known is None:
            self.pixels = sky_grid.refine(self.pixels, self.evaluate, *resolution)
            self.ln_gain = float(ln_sum(self.pixels.ln_masses) - np.log(4 * np.pi))

    def _prepare(self) -> None:
        """Make the elements orthonormal in each detector, starting from the fitted waveform.

        One waveform's likelihood is then a ratio of two quadratic forms in the ellipse. That is
        exact for the fitted waveform. For the other elements it takes the detectors' noise
        curves to have one shape.
        """
        subspace, response = self.subspace, self.subspace.response
        count = len(subspace.variances)
        frame = np.linalg.qr(np.column_stack([subspace.amplitudes[0] + 1e-12, np.eye(count)]))[0]
        grams = frame.conj().T @ subspace.grams @ frame
        floor = 1e-9 * np.einsum("dii->d", grams).real.max() * np.eye(count)
        factors = np.linalg.cholesky(grams + floor)
        self.sizes = factors[:, 0, 0].real
        shrink = np.sqrt(subspace.variances / (1 + subspace.variances))
        transform = shrink[:, None] * frame @ np.linalg.inv(factors) @ frame.conj().T
        self.series = subspace.series @ transform.swapaxes(1, 2)
        self.ln_reference = subspace.ln_evidence(response)
        gains = response.patterns[:, 0] * self.sizes
        heard = gains.conj() @ subspace.at(self.series, response.delays[None])[0]
        self.fit_reference = np.vdot(heard, heard).real / np.vdot(gains, gains).real / 2

    def _sensitivity(self, patterns: Array) -> Array:
        seen = patterns * self.sizes[:, None] / np.linalg.norm(self.sizes)
        return stokes_form(seen[..., 0], seen[..., 1])

    def _single(self, patterns: Array, delays: Array) -> tuple[Array, Array, Array]:
        seen = patterns * self.sizes[:, None] / np.linalg.norm(self.sizes)
        heard = seen.swapaxes(1, 2).astype(complex) @ self.subspace.at(self.series, delays)
        return self.ellipses.weigh(
            self._sensitivity(patterns), stokes_form(heard[:, 0], heard[:, 1]) / 2
        )

    def evaluate(self, ra: Array, dec: Array) -> Array:
        patterns = self.network.patterns(ra, dec)
        delays = self.subspace.anchor(self.network.delays(ra, dec))
        values = np.full((len(ra), 4), -np.inf)
        share = self.expected.independent_share
        # Two waveforms that won the data's favour are not offered one again: their subspace
        # holds no single fitted waveform.
        if self.subspace.response.patterns.shape[1] == 1:
            _, ln_weights, peak = self._single(patterns, delays)
            values[:, SINGLE] = (
                ln_sum(ln_weights, -1) - self.fit_reference + np.log(1 - share) - self.ln_volumes[0]
            )
            values[:, LIKELIHOOD] = peak - self.fit_reference
        if share:
            ln_ratio = (
                gaussian.ln_evidence(*self.subspace.equations(patterns, delays)) - self.ln_reference
            )
            reach = 1.5 * np.log(self._sensitivity(patterns)[0] + 1e-300)
            values[:, DOUBLE] = ln_ratio + reach + np.log(share) - self.ln_volumes[1]
            values[:, LIKELIHOOD] = np.maximum(values[:, LIKELIHOOD], ln_ratio)
        values[:, DENSITY] = np.logaddexp(values[:, SINGLE], values[:, DOUBLE])
        return values

    def best(self, double: bool | None = None) -> Response:
        """The peak for one waveform or for two, or else for the better supported of those."""
        pixels = self.pixels
        if double is None:
            masses = pixels.values + np.log(pixel_area(pixels.levels))[:, None]
            double = bool(ln_sum(masses[:, DOUBLE]) > ln_sum(masses[:, SINGLE]) + 1)
        row = [pixels.values[:, DOUBLE if double else SINGLE].argmax()]
        return self._responses(pixels.ra[row], pixels.dec[row], np.array([double]), None)[0]

    def draw(
        self, count: int, rng: np.random.Generator, direction: Direction | None = None
    ) -> list[Response]:
        """Responses from the posterior, or from its slice at one direction."""
        if direction is None:
            rows = resample(self.pixels.ln_masses, count, rng)
            ra, dec, values = self.pixels.ra[rows], self.pixels.dec[rows], self.pixels.values[rows]
        else:
            ra, dec = np.full(count, direction.ra), np.full(count, direction.dec)
            values = self.evaluate(ra[:1], dec[:1])
        return self._responses(
            ra, dec, rng.random(count) < np.exp(values[:, DOUBLE] - values[:, DENSITY]), rng
        )

    def _responses(
        self, ra: Array, dec: Array, double: Array, rng: np.random.Generator | None
    ) -> list[Response]:
        patterns, from_centre = self.network.patterns(ra, dec), self.network.delays(ra, dec)
        delays = self.subspace.anchor(from_centre)
        points, ln_weights, _ = self._single(patterns, delays)
        chosen = (
            ln_weights if rng is None else ln_weights + rng.gumbel(size=ln_weights.shape)
        ).argmax(-1)
        responses = []
        for row, pattern in enumerate(patterns):
            if double[row]:
                seen = pattern * self.sizes[:, None]
                ellipse = np.linalg.eigh(seen.T @ seen)[1][:, ::-1]
            else:
                ellipse = ellipse_of(points[:, row, chosen[row]])[:, None]
            ellipse = ellipse / (np.linalg.norm(pattern @ ellipse) + 1e-30)
            centre_delay = float((delays - from_centre)[row, 0])
            responses.append(
                Response(pattern @ ellipse, delays[row], ellipse=ellipse, centre_delay=centre_delay)
            )
        return responses


def sky_map(posteriors: list[SkyPosterior], weights: Array, tempering: float) -> SkyMap:
    """The weighted mean of several priors' maps, raised to the power `tempering`."""
    pixels = posteriors[0].pixels
    if len(posteriors) > 1:

        def evaluate(ra: Array, dec: Array) -> Array:
            values = [one.evaluate(ra, dec) for one in posteriors]
            parts = [
                value - one.ln_gain + np.log(weight)
                for value, one, weight in zip(values, posteriors, weights, strict=True)
            ]
            mixed = ln_sum(np.array(parts), 0)
            mixed[:, LIKELIHOOD] = values[int(weights.argmax())][:, LIKELIHOOD]
            return mixed

        pixels = sky_grid.refine(sky_grid.tile(evaluate, 4), evaluate, *FINE)
    density = np.exp(tempering * (pixels.values[:, DENSITY] - pixels.values[:, DENSITY].max()))
    density /= density @ pixel_area(pixels.levels)
    best, most_likely = (
        Direction(float(pixels.ra[row]), float(pixels.dec[row]))
        for row in pixels.values[:, [DENSITY, LIKELIHOOD]].argmax(axis=0)
    )
    return SkyMap(pixels.levels, pixels.indices, density, best, most_likely)
