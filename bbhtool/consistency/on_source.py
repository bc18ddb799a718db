"""The best sample, and the two statistics on the event itself."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bbhtool.consistency.completion import FittedSample, complete
from bbhtool.consistency.samples import PosteriorSamples
from bbhtool.consistency.statistics import BurstEstimate, ModelComparison, compare, fit_burst
from bbhtool.consistency.stretches import Stretches
from bbhtool.consistency.waveforms import WaveformModel, time_to_merger
from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.parallel import map_in_order
from bbhtool.series import Array, Interval, Progress, no_progress

USUAL_APPROXIMANTS = ("IMRPhenomPv2", "IMRPhenomXP", "IMRPhenomXPHM", "IMRPhenomTPHM")
SHORTLIST = 64  # samples that are ranked on this data
LONG_SHORTLIST = 256  # where the file does not rank them, and nothing needs maximising
GUESSES = 2  # samples on which each approximant is tried
SPANS = (8.0, 16.0, 32.0, 64.0)  # seconds of data that a waveform is laid on
AFTER = 1.5  # of which this much follows the reference
FAINT_START = 2.0  # SNR² of a signal's beginning that may count as noise


@dataclass(frozen=True)
class OnSource:
    """The event against its best sample."""

    model: WaveformModel  # with its approximant settled
    stretches: Stretches
    network: Network | None  # as the reconstruction takes it: None for one site
    burst: BurstEstimate
    best: FittedSample
    comparison: ModelComparison
    shortlist: list[int]  # the samples that were ranked, the file's likeliest first

    def holding(self, share: float) -> Interval:
        """The times between which the best sample has the middle `share` of its SNR²."""
        times, energy = self.model.grid.times, _energy(self.best.whitened, self.model)
        start, end = np.interp([(1 - share) / 2, (1 + share) / 2], energy / energy[-1], times)
        return float(start), float(end)


def span_for(samples: PosteriorSamples, low_frequency: float) -> Interval:
    """Seconds around the merger that hold the samples' waves, or as much as is allowed."""
    typical = {name: float(np.median(samples.columns[name])) for name in ("mass_1", "mass_2")}
    needed = time_to_merger(typical, low_frequency) + AFTER + 1
    return AFTER - next((span for span in SPANS if span >= needed), SPANS[-1]), AFTER


def examine(
    samples: PosteriorSamples,
    surroundings: Segment,
    geometry: Network,
    rng: np.random.Generator,
    jobs: int = 1,
    progress: Progress = no_progress,
) -> OnSource:
    """Reconstruct the event, find the sample that fits it best, and compare the two.

    `geometry` follows the rows of `surroundings`, also where there is only one. Samples that name
    no approximant get the one of `USUAL_APPROXIMANTS` with which they fit best.
    """
    low = surroundings.band[0]
    stretches = Stretches.around(surroundings, span_for(samples, low))
    # A wave longer than the grid would wrap round onto its own merger.
    room = -stretches.grid.start - 1
    low = max(low, (time_to_merger(samples[0], 1.0) / room) ** (3 / 8))
    model = WaveformModel(samples, stretches.grid, surroundings.detectors, geometry, low)
    network = geometry if len(surroundings.detectors) > 1 else None

    progress("Fitting the event", 0)
    shortlist = _shortlist(samples, rng)
    if samples.approximant:  # a model that cannot be made should fail before the slow steps
        _ln_likelihood(model, stretches.on_source(), shortlist[0])
    burst = fit_burst(stretches.on_source(), network, rng)
    if not samples.approximant:
        model = _likeliest_model(model, shortlist[:GUESSES], burst.cleaned)
    scores = []
    for score in map_in_order(partial(_ln_likelihood, model, burst.cleaned), shortlist, jobs):
        scores.append(score)
        progress("Fitting the event", len(scores) / (len(shortlist) + 1))
    best = complete(model, samples[shortlist[int(np.argmax(scores))]], burst.cleaned)
    energy = _energy(best.whitened, model)
    if not energy[-1] > 0:
        raise InputError(
            f"The samples' waves have no power above {low:.3g} Hz, where the data begins. "
            "Check that their masses are in solar masses."
        )
    comparison = compare(burst, best.whitened, network, rng)
    progress("Fitting the event", 1)

    merger = best.parameters["geocent_time"] - model.grid.reference
    start = float(np.interp(max(FAINT_START, 1e-3 * energy[-1]), energy, model.grid.times))
    stretches = replace(stretches, event=(min(start, merger - 1), merger + 1), merger=merger)
    return OnSource(model, stretches, network, burst, best, comparison, shortlist)


def _shortlist(samples: PosteriorSamples, rng: np.random.Generator) -> list[int]:
    """A file's likelihoods may be marginalized, or of other data, so they only preselect."""
    if "log_likelihood" in samples.columns:
        return np.argsort(-samples.columns["log_likelihood"], kind="stable")[:SHORTLIST].tolist()
    return rng.permutation(len(samples))[
        : SHORTLIST if samples.missing else LONG_SHORTLIST
    ].tolist()


def _likeliest_model(model: WaveformModel, indices: list[int], data: Segment) -> WaveformModel:
    models = [
        replace(model, samples=replace(model.samples, approximant=name))
        for name in USUAL_APPROXIMANTS
    ]
    return max(models, key=lambda one: sum(_ln_likelihood(one, data, index) for index in indices))


def _ln_likelihood(model: WaveformModel, data: Segment, index: int) -> float:
    return complete(model, model.samples[index], data).ln_likelihood


def _energy(whitened: Array, model: WaveformModel) -> Array:
    """The network's SNR² up to each time of the grid."""
    return np.cumsum(np.sum(model.grid.to_sigmas(whitened) ** 2, axis=0))
