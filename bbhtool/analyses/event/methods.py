"""Run the method that was asked for on whitened data."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bbhtool.analyses.event.settings import NetworkSettings
from bbhtool.analyses.event.signals import KnownSignals
from bbhtool.data.event import EventData
from bbhtool.data.layout import Layout
from bbhtool.detectors.geometry import Direction
from bbhtool.errors import InputError
from bbhtool.methods import SEARCHING
from bbhtool.models.linear.bandpass import bandpass
from bbhtool.models.linear.bases import DEFAULT_WAVELET, DenseBasis, require_bins
from bbhtool.models.linear.extent import Extent, choose_extent
from bbhtool.models.linear.fit import Problem, fit
from bbhtool.models.linear.gaussian import merger_prior, own_prior
from bbhtool.models.linear.inspiral import join_inspiral
from bbhtool.models.linear.projection import projection
from bbhtool.models.reconstruction import Hints, Reconstruction
from bbhtool.models.response import Response

if TYPE_CHECKING:  # the searches take a while to import, and a linear fit may not need them
    from bbhtool.inference.adaptive import Slides
    from bbhtool.simulations.prior import LearnedPrior

MAX_DRAWN_VALUES = 2**27  # over all rows: a gigabyte
# A survey's prior is fitted in mass, time and size, which noise can also profit from.
SURVEY_TRIALS = 300
LOUD_START = 25.0  # SNR² in one second


def direction_of(settings: NetworkSettings) -> Direction | None:
    if settings.ra is None or settings.dec is None:
        return None
    return Direction(settings.ra % math.tau, settings.dec, settings.psi or 0.0)


def settle_extent(settings: NetworkSettings, layout: Layout) -> Extent:
    """The window and band of a linear method, or of any method's band-pass SNR."""
    window, band = settings.window, settings.band
    if settings.own_prior:
        window, band = settings.own_prior.span, layout.band
    elif settings.method == "gursel-tinto":
        window, band = window or (None if settings.mass else layout.protected), layout.band
    extent = choose_extent(layout, layout.band, window, band, settings.mass)
    if settings.method in ("projection", "gaussian") and not settings.prior:
        require_bins(extent.bins)
    return extent


class Estimator:
    """One method on one event. `warnings` grow as it runs."""

    def __init__(self, settings: NetworkSettings, data: EventData, known: KnownSignals) -> None:
        self.settings, self.data, self.known = settings, data, known
        self.rng = np.random.default_rng(settings.seed)
        self.draws = settings.draws or Hints.draws
        self.warnings: list[str] = []
        per_draw = (len(data.sites) + 2) * len(data.segment.grid.frequencies)
        if self.draws * per_draw > MAX_DRAWN_VALUES:
            raise InputError(
                f"--draws {self.draws} over {data.segment.grid.duration:g} s would take more "
                f"than a gigabyte. Use at most {MAX_DRAWN_VALUES // per_draw}."
            )
        layout = data.layout
        asked = settle_extent(settings, layout)
        self.extent = choose_extent(layout, data.segment.band, asked.window, asked.band)
        window = asked.window if settings.has_fixed_extent else settings.window
        self.hints = Hints(window, settings.mass, direction_of(settings), self.draws)

    def run(self) -> Reconstruction:
        settings, network = self.settings, self.data.network
        if settings.method in SEARCHING:
            return self._search(settings.method, self.hints)
        if network is None:
            return self._linear(Response.alone())
        # A linear method neither finds a direction nor tells a wave from a glitch.
        guide = self._search("burst", replace(self.hints, draws=min(self.draws, 32)))
        direction = self.hints.direction or guide.direction
        assert direction is not None and guide.coherence is not None
        found = self._linear(Response.toward(network, direction))
        glitch = not guide.coherence.coherent and bool(guide.coherence.transients)
        return replace(
            found, sky=guide.sky, coherence=guide.coherence, detected=found.detected and not glitch
        )

    def starts_too_late(self, found: Reconstruction) -> bool:
        """Whether a search found an inspiral that is already loud where the usual grid begins."""
        settings, segment = self.settings, self.data.segment
        grid, earliest = segment.grid, min(start for start, _ in self.data.surroundings.valid)
        if settings.method not in SEARCHING or settings.window or settings.mass:
            return False
        first_second = grid.to_sigmas(found.signal.estimate * segment.weight)[:, : round(grid.rate)]
        more_data = self.data.layout.ground and earliest < grid.start - 1
        return found.detected and more_data and np.sum(first_second**2) > LOUD_START

    def slides(self) -> "Slides":
        from bbhtool.inference.adaptive import time_slides

        settings, data = self.settings, self.data
        if data.network is None:
            raise InputError("--slides needs detectors at two sites or more. Leave it out.")
        return time_slides(
            data.surroundings,
            data.network,
            settings.method,
            self.hints,
            settings.slides,
            self.rng,
            self.settings.progress,
        )

    def _search(self, method: str, hints: Hints) -> Reconstruction:
        from bbhtool.inference.adaptive import reconstruct

        return reconstruct(
            self.data.segment, self.data.network, method, hints, self.rng, self.settings.progress
        )

    def _linear(self, response: Response) -> Reconstruction:
        settings, segment, extent = self.settings, self.data.segment, self.extent
        wavelet = settings.wavelet or DEFAULT_WAVELET
        if settings.method == "projection":
            return projection(segment, response, extent, self.rng, self.draws, wavelet)
        if settings.method != "gaussian":
            return bandpass(segment, response, extent, self.rng, self.draws)
        if settings.own_prior:
            return own_prior(segment, response, settings.own_prior, self.rng, self.draws)
        if self.known.learned:
            return self._survey_prior(self.known.learned, response)
        assert settings.mass is not None
        doubt, inspiral = self.data.layout.doubt, None
        if strains := self.known.inspiral:
            inspiral = join_inspiral(strains, segment, response, extent.window[1])
            if inspiral.end + inspiral.period >= extent.window[1]:
                inspiral = join_inspiral(strains, segment, response, -doubt)
                self.warnings.append(
                    f"--inspiral runs past the merger, so only its part before {-doubt:+.3g} s "
                    "was used."
                )
        start, end = np.clip([-doubt, doubt], *extent.window)
        return merger_prior(
            segment,
            response,
            extent,
            settings.mass,
            (start, end),
            self.rng,
            self.draws,
            wavelet,
            inspiral,
            self.known.remnant,
        )

    def _survey_prior(self, prior: "LearnedPrior", response: Response) -> Reconstruction:
        from bbhtool.simulations.prior import fit_prior

        settings, segment = self.settings, self.data.segment
        basis = fit_prior(prior, segment, settings.mass, settings.window, response.delays.tolist())
        problem = Problem(segment, response, DenseBasis(basis.spectra), basis.span)
        variances = np.tile(basis.variances, response.polarizations)
        ln_bayes = problem.ln_evidence(variances) - np.log(SURVEY_TRIALS)
        return fit(problem, variances, self.rng, self.draws, ln_bayes)
