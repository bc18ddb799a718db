"""The posterior of the direction and polarization, with the waveform integrated out (A24).

A source has either one waveform, seen through a polarization ellipse, or two unrelated ones.
The amplitudes' prior is in units of the network's SNR, so the network's sensitivity enters as a
prior on the direction: sources fill space, and it sees a volume that goes as the cube.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.detectors.sky_grid import Pixels
from bbhtool.detectors.skymap import SkyMap, pixel_area
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky.ellipses import ellipse_of, ellipse_prior, stokes_form
from bbhtool.inference.sky.subspace import Subspace, network_power, principal, prior_of_draws
from bbhtool.inference.source import SourceResponse
from bbhtool.probability import choose, ln_sum, resample
from bbhtool.series import Array

# How many pixels are split in each round, and the share of the probability at which to stop.
ROUGH, FINE = (80, 0.08), (240, 0.006)
# A pixel is not solved if the best fit of its leading elements lies this far down in ln L.
HOPELESS = {ROUGH: 14.0, FINE: 24.0}


@dataclass(frozen=True)
class SkyPrior:
    """What is known of the source before the data. Without a network there is nothing to know."""

    network: Network | None
    known: Direction | None
    binary_share: float  # of single waveforms, those that are polarized as a binary's is
    waveforms: int = 1

    def of_fit(
        self, data: NetworkLikelihood, elements: Array, response: SourceResponse
    ) -> "SkyPosterior":
        """A rough posterior, for waveforms that are free multiples of `elements`."""
        found = principal(elements, network_power(data, response), 8 if self.waveforms > 1 else 1)
        return SkyPosterior(self, data, *found, 0, response, ROUGH)

    def of_draws(
        self, data: NetworkLikelihood, draws: Array, response: SourceResponse
    ) -> "SkyPosterior":
        """The full posterior, given nearly Gaussian draws (draw, waveform, frequency)."""
        found = prior_of_draws(data, draws, response)
        return SkyPosterior(self, data, *found, response, FINE)


class SkyPosterior:
    """`ln_gain` is the evidence over that at the `response` which it starts from."""

    def __init__(
        self,
        prior: SkyPrior,
        data: NetworkLikelihood,
        elements: Array,
        variances: Array,
        second: int,
        response: SourceResponse,
        resolution: tuple[int, float],
    ) -> None:
        self.prior, self.response, self.ln_gain = prior, response, 0.0
        if prior.network is None:
            return
        self.network, self.margin, self.top = prior.network, HOPELESS[resolution], -np.inf
        reach = self.network.light_times.max() + np.abs(response.delays).max()
        reach += 2 / data.frequencies[-1]
        self.subspace = subspace = Subspace(data, elements, variances, response, reach, second)
        self.ellipses = ellipse_prior(prior.binary_share)
        known = prior.known
        ra, dec = (np.array([known.ra]), np.array([known.dec])) if known else sky_grid.whole_sky(2)
        n = self._form(self.network.patterns(ra, dec), subspace.sizes)
        volumes = self.ellipses.mean_reach(n) if prior.waveforms == 1 else n[0] ** 1.5
        self.ln_volume = float(np.log(volumes.mean() + 1e-300))
        self.ln_start = float(self._solve(response.gains[None], response.delays[None])[0])
        if known:
            zero = np.zeros(1, int)
            self.pixels = Pixels(zero, zero, ra, dec, self.evaluate(ra, dec))
            self.ln_gain = float(self.pixels.values[0, 0])
            return
        # A ring is hard to miss, but three sites leave only small islands.
        level = 4 if len(data) > 2 and variances[0] > 25 else 3
        self.pixels = sky_grid.refine(
            sky_grid.tile(self.evaluate, level), self.evaluate, *resolution, self._sharpness()
        )
        self.ln_gain = float(ln_sum(self.pixels.ln_masses) - np.log(4 * np.pi))

    def _sharpness(self) -> float:
        """The root of the fall in ln L per radian, across the best-timed pair's ring."""
        precisions = 2 * self.subspace.variances[0] * self.subspace.precisions
        pairs = np.outer(precisions, precisions) / np.add.outer(precisions, precisions)
        return float((self.network.light_times * np.sqrt(pairs / 2)).max())

    @staticmethod
    def _form(patterns: Array, sizes: Array) -> Array:
        seen = patterns * sizes[..., None]
        return stokes_form(seen[..., 0], seen[..., 1])

    def _heard_form(self, patterns: Array, delays: Array) -> Array:
        return self._form(patterns, np.sqrt(self.subspace.left(delays) + 1e-12))

    def evaluate(self, ra: Array, dec: Array) -> Array:
        """The ln density (pixel, 1) over the prior's, and over the evidence at the start."""
        subspace, double = self.subspace, self.prior.waveforms > 1
        patterns = self.network.patterns(ra, dec)
        delays = subspace.anchor(self.network.delays(ra, dec))
        heard = patterns.swapaxes(1, 2) @ subspace.at(delays, 4 if double else 1)
        n, q = self._heard_form(patterns, delays), stokes_form(heard[:, 0], heard[:, 1]) / 2
        size = n[0] * (1 + 1e-5) + 1e-12
        bound = 2 * (q[0] * size - (q[1:] * n[1:]).sum(0)) / (size**2 - (n[1:] ** 2).sum(0))
        self.top = max(self.top, bound.max())
        rows = np.flatnonzero(bound >= min(self.top - self.margin, np.quantile(bound, 0.97)))
        patterns, delays, reach = (
            patterns[rows],
            delays[rows],
            self._form(patterns[rows], subspace.sizes),
        )
        if double:
            found = self._solve(patterns, delays) + 1.5 * np.log(reach[0] + 1e-300)
        else:
            points, ln_weights, _ = self.ellipses.weigh(n[:, rows], q[:, rows], reach)
            # The integral over ellipses knows only the first element, and a flat prior on it.
            # The best ellipse is then solved in full, and corrects the others.
            best = points[:, np.arange(len(rows)), ln_weights.argmax(axis=-1)]
            ends = np.vstack([np.ones(len(rows)), best])
            flat = (q[:, rows] * ends).sum(0) / (size[rows] + (n[1:, rows] * best).sum(0))
            gains = self._frames(patterns, best)[0]
            found = ln_sum(ln_weights, -1) - flat + self._solve(gains, delays)
        values = bound + np.median(found - bound[rows])
        values[rows] = found
        return (values - self.ln_start - self.ln_volume)[:, None]

    def _solve(self, gains: Array, delays: Array) -> Array:
        """ln Z of the subspace for `gains` (pixel, detector, waveform)."""
        subspace, waveforms, pixels = self.subspace, self.prior.waveforms, len(gains)
        power = squared(gains[..., :waveforms]).sum(axis=-1) @ subspace.sizes**2 * subspace.scale
        count = len(subspace.variances) - subspace.second
        first = slice(0, count)
        parts = [first, first if waveforms > 1 else slice(count, None)][
            : 1 + bool(subspace.second or waveforms > 1)
        ]
        heard = gains.conj().swapaxes(1, 2) @ subspace.at(delays)

        def block(p: int, q: int) -> Array:
            grams = subspace.grams[:, parts[p], parts[q]]
            flat = (gains[..., p].conj() * gains[..., q]) @ grams.reshape(len(grams), -1)
            return flat.reshape(pixels, *grams.shape[1:])

        order = range(len(parts))
        gram = np.block([[block(p, q) for q in order] for p in order])
        if len(subspace.owners):
            lost, owners = subspace.lost_at(delays), gains.conj()[:, subspace.owners]
            lost = np.concatenate([owners[..., [p]] * lost[..., parts[p]] for p in order], -1)
            gram -= lost.swapaxes(1, 2) @ lost.conj()
        return gaussian.ln_evidence(
            gram,
            np.hstack([heard[:, p, part] for p, part in enumerate(parts)]),
            np.hstack([subspace.variances[part] for part in parts]) / (power[:, None] + 1e-30),
        )

    def _frames(self, patterns: Array, stokes: Array | None) -> tuple[Array, Array]:
        """Gains and ellipses, with the size and phase of the response that it started from."""
        sizes = self.subspace.sizes[:, None]
        seen = patterns * sizes
        if stokes is None:
            ellipses = np.linalg.eigh(seen.swapaxes(1, 2) @ seen)[1][..., ::-1] + 0j
        else:
            first = ellipse_of(stokes).T
            second = np.stack([-first[:, 1].conj(), first[:, 0].conj()], axis=-1)
            one, other = (np.einsum("pdi,pi->pd", seen, e) for e in (first, second))
            shared = (one.conj() * other).sum(axis=-1) / (squared(one).sum(axis=-1) + 1e-30)
            ellipses = np.stack([first, second - shared[:, None] * first], axis=-1)
        gains, start = seen @ ellipses, self.response.gains * sizes
        phases = np.exp(-1j * np.angle((start.conj() * gains).sum(axis=-2)))
        if stokes is None:  # a `Stream` of two waveforms needs their gains to share one phase
            phases[:, 1] = np.where((phases[:, 1] / phases[:, 0]).real < 0, -1, 1) * phases[:, 0]
        scale = np.linalg.norm(start[:, 0]) / (np.linalg.norm(gains[..., 0], axis=-1) + 1e-30)
        factors = (phases * scale[:, None])[:, None, :]
        return gains * factors / sizes, ellipses * factors

    @property
    def ln_best(self) -> float:
        """What the best response gains in ln Z over the start, with the waveform held."""
        if self.prior.network is None:
            return 0.0
        best = self.best()
        if not self.response.gains[:, 1].any():  # no source looks like that start
            return np.inf
        return float(self._solve(best.gains[None], best.delays[None])[0]) - self.ln_start

    def best(self) -> SourceResponse:
        if self.prior.network is None:
            return self.response
        return self._responses(self.pixels.values[:, :1].argmax(axis=0), None)[0]

    def draw(self, count: int, rng: np.random.Generator) -> SourceResponse:
        if self.prior.network is None:
            return self.response.repeated(count)
        return self._responses(resample(self.pixels.ln_masses, count, rng), rng)

    def draw_toward(
        self, direction: Direction, count: int, rng: np.random.Generator
    ) -> SourceResponse:
        """From the slice at one direction. Their `ln_odds` mean nothing."""
        ra, dec = np.array([direction.ra]), np.array([direction.dec])
        zero = np.zeros(1, int)
        return self._responses(
            np.zeros(count, int), rng, Pixels(zero, zero, ra, dec, np.zeros((1, 1)))
        )

    def _responses(
        self, rows: Array, rng: np.random.Generator | None, pixels: Pixels | None = None
    ) -> SourceResponse:
        pixels, subspace = pixels or self.pixels, self.subspace
        distinct, each = np.unique(rows, return_inverse=True)
        ra, dec = pixels.ra[distinct], pixels.dec[distinct]
        patterns, from_centre = self.network.patterns(ra, dec), self.network.delays(ra, dec)
        delays, stokes = subspace.anchor(from_centre), None
        ln_odds = pixels.values[rows, 0] - self.ln_gain + self.ln_volume
        reach = self._form(patterns, subspace.sizes)
        if self.prior.waveforms == 1:
            heard = patterns.swapaxes(1, 2) @ subspace.at(delays, 1)
            n, q = self._heard_form(patterns, delays), stokes_form(heard[:, 0], heard[:, 1]) / 2
            points, ln_weights, _ = self.ellipses.weigh(n, q, reach)
            chosen = ln_weights[each].argmax(-1) if rng is None else choose(ln_weights[each], rng)
            stokes = points[:, each, chosen]
            seen = n[0, each] * (1 + 1e-5) + 1e-12 + (n[1:, each] * stokes).sum(axis=0)
            fit = (q[0, each] + (q[1:, each] * stokes).sum(axis=0)) / seen
            ln_odds += fit - ln_sum(ln_weights, -1)[each]
        gains, ellipses = self._frames(patterns[each], stokes)
        return SourceResponse(
            gains, delays[each], ellipses, (delays - from_centre)[each, 0], ln_odds
        )


Skies = list[tuple[SkyPosterior, float]]
"""The parts of a mixture, and their weights."""


def sky_map(posteriors: list[SkyPosterior], weights: Array) -> SkyMap:
    """The weighted mean of several hypotheses' maps. Its `most_likely` is still to be found."""
    pixels = posteriors[0].pixels
    if len(posteriors) > 1:
        pixels = sky_grid.mix([one.pixels for one in posteriors], weights)
    density = np.exp(pixels.values[:, 0] - pixels.values[:, 0].max())
    density /= density @ pixel_area(pixels.levels)
    best = Direction(float(pixels.ra[density.argmax()]), float(pixels.dec[density.argmax()]))
    return SkyMap(pixels.levels, pixels.indices, density, best, best)
