"""What a wave shows (section VI): its peak, its frequency against time, and what kind of merger."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, special

from bbhtool.arrays import peak_position, squared
from bbhtool.data.segment import Grid, Segment
from bbhtool.inference.mixture import Component
from bbhtool.models.chirp import population, template
from bbhtool.models.reconstruction import FrequencyTrack, MergerFeatures, Range, Waveforms
from bbhtool.probability import ln_sum
from bbhtool.series import Array

TRACK_SHARES = np.r_[0.03, np.linspace(0.1, 0.9, 9), 0.96, 0.99]  # of the SNR², between the steps
TRACK_DRAWS = 100
HEARD = 0.03  # of the whitened power at its height: the strain's peak is looked for above this
STRUCTURE_SAMPLES = 32
LARGEST_LN_BAYES = 27.0  # beyond it, samples with some structure say little of the fit without


def _analytic(spectra: Array, grid: Grid, size: int | None = None) -> Array:
    """The analytic signal on `size` even times over the grid, at any scale."""
    scaled = spectra * (grid.delay(-grid.start) / (np.abs(spectra).max() + 1e-300)).astype(
        spectra.dtype
    )
    return fft.ifft(scaled, size or grid.size)


def peak_time(segment: Segment, estimate: Array, row: int) -> float:
    """Seconds from the reference to the peak of the strain's envelope in one detector."""
    grid = segment.grid
    strain, whitened = (
        squared(_analytic(estimate[row] * scale, grid)) for scale in (1, segment.weight[row])
    )
    return grid.start + peak_position(strain * (whitened >= HEARD * whitened.max())) / grid.rate


def frequency_track(segment: Segment, signal: Waveforms, row: int) -> FrequencyTrack:
    """The strain's mean frequency over steps that share out its SNR²."""
    grid = signal.grid or segment.grid
    estimate = segment.grid.to_part(signal.estimate[row], grid) * segment.weight_on(grid)[row]
    held = np.cumsum(squared(_analytic(estimate, grid)))
    edges = np.unique(np.searchsorted(held, TRACK_SHARES * held[-1]))
    return track_between(signal.draws[:TRACK_DRAWS, row], grid, edges)


def track_between(spectra: Array, grid: Grid, edges: Array) -> FrequencyTrack:
    """That of `spectra` (draw, frequency), between these samples of the grid."""
    series = _analytic(spectra, grid)[:, edges[0] : edges[-1] + 1]
    turns = np.add.reduceat(series[:, 1:] * series[:, :-1].conj(), edges[:-1] - edges[0], axis=-1)
    frequencies = np.angle(turns) * grid.rate / (2 * np.pi)
    return FrequencyTrack(
        grid.times[edges], *np.quantile(frequencies, [0.5, 0.05, 0.95], axis=0, method="weibull")
    )


def merger_features(components: Sequence[Component]) -> MergerFeatures | None:
    """Those of the modes that hold a chirp, if there are any."""
    chirping = [own for own in components if own.mode.states.has_chirp]
    if not chirping:
        return None
    total = sum(own.draws for own in chirping)
    chirps = np.vstack([own.states(1 + 2000 * own.draws // total).chirps for own in chirping])
    masses, ringdowns = template.total_mass(chirps), template.ringdown_frequency(chirps)
    ln_bayes = _ln_bayes_of_structure(max(chirping, key=lambda own: own.draws))
    return MergerFeatures(_range(masses), _range(ringdowns), *ln_bayes)


def _ln_bayes_of_structure(component: Component) -> list[float]:
    """Those of higher modes, precession and eccentricity, each against the model without it.

    The evidence without, over that with, is the posterior mean of the ratio of their likelihoods.
    """
    density, rng, states = (
        component.mode.density,
        component.mode.rng,
        component.states(STRUCTURE_SAMPLES),
    )

    def with_column(column: int, values: Array | float) -> Array:
        chirps = states.chirps.copy()
        chirps[:, column] = values
        return density.ln_likelihood(replace(states, chirps=chirps))

    ln_likelihoods = density.ln_likelihood(states)
    withouts = density.ln_likelihood(states, higher_modes=False), with_column(population.TILT, -8.0)
    ln_bayes = [np.log(len(states)) - ln_sum(without - ln_likelihoods) for without in withouts]
    # The prior holds circular orbits too, so each sample is tried as the kind that it is not.
    share = special.ndtr(-population.CIRCULAR_BELOW)
    eccentric = population.eccentricity(states.chirps) > 0
    others = np.where(eccentric, 0.0, -special.ndtri(share * rng.random(len(states))))
    ln_odds = (with_column(population.ECCENTRICITY, others) - ln_likelihoods) * (1 - 2 * eccentric)
    ln_odds += special.logit(share)
    ln_posterior_odds = ln_sum(special.log_expit(ln_odds)) - ln_sum(special.log_expit(-ln_odds))
    ln_bayes.append(ln_posterior_odds - special.logit(share))
    return np.clip(ln_bayes, -LARGEST_LN_BAYES, LARGEST_LN_BAYES).tolist()


def _range(samples: Array) -> Range:
    return Range(*np.quantile(samples, [0.5, 0.05, 0.95]).tolist())
