"""Fit each prior to a network: search, locate, fit on the collapsed data, and locate again.

A prior is fitted at one response, and the sky posterior then integrates over all others:
Z = Z(response) × ∫ p(direction, polarization) L / L(response).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bbhtool.detectors.geometry import Direction, Network
from bbhtool.inference.adaptive.burst import chirplets, pursuit
from bbhtool.inference.adaptive.burst.pursuit import Mode
from bbhtool.inference.adaptive.burst.search import BurstSearch
from bbhtool.inference.adaptive.chirp import bank, carrier, likelihood, scan
from bbhtool.inference.adaptive.chirp import posterior as chirp_posterior
from bbhtool.inference.adaptive.coincidence import Peak
from bbhtool.inference.adaptive.fit import Shape, mean_waveform
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.sky.posterior import Polarization, SkyPosterior
from bbhtool.inference.adaptive.sky.subspace import Subspace
from bbhtool.inference.adaptive.streams import Data
from bbhtool.models.response import Response
from bbhtool.series import Array, Progress

CHIRP_POLARIZATION = Polarization(binary_share=0.7, independent_share=0.0)
BURST_POLARIZATION = Polarization(binary_share=0.5, independent_share=0.25)
PEAKS = 3  # of the search, compared by their coherent evidence
SHAPES = 72  # drawn from a posterior
SHAPES_FOR_SKY = 8
MOST_ROUNDS = 4
REFIT_GAIN, SECOND_WAVEFORM_GAIN, RESTART_MARGIN = 1.5, 3.0, 10.0  # in ln Z


@dataclass(frozen=True)
class Posterior:
    shapes: list[Shape]
    sky: SkyPosterior | None


@dataclass(frozen=True)
class Candidate:
    """A prior's evidence. Its posterior costs more, and is sampled only where it has weight."""

    ln_fitted: float  # ln Z at `response`
    response: Response
    best: Shape
    sky: SkyPosterior | None
    subspace: Subspace | None
    sample: Callable[[], Posterior]

    @property
    def ln_evidence(self) -> float:
        return self.ln_fitted + (self.sky.ln_gain if self.sky else 0)

    @cached_property
    def ln_evidences_alone(self) -> Array:
        """ln Z of the same fit as a transient in each detector alone."""
        assert self.subspace is not None
        delays = self.response.delays
        patterns = np.eye(len(delays))[..., None]
        alone = np.array([self.subspace.ln_evidence(Response(one, delays)) for one in patterns])
        shares = np.maximum(alone, 1) / np.maximum(alone, 1).sum()
        # What lies beyond the subspace is mostly the cost of the shape, which each detector pays.
        # For a loud signal it is a gain from fine detail, which the detectors must share.
        beyond = self.ln_fitted - self.subspace.ln_evidence(self.response)
        return alone + np.minimum(beyond, beyond * shares)


class BurstFit(NamedTuple):
    response: Response
    modes: list[Mode]
    sky: SkyPosterior

    @property
    def ln_evidence(self) -> float:
        return pursuit.total_evidence(self.modes) + self.sky.ln_gain


