"""What every method takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.skymap import SkyMap
from bbhtool.models.calibration import Calibration
from bbhtool.series import Array, Interval


@dataclass(frozen=True)
class Hints:
    """What the user knows of the signal. The band is already in the segment's PSD."""

    window: Interval | None = None  # seconds from the grid's reference
    mass: float | None = None  # redshifted total, in solar masses
    direction: Direction | None = None
    draws: int = 200
    polarizations: bool = True  # whether h+ and hx are wanted
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)  # by detector


@dataclass(frozen=True)
class Fidelity:
    """The overlap (5.17) of the estimate with the true signal: its mean and 5-95% range."""

    expected: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Waveforms:
    """A posterior mean and draws, as strain spectra."""

    estimate: Array  # (row, frequency), on the segment's grid
    draws: Array  # (draw, row, frequency), in single precision to save memory
    grid: Grid | None = None  # of the draws, where that is a part of the segment's

    def deviations(self, long: Grid) -> Array:
        """The draws less the estimate, which lies on the grid `long`."""
        return self.draws - long.to_part(self.estimate, self.grid or long).astype(self.draws.dtype)


@dataclass(frozen=True)
class Coherence:
    """One source against unrelated transients in the detectors."""

    coherent: bool
    ln_bayes: float
    transients: tuple[str, ...]  # detectors that hold a transient on their own evidence


@dataclass(frozen=True)
class Glitch:
    """A transient of one detector alone. Times are seconds from the reference."""

    detector: str
    time: float
    span: Interval
    snr: float
    frequency: float  # Hz: the median of its SNR²
    wavelets: int


@dataclass(frozen=True)
class Sampling:
    effective_samples: float
    converged: bool


@dataclass(frozen=True)
class Range:
    """A median, and the 5% and 95% points."""

    median: float
    lower: float
    upper: float


@dataclass(frozen=True)
class MergerFeatures:
    """What `chirp` measured. The last three are ln Bayes factors of each kind of structure."""

    total_mass: Range  # redshifted, in M☉
    ringdown_frequency: Range  # Hz
    harmonics: float
    precession: float
    eccentricity: float


@dataclass(frozen=True)
class FrequencyTrack:
    """The mean frequency in Hz between successive times, and its 5% and 95% points."""

    edges: Array  # seconds from the reference
    median: Array
    lower: Array
    upper: Array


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
    ln_bayes: Mapping[str, float] = field(default_factory=dict)  # of each prior, over no wave
    ln_bayes_errors: Mapping[str, float] = field(default_factory=dict)  # their standard errors
    laplace: tuple[str, ...] = ()  # the hypotheses whose evidence is only Laplace's
    weights: Mapping[str, float] = field(default_factory=dict)  # of each prior in the estimate
    written: Interval | None = None  # a longer span to write, with room for the whitening's ringing
    glitches: tuple[Glitch, ...] = ()
    glitch_spectra: Array | None = None  # strain (detector, frequency), where they were fitted
    miscalibration: Array | float = 0.0  # the measured strain of the wave, less `signal`
    sampling: Sampling | None = None
    merger: MergerFeatures | None = None  # where a chirp was found
    ln_merger: float | None = None  # ln Bayes factor of a chirp over glitches, for one site
    warnings: tuple[str, ...] = ()
    # The rest is for networks only.
    polarizations: Waveforms | None = None  # rows h+ and hx, at the Earth's centre
    direction: Direction | None = None  # the one that `polarizations` assume
    arrival_delays: tuple[float, ...] | None = None  # seconds after the first detector
    sky: SkyMap | None = None  # where no direction was given
    coherence: Coherence | None = None
