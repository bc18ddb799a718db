"""What the two statistics come to when the model is right: random samples in the nearby noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bbhtool.consistency.completion import complete
from bbhtool.consistency.on_source import OnSource
from bbhtool.consistency.statistics import ModelComparison, compare, fit_burst, p_value, plus
from bbhtool.parallel import map_in_order
from bbhtool.series import Array, Progress, no_progress

SPACING = (0.5, 2.0)  # seconds between independent trials: the signal's length, within these
ABSURD_SNR = 20.0  # of a trial's residual: Gaussian noise leaves under 10


@dataclass(frozen=True)
class ModelBackground:
    """One entry for each trial."""

    overlaps: Array
    residual_snrs: Array  # 90% upper limits
    waveforms: Array  # (trial, detector, time): the samples' whitened signals over `shown`
    shown: slice  # of the grid's times
    stretches: int  # of independent noise, in the detector that has fewest
    spacing: float  # seconds

    @property
    def absurd(self) -> int:
        """The number of trials in which even the right model was far from explaining the data."""
        return int(np.sum(~(self.residual_snrs < ABSURD_SNR) | ~np.isfinite(self.overlaps)))

    def overlap_p(self, event: ModelComparison) -> float:
        """The chance of so low an overlap."""
        return p_value(~(self.overlaps > event.overlap))  # a trial with no number is as extreme

    def residual_p(self, event: ModelComparison) -> float:
        """The chance of so loud a residual."""
        return p_value(~(self.residual_snrs < event.residual.snr_90))


def run_trials(
    event: OnSource,
    count: int,
    rng: np.random.Generator,
    jobs: int = 1,
    progress: Progress = no_progress,
) -> ModelBackground:
    """Add a random sample to each of `count` stretches, and test it as the event was tested.

    Every trial has a generator of its own, so the numbers do not depend on `jobs`.
    """
    start, end = event.holding(0.9)
    spacing = float(np.clip(end - start, *SPACING))
    shifts, stretches = event.stretches.choose(count, spacing, rng)
    indices = np.resize(rng.permutation(len(event.model.samples)), count).tolist()
    merger = event.stretches.merger
    edges = np.clip(start, merger - 1, merger - 0.15), merger + 0.07
    shown = slice(*np.searchsorted(event.model.grid.times, edges).tolist())
    trials = list(zip(indices, shifts, rng.spawn(count), strict=True))
    results = []
    progress("Trials", 0)
    for result in map_in_order(partial(_trial, event, shown), trials, jobs):
        results.append(result)
        progress("Trials", len(results) / count)
    overlaps, residual_snrs, waveforms = map(np.array, zip(*results, strict=True))
    return ModelBackground(overlaps, residual_snrs, waveforms, shown, stretches, spacing)


def _trial(
    event: OnSource, shown: slice, trial: tuple[int, Array, np.random.Generator]
) -> tuple[float, float, Array]:
    index, shifts, rng = trial
    signal = complete(event.model, event.model.samples[index], event.burst.cleaned).whitened
    burst = fit_burst(plus(event.stretches.off_source(shifts), signal), event.network, rng)
    found = compare(burst, signal, event.network, rng)
    series = event.model.grid.to_sigmas(signal)[:, shown].astype(np.float32)
    return found.overlap, found.residual.snr_90, series