@dataclass
class Fitter:
    data: Data
    region: Region
    network: Network | None
    direction: Direction | None
    rng: np.random.Generator
    progress: Progress

    @cached_property
    def light_times(self) -> Array:
        return self.network.light_times if self.network else np.zeros((1, 1))

    @cached_property
    def bursts(self) -> BurstSearch:
        return BurstSearch(self.data, self.region)

    @cached_property
    def transients(self) -> list[list[Mode]]:
        """Wavelets fitted to each detector alone."""
        count = len(self.data)
        return [self.bursts.pursue(Response.alone(row, count)) for row in range(count)]

    def chirp(self) -> Candidate:
        self.progress("chirp", 0.0)
        peaks = bank.search(self.data, self.region, self.light_times, PEAKS if self.network else 1)
        shapes = [likelihood.bare_shape(parameters, peak.energy) for parameters, peak in peaks]
        row, response = self._most_coherent(
            self.data, shapes, [peak for _, peak in peaks], CHIRP_POLARIZATION
        )
        parameters, energy = peaks[row][0], peaks[row][1].energy
        data = self.data.below(2.5 * carrier.CUT_OFF * np.exp(parameters[carrier.RINGDOWN]))
        if self.network:
            found = scan.scan(data.collapse(response), parameters, energy, self.region, zooms=1)
            parameters, energy = found.best, found.energy
            response = self._locate(data, [found.best_shape], response, CHIRP_POLARIZATION).best()
        self.progress("chirp", 0.5)
        found = scan.scan(data.collapse(response), parameters, energy, self.region, zooms=6)
        ln_evidence, shapes = chirp_posterior.sample(found, self.region, SHAPES, self.rng)
        sky = self._locate(data, shapes, response, CHIRP_POLARIZATION) if self.network else None
        self.progress("chirp", 1.0)
        return Candidate(
            ln_evidence,
            response,
            found.best_shape,
            sky,
            sky.subspace if sky else None,
            lambda: Posterior(shapes, sky),
        )

    def burst(self) -> Candidate:
        search = self.bursts
        peaks = search.loudest(self.light_times, PEAKS if self.network else 1)
        shapes = [chirplets.shape(wavelet) for wavelet, _ in peaks]
        # One wavelet cannot tell two waveforms from one.
        single = Polarization(BURST_POLARIZATION.binary_share, 0.0)
        row, response = self._most_coherent(
            search.data, shapes, [peak for _, peak in peaks], single
        )
        if self.network:
            response, modes, sky = self._best_network_fit(response, peaks[row][0])
        else:
            modes, sky = search.pursue(response, peaks[row][0], self._tick("wavelets")), None
        self.progress("wavelets", 1.0)

        def sample() -> Posterior:
            shapes = search.sample(
                response, modes, SHAPES, self.rng, self._tick("averaging wavelets")
            )
            return Posterior(
                shapes, sky and self._locate(search.data, shapes, response, BURST_POLARIZATION)
            )

        shape = chirplets.shape(pursuit.best_of(modes).parameters)
        return Candidate(
            pursuit.total_evidence(modes),
            response,
            shape,
            sky,
            sky.subspace if sky else None,
            sample,
        )

    def _best_network_fit(self, response: Response, wavelets: Array) -> BurstFit:
        """Start again from each detector's own fit, if those add up to nearly as much."""
        best = self._network_fit(response, wavelets)
        alone = np.array([pursuit.total_evidence(modes) for modes in self.transients])
        if (alone > 0).sum() < 2:
            return best
        for row in np.argsort(-alone)[:2]:
            if best.ln_evidence > alone[alone > 0].sum() + RESTART_MARGIN:
                break
            own = pursuit.best_of(self.transients[row]).parameters
            seen = Response.alone(row, len(alone))
            sky = self._locate(self.bursts.data, [chirplets.shape(own)], seen, BURST_POLARIZATION)
            best = max(best, self._network_fit(sky.best(), own), key=lambda fit: fit.ln_evidence)
        return best

    def _network_fit(self, response: Response, wavelets: Array) -> BurstFit:
        search, tick = self.bursts, self._tick("wavelets")
        fit = self._settle(response, search.pursue(response, wavelets, tick))
        if fit.response.polarizations == 1:
            # A wavelet may lie wholly in the polarization that has not been looked at.
            both = fit.sky.best(double=True)
            more = search.pursue(both, pursuit.best_of(fit.modes).parameters, tick)
            gain = pursuit.total_evidence(more) - pursuit.total_evidence(fit.modes)
            if gain > SECOND_WAVEFORM_GAIN:
                return self._settle(both, more)
        return fit

    def _settle(self, response: Response, modes: list[Mode]) -> BurstFit:
        """Locate the wavelets and fit them again, until a better direction gains little."""
        search, rounds = self.bursts, 0
        while True:
            wavelets = pursuit.best_of(modes).parameters
            sky = self._locate(
                search.data, [chirplets.shape(wavelets)], response, BURST_POLARIZATION
            )
            better, rounds = sky.best(), rounds + 1
            if (
                rounds > MOST_ROUNDS
                or sky.subspace.ln_evidence(better) < sky.ln_reference + REFIT_GAIN
            ):
                return BurstFit(response, modes, sky)
            response, modes = better, search.pursue(better, wavelets, self._tick("wavelets"))

    def chirp_and_wavelets(self, chirp_alone: Candidate) -> Candidate:
        """Wavelets fitted to the chirp's residual, from the same direction."""
        posterior, response = chirp_alone.sample(), chirp_alone.response
        waveform = mean_waveform(posterior.shapes[:SHAPES_FOR_SKY], self.data.collapse(response))
        search = self.bursts.on(self.data.minus(waveform, response))
        modes = search.pursue(response, tick=self._tick("residual"))
        self.progress("residual", 1.0)

        def sample() -> Posterior:
            extras = search.sample(
                response, modes, SHAPES, self.rng, self._tick("averaging the residual")
            )
            return Posterior(
                [a.plus(b) for a, b in zip(posterior.shapes, extras, strict=True)], posterior.sky
            )

        both = posterior.shapes[0].plus(chirplets.shape(pursuit.best_of(modes).parameters))
        subspace = self._subspace(self.data, [both], response) if self.network else None
        ln_fitted = chirp_alone.ln_fitted + pursuit.total_evidence(modes)
        return Candidate(ln_fitted, response, both, chirp_alone.sky, subspace, sample)

    def ln_leftovers(self, candidate: Candidate) -> Array:
        """Each detector's ln evidence for a transient of its own, beside the candidate's signal.

        The detector that holds most of the signal is left out: what remains there is misfit.
        """
        response = candidate.response
        waveform = candidate.best.mean_waveform(self.data.collapse(response))
        search = self.bursts.on(self.data.minus(waveform, response))
        count = len(self.data)
        loudest = candidate.ln_evidences_alone.argmax()
        return np.array(
            [
                -np.inf
                if row == loudest
                else pursuit.total_evidence(search.pursue(Response.alone(row, count)))
                for row in range(count)
            ]
        )

    def _most_coherent(
        self, data: Data, shapes: list[Shape], peaks: list[Peak], expected: Polarization
    ) -> tuple[int, Response]:
        if self.network is None:
            return 0, Response.alone()
        skies = [
            self._locate(data, [shape], Response.alone(peak.loudest, len(data)), expected)
            for shape, peak in zip(shapes, peaks, strict=True)
        ]
        ranks = [
            sky.ln_reference + sky.ln_gain + peak.rank - peak.energy / 2
            for sky, peak in zip(skies, peaks, strict=True)
        ]
        best = int(np.argmax(ranks))
        return best, skies[best].best()

    def _locate(
        self, data: Data, shapes: Sequence[Shape], response: Response, expected: Polarization
    ) -> SkyPosterior:
        assert self.network is not None
        subspace = self._subspace(data, shapes, response)
        return SkyPosterior(subspace, self.network, expected, self.direction)

    def _subspace(self, data: Data, shapes: Sequence[Shape], response: Response) -> Subspace:
        reach = self.light_times.max() + np.abs(response.delays).max() + 2 / data.frequencies[-1]
        return Subspace(data, shapes[:SHAPES_FOR_SKY], response, reach)

    def _tick(self, step: str) -> Callable[[float], None]:
        return lambda done: self.progress(step, done)
