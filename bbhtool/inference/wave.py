"""What the posterior asks of a prior on the wave: a quick fit, and then samples."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bbhtool.detectors.geometry import Direction, Network
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky.posterior import Skies
from bbhtool.inference.source import SourceResponse
from bbhtool.models.region import Region
from bbhtool.series import Array, Interval


@dataclass(frozen=True)
class Setting:
    """What every fit to one stretch of data shares."""

    region: Region
    network: Network | None  # None for one site
    direction: Direction | None
    rng: np.random.Generator


class WaveFit(Protocol):
    """A peak of one prior's posterior, given the glitches."""

    @property
    def ln_evidence(self) -> float:
        """Over the data with those glitches and no wave."""

    @property
    def signal(self) -> Array:
        """The wave (detector, frequency), on the likelihood's frequencies and in its unit."""

    def refit(self, data: NetworkLikelihood) -> "WaveFit":
        """The same peak, given other glitches."""

    def posterior(self) -> "WavePosterior":
        """Sample around it, until the samples are enough."""


class WavePosterior(Protocol):
    @property
    def effective_samples(self) -> float: ...

    @property
    def converged(self) -> bool: ...

    @property
    def response(self) -> SourceResponse:
        """A typical one."""

    @property
    def extent(self) -> tuple[Interval, Interval]:
        """The times and the frequencies outside which the wave holds nothing."""

    @property
    def skies(self) -> Skies: ...

    def draw(
        self, count: int, frequencies: Array, toward: Direction | None = None
    ) -> tuple[Array, Array, Array]:
        """The mean (row, frequency), `count` draws of it, and their delays (draw, row).

        The rows are the detectors, or h+ and hx at the Earth's centre for a source `toward`.
        """
