"""Gaussian priors (5.16): the merger's track for a mass, a measured inspiral, or the user's own."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bbhtool.data.layout import hull
from bbhtool.data.sampling import to_grid
from bbhtool.data.segment import Segment
from bbhtool.errors import InputError
from bbhtool.models.linear.bases import (
    DEFAULT_WAVELET,
    DenseBasis,
    WaveletBasis,
    require_bins,
    wavelet_basis,
)
from bbhtool.models.linear.extent import Extent
from bbhtool.models.linear.fit import Problem, fit
from bbhtool.models.linear.inspiral import JoinedInspiral
from bbhtool.models.reconstruction import Reconstruction
from bbhtool.models.response import Response
from bbhtool.series import Array, Interval
from bbhtool.units import SOLAR_MASS

# The track, in units of M from the peak. Its period falls evenly from 1/f_merge to 1/f_qnr.
MERGE_TIME, MERGE_FREQUENCY = -130.0, 0.02
RING_TIME, RING_FREQUENCY = 25.0, 0.13
DECAY = 12.0
MEASURED_RING_TIME = 10.0  # where a ringdown's fit starts, and so where its frequency holds
TRACK_WIDTH = 0.25  # in ln f
FLOOR = 1e-4  # of the largest variance, so that no wavelet in the window is ruled out
# The peak's time and the prior's size are unknown, and the evidence is averaged over these.
PEAK_SPACING = 15.0
MOST_PEAKS = 31
SNR_STEP = 1.6
LEAST_SNR = 3.0


@dataclass(frozen=True)
class GaussianPrior:
    """A mean and covariance of strain, sampled at `rate` from `start` seconds after the event.

    For one detector the shapes are (n,) and (n, n). For a network the mean is (2, n), h+ then hx
    at the Earth's centre, and the covariance is (2n, 2n), or (n, n) for each independently.
    """

    start: float
    rate: float
    mean: Array
    covariance: Array

    @property
    def span(self) -> Interval:
        return self.start, self.start + np.shape(self.mean)[-1] / self.rate


@dataclass(frozen=True)
class MeasuredRemnant:
    """The final black hole, as a fit of the ringdown found it (section III)."""

    mass: float  # redshifted, in solar masses
    frequency: float  # Hz, of the slowest quasinormal mode
    frequency_error: float  # Hz, one standard deviation
    damping_time: float  # s

    @property
    def total_mass(self) -> float:
        """Roughly the binary's: comparable holes radiate a twentieth of it."""
        return self.mass / 0.95


def merger_prior(
    segment: Segment,
    response: Response,
    extent: Extent,
    mass: float,
    peaks: Interval,
    rng: np.random.Generator,
    draws: int = 200,
    wavelet: str = DEFAULT_WAVELET,
    inspiral: JoinedInspiral | None = None,
    remnant: MeasuredRemnant | None = None,
) -> Reconstruction:
    """Wavelet widths along the line from f_merge to f_qnr, for a peak somewhere in `peaks`.

    With an `inspiral` the signal is that until it ends, and the wavelets take over smoothly.
    With a `remnant` the line ends in its ringing, and not in that of the paper's spin of 0.98.
    """
    seconds = mass * SOLAR_MASS
    if inspiral:
        extent = Extent((inspiral.end, extent.window[1]), extent.band)
        peaks = max(peaks[0], inspiral.end), max(peaks[1], inspiral.end)
    require_bins(extent.bins * response.polarizations, segment.grid if inspiral else None)
    wavelets = wavelet_basis(segment.grid, extent, wavelet)
    problem = Problem(segment, response, wavelets, wavelets.span)
    if inspiral:
        basis = DenseBasis(inspiral.after(wavelets.synthesize(np.eye(len(wavelets)))))
        span = hull(wavelets.span, (inspiral.start, inspiral.end))
        problem = Problem(segment, response, basis, span, inspiral.mean)

    powers = np.diag(problem.gram)
    loudest = np.sqrt(np.sum(problem.projections**2 / np.where(powers > 0, powers, np.inf)))
    steps = max(2, np.log(2 * loudest / LEAST_SNR + 1) / np.log(SNR_STEP))
    snrs = LEAST_SNR * SNR_STEP ** np.arange(np.ceil(steps))
    count = min(MOST_PEAKS, 1 + round((peaks[1] - peaks[0]) / (PEAK_SPACING * seconds)))
    candidates = []
    for peak in np.linspace(*peaks, count):
        shape = np.tile(track_variances(wavelets, seconds, peak, remnant), response.polarizations)
        candidates += [shape * snr**2 / (shape @ powers) for snr in snrs]
    evidences = np.array([problem.ln_evidence(variances) for variances in candidates])
    ln_bayes = float(special.logsumexp(evidences, b=1 / len(evidences)))
    # The variances of the posterior's mixture: near the best candidate's, and smooth in the data.
    return fit(problem, special.softmax(evidences) @ np.array(candidates), rng, draws, ln_bayes)


