"""A Gaussian prior on the waveform, learned from simulations (sections V C and VI).

The prior has zero mean, since the wave's phase is unknown. Its covariance is the mean of h h† over
the simulations, each scaled to a peak of one and loosened by small, smooth changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bbhtool.data.segment import Segment
from bbhtool.errors import InputError
from bbhtool.gaussian import correlate, ln_evidence, solve
from bbhtool.series import Array, Interval
from bbhtool.simulations.filtering import default_window, lags_in, mass_range, spectra_at
from bbhtool.simulations.waveform import Waveform
from bbhtool.units import SOLAR_MASS

SPAN = (-1000.0, 100.0)
"""The most that is kept of a simulation, in M from its peak."""

SHORTEST_INSPIRAL = 100.0
MAX_SHAPES = 40

_STEP = 1.0
_KEPT_VARIANCE = 1 - 1e-4
# A set is never complete, so each member also stands for its neighbours: stretched by this share,
# and modulated by cosines in its phase whose width starts at this share and falls with their order.
_STRETCH = 0.03
_MODULATION, _MODULATIONS = 0.3, 6
_MASS_STEP = 0.06
_TRIAL_SNRS = (5.0, 10.0, 20.0, 40.0)


@dataclass(frozen=True)
class LearnedPrior:
    """h(t) = Re Σ a_k shapes[k](t), with both parts of a_k of variance `variances[k]`."""

    times: Array  # in M from the peak, even
    shapes: Array  # (shape, time), complex, with a rising phase
    variances: Array
    simulations: int


@dataclass(frozen=True)
class PriorBasis:
    """A learned prior on a segment's grid, with real amplitudes of zero mean."""

    spectra: Array  # (element, frequency)
    variances: Array  # for the strain in one detector
    span: Interval  # seconds from the grid's reference
    mass: float  # solar masses
    peak_time: float


def can_teach(wave: Waveform) -> bool:
    return wave.merges and wave.peak_time - wave.span[0] >= SHORTEST_INSPIRAL


def learn_prior(waves: Sequence[Waveform]) -> LearnedPrior:
    """The principal components of `waves`, all of which `can_teach`."""
    start = max(SPAN[0], np.floor(min(wave.span[0] - wave.peak_time for wave in waves)))
    times = np.arange(start, SPAN[1] + _STEP / 2, _STEP)
    rows = []
    for whole in waves:
        wave = whole.between(whole.peak_time + SPAN[0], whole.peak_time + SPAN[1])
        for stretch in (1 - _STRETCH, 1, 1 + _STRETCH):
            own = wave.peak_time + times / stretch
            values = wave.at(own) * wave.window(own) / wave.amplitude.max()
            turned = np.interp(np.minimum(own, wave.peak_time + 40), wave.times, wave.phase)
            progress = (turned - turned[0]) / (turned[-1] - turned[0])
            rows.append(values)
            rows += [
                values * np.cos(np.pi * order * progress) * _MODULATION / order
                for order in range(1, _MODULATIONS + 1)
            ]
    _, strengths, shapes = np.linalg.svd(np.array(rows), full_matrices=False)
    variances = strengths**2 / (3 * len(waves))
    count = min(
        np.searchsorted(np.cumsum(variances), _KEPT_VARIANCE * variances.sum()) + 1, MAX_SHAPES
    )
    shapes = shapes[:count] * Waveform(times, shapes[0]).window(times)
    return LearnedPrior(times, shapes, variances[:count], len(waves))


def fit_prior(
    prior: LearnedPrior,
    segment: Segment,
    mass: float | None = None,
    window: Interval | None = None,
    delays: Sequence[float] | None = None,
) -> PriorBasis:
    """Place the prior at the mass, peak time and loudness with the highest evidence.

    A given `mass` narrows the search to within 30% of it. `delays` are the detectors' arrival
    times after the frame that the basis is wanted in.
    """
    low, high = (mass / 1.3, mass * 1.3) if mass else mass_range(segment)
    shapes = [Waveform(prior.times, shape) for shape in prior.shapes]
    shifted = segment.whitened * segment.grid.delay(-np.array(delays or [0.0]))
    window = window or default_window(mass)

    def trial(mass: float, count: int, snrs: Sequence[float]) -> tuple[float, float, float, float]:
        """The best ln Z with the leading `count` shapes, then its time, scale and mass."""
        spectra = spectra_at(shapes[:count], segment, mass, peak_time=0.0)
        return (
            *_best_placing(spectra, prior.variances[:count], segment, shifted, window, snrs),
            mass,
        )

    coarse = np.exp(np.arange(np.log(low), np.log(high) + _MASS_STEP, _MASS_STEP))
    *_, found = max(trial(each, 4, _TRIAL_SNRS) for each in coarse)
    snrs = list(np.geomspace(3, 3000, 21))
    nearby = found * np.exp(_MASS_STEP * np.linspace(-1, 1, 5))
    _, peak_time, scale, found = max(trial(each, len(shapes), snrs) for each in nearby)
    spectra = spectra_at(shapes, segment, found, peak_time=0.0) * segment.grid.delay(peak_time)
    start, end = peak_time + prior.times[[0, -1]] * found * SOLAR_MASS
    return PriorBasis(
        np.concatenate([spectra, 1j * spectra]),
        np.tile(scale * prior.variances, 2),
        (max(float(start), segment.grid.start), float(end)),
        float(found),
        peak_time,
    )


def _best_placing(
    spectra: Array,
    variances: Array,
    segment: Segment,
    data: Array,
    window: Interval,
    snrs: Sequence[float],
) -> tuple[float, float, float]:
    """The highest ln Z over peak times and expected SNRs, with its time and variance scale."""
    grid = segment.grid
    lags = lags_in(grid, window)
    grams, projections = [], []
    for weight, row in zip(segment.weight, data, strict=True):
        basis = spectra * weight
        grams.append(correlate(basis, basis))
        series = fft.ifft(basis.conj() * row, grid.size, norm="forward")
        projections.append(series[:, lags].T)
    power = 2 * sum(float(variances @ gram.diagonal().real) for gram in grams)
    if not power > 0:
        raise InputError("The prior has no power in the band. Check --mass and --band.")
    best = (-np.inf, 0.0, 0.0)
    for snr in snrs:
        scaled = variances * snr**2 / power
        evidence = np.zeros(len(lags))
        for gram, found in zip(grams, projections, strict=True):
            # Only the quadratic term of ln Z depends on the time.
            evidence += np.sum(found.conj() * solve(gram, found, scaled).mean, axis=1).real / 2
            evidence += ln_evidence(gram, np.zeros(len(gram), complex), scaled)
        best = max(best, (evidence.max(), lags[evidence.argmax()] / grid.rate, snr**2 / power))
    return best
