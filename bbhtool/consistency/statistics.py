"""The two statistics, which the event and every trial of its background get in the same way."""

from dataclasses import dataclass, replace

import numpy as np

from bbhtool.data.segment import Grid, Segment
from bbhtool.detectors.geometry import Network
from bbhtool.gaussian import overlap
from bbhtool.inference.posterior import reconstruct
from bbhtool.models.reconstruction import Glitch, Hints
from bbhtool.series import Array

DRAWS = 100


@dataclass(frozen=True)
class BurstEstimate:
    """The `burst` reconstruction of some data. Spectra are whitened."""

    cleaned: Segment  # the data less its glitches, where a wave was told apart from them
    estimate: Array  # (detector, frequency)
    draws: Array  # (draw, detector, frequency), on a `part` of the grid
    part: Grid
    snr: float
    detected: bool
    glitches: tuple[Glitch, ...]

    def drawn_sigmas(self) -> Array:
        """The draws as whitened series on the data's whole grid."""
        grid = self.cleaned.grid
        series = np.zeros((*self.draws.shape[:-1], grid.size), np.float32)
        series[..., grid.samples_of(self.part)] = self.part.to_sigmas(self.draws)
        return series

    @property
    def snr_90(self) -> float:
        """The 90% upper limit on the network SNR of the coherent wave."""
        return float(np.quantile(np.linalg.norm(self.draws, axis=(1, 2)), 0.9))


@dataclass(frozen=True)
class ModelComparison:
    """A model against the data."""

    overlap: float  # (5.17) with the reconstruction, with no freedom in time or phase
    residual: BurstEstimate  # of what the model leaves


def fit_burst(data: Segment, network: Network | None, rng: np.random.Generator) -> BurstEstimate:
    """Reconstruct with no model of the wave. `network` is None for one detector."""
    found = reconstruct(data, network, "burst", Hints(draws=DRAWS, polarizations=False), rng)
    # With no wave detected, the glitches may be the wave itself, and must not be subtracted twice.
    glitches = found.glitch_spectra if found.detected else None
    part = found.signal.grid or data.grid
    return BurstEstimate(
        data if glitches is None else plus(data, -glitches * data.weight),
        found.signal.estimate * data.weight,
        found.signal.draws * data.weight_on(part).astype(np.float32),
        part,
        found.snr,
        found.detected,
        found.glitches,
    )


def compare(
    burst: BurstEstimate, model: Array, network: Network | None, rng: np.random.Generator
) -> ModelComparison:
    """Test the whitened `model` on the data that `burst` was fitted to."""
    residual = fit_burst(plus(burst.cleaned, -model), network, rng)
    return ModelComparison(overlap(burst.estimate, model), residual)


def plus(data: Segment, whitened: Array) -> Segment:
    """`data` with a signal added wherever it has samples."""
    grid = data.grid
    inside = [(grid.times >= start) & (grid.times <= end) for start, end in data.valid]
    added = grid.from_sigmas(grid.to_sigmas(whitened) * inside) * (data.weight > 0)
    return replace(data, whitened=data.whitened + added)


def p_value(as_extreme: Array) -> float:
    """The event's rank among the trials, counting itself: never under 1 / (trials + 1).

    >>> p_value(np.array([True, False, False]))
    0.5
    """
    return float((np.sum(as_extreme) + 1) / (len(as_extreme) + 1))