def track_variances(
    wavelets: WaveletBasis, mass: float, peak: float, remnant: MeasuredRemnant | None = None
) -> Array:
    """Each wavelet's relative variance: the track's power in its tile. `mass` is in seconds."""
    end, ringing, decay, doubt = RING_TIME, RING_FREQUENCY, DECAY, 0.0
    if remnant:
        ringing, decay = remnant.frequency * mass, remnant.damping_time / mass
        end, doubt = MEASURED_RING_TIME, remnant.frequency_error / remnant.frequency
    offsets = np.linspace(-2, 2, 33)
    times = (wavelets.times[:, None] + offsets * wavelets.step - peak) / mass
    periods = np.interp(times, [MERGE_TIME, end], [1 / MERGE_FREQUENCY, 1 / ringing])
    periods *= np.maximum(times / MERGE_TIME, 1) ** (3 / 8)
    power = periods ** (-4 / 3) * np.exp(-2 * np.maximum(times, 0) / decay)
    track, half = 1 / (periods * mass), 1 / (4 * wavelets.step)
    spread = np.hypot(TRACK_WIDTH, np.interp(times, [MERGE_TIME, end], [0, doubt]))
    distance, width = wavelets.frequencies[:, None] - track, np.hypot(spread * track, half / 2)
    share = special.ndtr((distance + half) / width) - special.ndtr((distance - half) / width)
    variances = (power * share) @ np.exp(-((offsets / 0.7) ** 2) / 2)
    return variances / (variances.max() + 1e-300) + FLOOR


def own_prior(
    segment: Segment,
    response: Response,
    prior: GaussianPrior,
    rng: np.random.Generator,
    draws: int = 200,
) -> Reconstruction:
    """5.16 for any mean and covariance."""
    parts, mean = response.polarizations, np.atleast_2d(np.asarray(prior.mean, float))
    count, covariance = mean.shape[-1], np.asarray(prior.covariance, float)
    require_bins(count * parts, segment.grid)
    if covariance.shape == (count, count):
        covariance = np.kron(np.eye(parts), covariance)
    if mean.shape != (parts, count) or covariance.shape != (parts * count,) * 2:
        raise InputError(
            f"The prior's mean has shape {np.shape(prior.mean)} and its covariance "
            f"{np.shape(prior.covariance)}. They must be (n,) and (n, n) for one detector, and "
            "(2, n) and (n, n) or (2n, 2n) for a network."
        )
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise InputError("The prior's mean and covariance must hold finite numbers only.")
    variances, directions = np.linalg.eigh(covariance)
    size = np.abs(covariance).max()
    if np.abs(covariance - covariance.T).max() > 1e-6 * size or variances[0] < -1e-6 * count * size:
        raise InputError("The prior's covariance must be symmetric and positive semi-definite.")
    samples = DenseBasis(to_grid(np.eye(count), prior.start, prior.rate, segment.grid))
    problem = Problem(segment, response, samples, prior.span, samples.synthesize(mean), directions)
    return fit(problem, np.maximum(variances, 0), rng, draws)
