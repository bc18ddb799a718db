"""What an analysis of one event found, as the series and numbers that users are given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bbhtool.detectors.geometry import Direction
from bbhtool.noise.segment import Segment
from bbhtool.reconstruction.result import Reconstruction
from bbhtool.series import Array, Interval, Strain

SEARCHING = ("auto", "chirp", "burst")  # the methods that find their own window and band


@dataclass(frozen=True)
class Band:
    """An estimate, and the 5% and 95% points of its posterior at each time."""

    estimate: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class DetectorMeasurement:
    """One detector. Whitened series lie on `Measurement.times`, in noise sigmas."""

    strain: Strain  # on the detector's own samples, and zero at both ends
    draws: Callable[..., Array]  # of `strain`, one a row; made on request, all or the first few
    whitened: Band
    data: Array
    residual: Array
    truth: Array | None
    frequencies: Array  # evenly spaced over the band analysed
    psd: Array
    snr: float
    band_pass_snr: float
    residual_p: float


@dataclass(frozen=True)
class Polarization:
    """One polarization of the dominant frame, in which the network's responses are orthogonal."""

    strain: Band
    snr: float
    sensitivity: float  # the network's amplitude response, as a share of that to the dominant one
    measured: bool


@dataclass(frozen=True)
class Polarizations:
    """Strain at the Earth's centre on `Measurement.times`, for an assumed direction."""

    direction: Direction
    plus: Band
    cross: Band
    dominant_psi: float  # the polarization angle at which `dominant` is h+ and `weak` is hx
    dominant: Polarization
    weak: Polarization


@dataclass(frozen=True)
class NullTest:
    """The energy in a combination of detectors that cancels any wave, and its noise's mean."""

    energy: float
    bins: float
    p_value: float
    passes: bool


@dataclass(frozen=True)
class Site:
    """Detectors that share a place and an orientation, and were analysed as one."""

    detectors: tuple[str, ...]
    correlation: float  # the rms over the band of their noises' correlation coefficient
    null: NullTest


@dataclass(frozen=True)
class Measurement:
    """Everything that the report, the files and the figures show."""

    method: str
    segment: Segment  # the whitened data, one row for each of `detectors`
    reconstruction: Reconstruction  # the method's own answer, one row for each site
    detected: bool  # the method's verdict, less what the vetoes reject
    coherent: bool | None  # None for one detector
    times: Array  # seconds from `time`, evenly spaced at the grid's rate
    view: Interval  # the part of `times` that holds most of the signal, for figures
    detectors: Mapping[str, DetectorMeasurement]
    polarizations: Polarizations | None = None
    null: NullTest | None = None  # for three or more sites
    sites: tuple[Site, ...] = ()
    truth_overlap: float | None = None

    @property
    def time(self) -> float:
        """GPS seconds."""
        return self.segment.grid.reference
