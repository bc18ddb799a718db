"""What every method takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.skymap import SkyMap
from bbhtool.series import Array, Interval


@dataclass(frozen=True)
class Hints:
    """What the user knows of the signal. The band is already in the segment's PSD."""

    window: Interval | None = None  # seconds from the grid's reference
    mass: float | None = None  # redshifted total, in solar masses
    direction: Direction | None = None
    draws: int = 200


@dataclass(frozen=True)
class Fidelity:
    """The overlap (5.17) of the estimate with the true signal: its mean and 5-95% range."""

    expected: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Waveforms:
    """A posterior mean and draws, as strain spectra on the segment's grid."""

    estimate: Array  # (row, frequency)
    draws: Array  # (draw, row, frequency), in single precision to save memory


@dataclass(frozen=True)
class Coherence:
    """One source against unrelated transients in the detectors."""

    coherent: bool
    ln_bayes: float
    transients: tuple[str, ...]  # detectors that hold a transient on their own evidence


@dataclass(frozen=True)
class Reconstruction:
    """A method's answer."""

    signal: Waveforms  # one row for each detector
    span: Interval  # seconds from the reference that hold the signal; write tapers outside it
    snr: float  # of the network, with the noise's share taken out
    detector_snrs: tuple[float, ...]
    bins: float  # real degrees of freedom fitted
    detected: bool
    fidelity: Fidelity
    ln_bayes: Mapping[str, float] = field(default_factory=dict)  # over noise, for each prior
    weights: Mapping[str, float] = field(default_factory=dict)  # of each prior in the estimate
    written: Interval | None = None  # a longer span to write, with room for the whitening's ringing
    # The rest is for networks only.
    polarizations: Waveforms | None = None  # rows h+ and hx, at the Earth's centre
    direction: Direction | None = None  # the one that `polarizations` assume
    arrival_delays: tuple[float, ...] | None = None  # seconds after the first detector
    sky: SkyMap | None = None  # where no direction was given
    coherence: Coherence | None = None
