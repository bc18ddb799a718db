"""Run the method that was asked for, with the files that its prior needs."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bbhtool.analyses.data import record_array
from bbhtool.analyses.event_request import Request, Signals
from bbhtool.data.event import EventData
from bbhtool.data.layout import Layout
from bbhtool.errors import InputError
from bbhtool.io.strain import read_strain
from bbhtool.models.linear.bandpass import bandpass
from bbhtool.models.linear.bases import DEFAULT_WAVELET, DenseBasis, require_bins
from bbhtool.models.linear.extent import Extent, choose_extent
from bbhtool.models.linear.fit import Problem, fit
from bbhtool.models.linear.gaussian import merger_prior, own_prior
from bbhtool.models.linear.inspiral import join_inspiral
from bbhtool.models.linear.projection import projection
from bbhtool.models.reconstruction import SEARCHING, Hints, Reconstruction
from bbhtool.models.response import Response
from bbhtool.series import Progress, Strain

if TYPE_CHECKING:  # the searches take a while to import, and a linear fit may not need them
    from bbhtool.inference.adaptive import Slides

MAX_DRAWN_VALUES = 2**27  # over all rows: a gigabyte
# A survey's prior is fitted in mass, time and size, which noise can also profit from.
SURVEY_TRIALS = 300
LOUD_START = 25.0  # SNR² in one second


def settle_extent(request: Request, layout: Layout) -> Extent:
    """The window and band of a linear method, or of any method's band-pass SNR."""
    window, band = request.window, request.band
    if request.gaussian:
        window, band = request.gaussian.span, layout.band
    elif request.method == "gursel-tinto":
        window, band = window or (None if request.mass else layout.protected), layout.band
    extent = choose_extent(layout, layout.band, window, band, request.mass)
    if request.method in ("projection", "gaussian") and not (request.prior or request.gaussian):
        require_bins(extent.bins)
    return extent


class Estimator:
    """One request on one scene. `inputs` and `warnings` grow with the files that it reads."""

    def __init__(self, request: Request, scene: EventData, progress: Progress) -> None:
        self.request, self.scene, self.progress = request, scene, progress
        self.rng = np.random.default_rng(request.seed)
        self.draws = request.draws or Hints.draws
        self.inputs: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        per_draw = (len(scene.sites) + 2) * len(scene.segment.grid.frequencies)
        if self.draws * per_draw > MAX_DRAWN_VALUES:
            raise InputError(
                f"--draws {self.draws} over {scene.segment.grid.duration:g} s would take more "
                f"than a gigabyte. Use at most {MAX_DRAWN_VALUES // per_draw}."
            )
        layout = scene.layout
        asked = settle_extent(request, layout)
        self.extent = choose_extent(layout, scene.segment.band, asked.window, asked.band)
        window = asked.window if request.has_fixed_extent else request.window
        self.hints = Hints(window, request.mass, request.direction, self.draws)
        self.truth = self._read_signals(request.truth, "--truth") if request.truth else None

    def run(self) -> Reconstruction:
        request, network = self.request, self.scene.network
        if request.method in SEARCHING:
            return self._search(request.method, self.hints)
        if network is None:
            return self._linear(Response.alone())
        # A linear method neither finds a direction nor tells a wave from a glitch.
        guide = self._search("burst", replace(self.hints, draws=min(self.draws, 32)))
        direction = request.direction or guide.direction
        assert direction is not None and guide.coherence is not None
        found = self._linear(Response.toward(network, direction))
        glitch = not guide.coherence.coherent and bool(guide.coherence.transients)
        return replace(
            found, sky=guide.sky, coherence=guide.coherence, detected=found.detected and not glitch
        )

    def starts_too_late(self, found: Reconstruction) -> bool:
        """Whether a search found an inspiral that is already loud where the usual grid begins."""
        request, segment = self.request, self.scene.segment
        grid, earliest = segment.grid, min(start for start, _ in self.scene.surroundings.valid)
        if request.method not in SEARCHING or request.window or request.mass:
            return False
        first_second = grid.to_sigmas(found.signal.estimate * segment.weight)[:, : round(grid.rate)]
        more_data = self.scene.layout.ground and earliest < grid.start - 1
        return found.detected and more_data and np.sum(first_second**2) > LOUD_START

    def slides(self) -> "Slides":
        from bbhtool.inference.adaptive import time_slides

        request, scene = self.request, self.scene
        if scene.network is None:
            raise InputError("--slides needs detectors at two sites or more. Leave it out.")
        return time_slides(
            scene.surroundings,
            scene.network,
            request.method,
            self.hints,
            request.slides,
            self.rng,
            self.progress,
        )

    def _read_signals(self, signals: Signals, option: str) -> dict[str, Strain]:
        """Noise-free strain around the event, in which zeros are zeros."""
        grid, names = self.scene.surroundings.grid, self.scene.by_detector.detectors
        if not isinstance(signals, str):
            self.inputs += [record_array(option.strip("-"), one.values) for one in signals]
            return {strain.detector: strain for strain in signals}
        start = grid.reference + grid.start
        try:
            found = read_strain([signals], (start, start + grid.duration), clean=False)
        except InputError as error:
            if len(names) > 1:
                raise InputError(f"{option}: {error}") from None
            # With one detector, a file that names none can only be meant for it.
            try:
                found = read_strain(
                    [f"{names[0]}:{signals}"], (start, start + grid.duration), clean=False
                )
            except InputError:
                raise InputError(f"{option}: {error}") from None
        self.inputs += found.inputs
        return dict(found.strains)

    def _search(self, method: str, hints: Hints) -> Reconstruction:
        from bbhtool.inference.adaptive import reconstruct

        return reconstruct(
            self.scene.segment, self.scene.network, method, hints, self.rng, self.progress
        )

    def _linear(self, response: Response) -> Reconstruction:
        request, segment, extent = self.request, self.scene.segment, self.extent
        wavelet = request.wavelet or DEFAULT_WAVELET
        if request.method == "projection":
            return projection(segment, response, extent, self.rng, self.draws, wavelet)
        if request.method != "gaussian":
            return bandpass(segment, response, extent, self.rng, self.draws)
        if request.gaussian:
            self.inputs.append(record_array("mean", request.gaussian.mean))
            self.inputs.append(record_array("covariance", request.gaussian.covariance))
            return own_prior(segment, response, request.gaussian, self.rng, self.draws)
        if request.prior:
            return self._survey_prior(request.prior, response)
        assert request.mass is not None
        doubt, inspiral = self.scene.layout.doubt, None
        if request.inspiral:
            strains = self._read_signals(request.inspiral, "--inspiral")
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
            request.mass,
            (start, end),
            self.rng,
            self.draws,
            wavelet,
            inspiral,
        )

    def _survey_prior(self, path: str, response: Response) -> Reconstruction:
        from bbhtool.io.prior import read_prior
        from bbhtool.simulations.prior import fit_prior

        request, segment = self.request, self.scene.segment
        prior, record = read_prior(path)
        self.inputs.append(record)
        basis = fit_prior(prior, segment, request.mass, request.window, response.delays.tolist())
        problem = Problem(segment, response, DenseBasis(basis.spectra), basis.span)
        variances = np.tile(basis.variances, response.polarizations)
        ln_bayes = problem.ln_evidence(variances) - np.log(SURVEY_TRIALS)
        return fit(problem, variances, self.rng, self.draws, ln_bayes)
