"""Would the samples fit if their code meant something else by a parameter?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbhtool.consistency.completion import FittedSample, complete
from bbhtool.consistency.cosmology import redshift_at
from bbhtool.consistency.on_source import OnSource
from bbhtool.consistency.samples import PosteriorSamples, Sample
from bbhtool.errors import InputError

GAIN = 10.0  # in ln L, where fitting a right sample's time and phase afresh gains about 1
TIE = 4.0  # in ln L: a simpler convention that comes this near the best is preferred
CANDIDATES = 5  # samples tried besides the best, which was picked under the wrong convention
MPC_PER_GPC = 1e3

Change = Callable[[Sample], Sample]


@dataclass(frozen=True)
class Convention:
    """Another reading of the samples, and the best of them under it."""

    name: str  # a key of `_changes`
    given: Sample  # as the file has it
    fit: FittedSample
    gain: float  # in ln L, over the best sample as it stands


def find_convention(event: OnSource, suspect: bool) -> Convention | None:
    """The simplest reading that fits far better than the file's own, if there is one.

    Unless the samples are `suspect`, the search ends if time and phase gain the best one little.
    """
    samples, floor = event.model.samples, event.best.ln_likelihood + GAIN
    changes = _changes(samples, event.best.parameters["luminosity_distance"])
    best = {name: event.best.parameters[name] for name in samples.columns}
    if not suspect:
        moved = _fitted(event, _without("geocent_time", "phase")(best))
        if moved is None or moved.ln_likelihood < floor:
            return None
    candidates = [best, *(samples[index] for index in event.shortlist[:CANDIDATES])]
    found = [
        Convention(name, sample, fit, fit.ln_likelihood - event.best.ln_likelihood)
        for name, change in changes.items()
        for sample in candidates
        if (fit := _fitted(event, change(sample))) and fit.ln_likelihood > floor
    ]
    highest = max((each.gain for each in found), default=0)
    simplest = next((each.name for each in found if each.gain > highest - TIE), None)
    alike = (each for each in found if each.name == simplest)
    return max(alike, key=lambda each: each.gain, default=None)


def _changes(samples: PosteriorSamples, fitted_distance: float) -> dict[str, Change]:
    """Simplest first: those that fit nothing to the data lead."""

    def redshifted(power: int) -> Change:
        def change(sample: Sample) -> Sample:
            distance = np.array(sample.get("luminosity_distance", fitted_distance))
            factor = float(1 + redshift_at(distance)) ** power
            return sample | {name: sample[name] * factor for name in ("mass_1", "mass_2")}

        return change

    columns = samples.columns
    changes = {"source_frame": redshifted(1), "redshifted_twice": redshifted(-1)}
    if "luminosity_distance" in columns:
        changes["gigaparsecs"] = lambda sample: (
            sample | {"luminosity_distance": MPC_PER_GPC * sample["luminosity_distance"]}
        )
        # A distance that was measured, and is wrong, is no convention.
        if not np.ptp(columns["luminosity_distance"]):
            changes["distance"] = _without("luminosity_distance")
    freed = {
        "phase": ("phase",),
        "time": ("geocent_time",),
        "time_and_phase": ("geocent_time", "phase"),
    }
    return changes | {
        key: _without(*names) for key, names in freed.items() if set(names) <= set(columns)
    }


def _without(*names: str) -> Change:
    return lambda sample: {name: value for name, value in sample.items() if name not in names}


def _fitted(event: OnSource, sample: Sample) -> FittedSample | None:
    try:
        return complete(event.model, sample, event.burst.cleaned)
    except InputError:  # other masses may lie outside the model's range
        return None
