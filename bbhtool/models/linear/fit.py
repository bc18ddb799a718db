"""Any Gaussian or flat prior on a basis, for one detector or a network (5.5, 5.16, A27)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bbhtool.data.segment import Segment
from bbhtool.gaussian import inner, ln_evidence, solve
from bbhtool.models.fidelity import fidelity_of_draws, flat_prior_fidelity
from bbhtool.models.linear.bases import Basis, require_bins
from bbhtool.models.reconstruction import Fidelity, Reconstruction, Waveforms
from bbhtool.models.response import Response
from bbhtool.series import Array, Interval

# A flat prior detects where noise alone would fill its bins this rarely. A proper one detects at
# a Bayes factor of the inverse, which by Markov's inequality noise reaches no more often.
FALSE_ALARM = 1e-3
DRAWS_AT_ONCE = 64


@dataclass(frozen=True)
class Problem:
    """The signal is `mean` plus the basis times amplitudes, for each polarization in turn."""

    segment: Segment
    response: Response
    basis: Basis
    span: Interval  # holds the mean and the basis, before any delay
    mean: Array | None = None  # (polarization, frequency), strain spectra
    # Amplitudes are `mixing` times independent ones: the root of a full covariance.
    mixing: Array | None = None

    def __post_init__(self) -> None:
        require_bins(len(self.basis) * self.response.polarizations)

    @cached_property
    def grams(self) -> list[Array]:
        """G = (B|B) in each detector. A delay leaves it unchanged."""
        grams = [
            np.kron(np.outer(pattern, pattern), self.basis.gram(weight))
            for pattern, weight in zip(self.response.patterns, self.segment.weight, strict=True)
        ]
        return grams if self.mixing is None else [self.mixing.T @ g @ self.mixing for g in grams]

    @cached_property
    def gram(self) -> Array:
        return np.sum(self.grams, axis=0)

    @cached_property
    def projections(self) -> Array:
        """b = (B|s − h0), summed over the detectors."""
        aligned = self.response.align(self.segment.whitened - self._seen_mean, self.segment.grid)
        each = [
            self.basis.project(*pair) for pair in zip(aligned, self.segment.weight, strict=True)
        ]
        total = (self.response.patterns.T @ np.array(each)).ravel()
        return total if self.mixing is None else self.mixing.T @ total

    def ln_evidence(self, variances: Array) -> float:
        """Over noise, the mean's share included."""
        mean = self._seen_mean
        own = inner(mean, self.segment.whitened) - inner(mean, mean) / 2
        return own + float(ln_evidence(self.gram, self.projections, variances))

    def waves(self, amplitudes: Array) -> Array:
        """Strain spectra (..., polarization, frequency) for amplitudes along the last axis."""
        mixed = amplitudes if self.mixing is None else amplitudes @ self.mixing.T
        waves = self.basis.synthesize(mixed.reshape(-1, len(self.basis)))
        waves = waves.reshape(*amplitudes.shape[:-1], self.response.polarizations, -1)
        return waves if self.mean is None else waves + self.mean

    @cached_property
    def _seen_mean(self) -> Array:
        if self.mean is None:
            return np.zeros_like(self.segment.whitened)
        return self.response.observe(self.mean, self.segment.grid) * self.segment.weight


def fit(
    problem: Problem,
    variances: Array | None,
    rng: np.random.Generator,
    draws: int,
    ln_bayes: float | None = None,
) -> Reconstruction:
    """The posterior for prior `variances`, or the projection without them.

    `ln_bayes` replaces the evidence where the variances were themselves chosen from the data.
    """
    posterior = solve(problem.gram, problem.projections, variances)
    waves = Waveforms(
        problem.waves(posterior.mean),
        in_chunks(lambda count: problem.waves(posterior.draw(rng, count)), draws),
    )
    # The noise's mean share of 2 (h|s) − (h|h), which is N for a projection.
    shares = [posterior.root.T @ gram @ posterior.root for gram in problem.grams]
    total = np.sum(shares, axis=0)
    noise = np.array([2 * np.trace(share) - np.sum(share * total) for share in shares])
    if variances is not None and ln_bayes is None:
        ln_bayes = problem.ln_evidence(variances)
    bins = float(posterior.bins)
    return conclude(problem.segment, problem.response, waves, problem.span, bins, noise, ln_bayes)


def in_chunks(make: Callable[[int], Array], count: int) -> Array:
    """`count` draws in single precision, of which only a few exist in double at any time."""
    sizes = np.diff([*range(0, count, DRAWS_AT_ONCE), count])
    return np.concatenate([make(int(size)).astype(np.complex64) for size in sizes])


def conclude(
    segment: Segment,
    response: Response,
    waves: Waveforms,
    span: Interval,
    bins: float,
    noise_shares: Array,
    ln_bayes: float | None = None,
    captured: Array | None = None,
) -> Reconstruction:
    """SNRs, the verdict and the fidelity of a linear estimate. No `ln_bayes` means a flat prior.

    `captured` is the SNR² that the fit takes out of each detector, if the caller knows better.
    """
    grid, weight = segment.grid, segment.weight
    signal = Waveforms(response.observe(waves.estimate, grid), response.observe(waves.draws, grid))
    if captured is None:
        pairs = zip(signal.estimate * weight, segment.whitened, strict=True)
        captured = np.array(
            [2 * inner(fitted, data) - inner(fitted, fitted) for fitted, data in pairs]
        )
    excess = captured - noise_shares
    fidelity: Fidelity
    if ln_bayes is None:
        total = max(float(captured.sum()), 0)
        detected = special.chdtrc(bins, total) < FALSE_ALARM
        fidelity = flat_prior_fidelity(total, bins)
    else:
        detected = ln_bayes > -np.log(FALSE_ALARM)
        fidelity = fidelity_of_draws(signal.estimate, signal.draws, weight)
    delays, networked = response.delays, response.direction is not None
    return Reconstruction(
        signal=signal,
        span=(span[0] + float(delays.min()), span[1] + float(delays.max())),
        snr=float(np.sqrt(max(excess.sum(), 0))),
        detector_snrs=tuple(np.sqrt(np.maximum(excess, 0)).tolist()),
        bins=bins,
        detected=bool(detected),
        fidelity=fidelity,
        ln_bayes={} if ln_bayes is None else {"gaussian": float(ln_bayes)},
        polarizations=waves if networked else None,
        direction=response.direction,
        arrival_delays=tuple((delays - delays[0]).tolist()) if networked else None,
    )
