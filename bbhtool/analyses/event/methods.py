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
from bbhtool.inference.cleaning import without_glitches
from bbhtool.inference.distant import RemovedGlitches
from bbhtool.inference.features import peak_time
from bbhtool.inference.posterior import reconstruct
from bbhtool.inference.slides import Slides, time_slides
from bbhtool.methods import SEARCHING
from bbhtool.models.linear.bandpass import bandpass
from bbhtool.models.linear.bases import DEFAULT_WAVELET, DenseBasis, require_bins
from bbhtool.models.linear.extent import Extent, choose_extent
from bbhtool.models.linear.fit import Problem, fit
from bbhtool.models.linear.gaussian import merger_prior, own_prior
from bbhtool.models.linear.inspiral import join_inspiral
from bbhtool.models.linear.projection import projection
from bbhtool.models.reconstruction import Hints, Reconstruction
from bbhtool.models.region import FURTHEST
from bbhtool.models.response import Response

if TYPE_CHECKING:
    from bbhtool.simulations.prior import LearnedPrior

MAX_DRAWN_VALUES = 2**27  # over all rows: a gigabyte
# A survey's prior is fitted in mass, time and size, which noise can also profit from.
SURVEY_TRIALS = 300
WRONG_DIRECTION = 8.0  # ln Bayes factor
LOUD_START = 12.0  # SNR² in the first two seconds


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
    """One method on one event. As it runs, glitches move from `data` to `removed`."""

    def __init__(
        self,
        settings: NetworkSettings,
        data: EventData,
        known: KnownSignals,
        removed: RemovedGlitches,
        rng: np.random.Generator,
    ) -> None:
        self.settings, self.data, self.known, self.removed = settings, data, known, removed
        self.rng = rng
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
        direction = direction_of(settings)
        self.hints = Hints(
            settings.window, settings.mass, direction, self.draws, calibrations=known.calibrations
        )

    def run(self) -> Reconstruction:
        settings, network = self.settings, self.data.network
        if settings.method in SEARCHING:
            found = self._search(settings.method, self.hints)
            self.data, self.removed = without_glitches(self.data, found, self.removed)
            self.warnings += found.warnings
            self._follow(found)
            return found
        guide = self._guide()
        transients = guide.coherence.transients if guide.coherence and not guide.detected else ()
        self.data, self.removed = without_glitches(self.data, guide, self.removed)
        direction = self.hints.direction or guide.direction
        found = self._linear(
            Response.toward(network, direction) if network and direction else Response.alone()
        )
        detected = found.detected and not transients
        return replace(found, sky=guide.sky, coherence=guide.coherence, detected=detected)

    def _guide(self) -> Reconstruction:
        """A linear method neither finds a direction nor tells a wave from a glitch."""
        hints, (start, end) = replace(self.hints, draws=20, polarizations=False), self.extent.window
        # A window would cut off the inspiral, which is what tells a merger from a glitch.
        if start < FURTHEST * self.data.layout.unit and end > -FURTHEST * self.data.layout.unit:
            guide, doubt = self._search("auto", replace(hints, window=None)), self.data.layout.doubt
            if not guide.detected or start - doubt < self._peak(guide) < end + doubt:
                return guide
        return self._search("auto", replace(hints, window=(start, end)))

    def _peak(self, found: Reconstruction) -> float:
        return peak_time(
            self.data.segment, found.signal.estimate, int(np.argmax(found.detector_snrs))
        )

    def _follow(self, found: Reconstruction) -> None:
        """Move the default window to a wave that lies away from --time."""
        peak, (start, end) = self._peak(found), self.extent.window
        if found.detected and not self.settings.window and abs(peak) > self.data.layout.doubt:
            self.extent = replace(self.extent, window=(start + peak, end + peak))

    def starts_too_late(self, found: Reconstruction) -> bool:
        """Whether a search found an inspiral that began before the grid, and in the data."""
        grid, earliest = (
            self.data.segment.grid,
            min(start for start, _ in self.data.surroundings.valid),
        )
        more_data = self.data.layout.ground and earliest < grid.start - 1
        return more_data and not self.settings.mass and self._is_loud_at_start(found)

    def check_start(self, found: Reconstruction) -> None:
        if self._is_loud_at_start(found):
            self.warnings.append(
                f"The wave is already loud {-found.span[0]:.3g} s before --time, where the "
                "analysis starts. What came earlier is left out: give earlier data, or a --mass."
            )

    def _is_loud_at_start(self, found: Reconstruction) -> bool:
        segment, unit = self.data.segment, self.data.layout.unit
        if self.settings.method not in SEARCHING or self.settings.window or not found.detected:
            return False
        grid, start = segment.grid, min(start for start, _ in segment.valid)
        # A chirp is faded in where its data starts.
        early = grid.times < start + min(2 * unit, -start / 3)
        sigmas = grid.to_sigmas(found.signal.estimate * segment.weight)
        return bool(np.sum(sigmas[:, early] ** 2) > LOUD_START)

    def slides(self) -> Slides:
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
        data, progress = self.data, self.settings.progress
        found = reconstruct(data.segment, data.network, method, hints, self.rng, progress)
        if not (hints.direction and found.coherence and found.glitches):
            return found
        # From a wrong direction, a wave passes for glitches in the detectors that do not fit it.
        anywhere = replace(hints, direction=None, draws=20, polarizations=False)
        free = reconstruct(data.segment, data.network, method, anywhere, self.rng, progress)
        margin = max(free.ln_bayes.values()) - max(*found.ln_bayes.values(), 0)
        if margin < WRONG_DIRECTION or not free.direction:
            return found
        self.warnings.append(
            f"A wave from ra {free.direction.ra:.2f}, dec {free.direction.dec:+.2f} explains the "
            f"data better than one from --ra and --dec (ln Bayes factor {margin:.0f})."
        )
        coherence = replace(found.coherence, coherent=False)
        return replace(
            found,
            detected=False,
            coherence=coherence,
            merger=None,
            glitches=free.glitches,
            glitch_spectra=free.glitch_spectra,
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
