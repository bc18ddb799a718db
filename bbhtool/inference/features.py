"""What a wave shows (section VI): its peak, its frequency against time, and what kind of merger."""

import numpy as np
from scipy import fft

from bbhtool.arrays import peak_position, squared
from bbhtool.data.segment import Grid, Segment
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.models.chirp import structure
from bbhtool.models.reconstruction import FrequencyTrack, MergerFeatures, Range, Waveforms
from bbhtool.series import Array

TRACK_SHARES = np.r_[0.03, np.linspace(0.1, 0.9, 9), 0.96, 0.99]  # of the SNR², between the steps
TRACK_DRAWS = 100
HEARD = 0.03  # of the whitened power at its height: the strain's peak is looked for above this
LEAST_SHARE = 1e-12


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


def merger_features(chirp: ChirpFit) -> MergerFeatures:
    masses, ringdowns = chirp.readings(2000).T
    found, expected = (
        chirp.sampler.component_shares().reshape(-1, structure.LEVELS),
        structure.mean_weights(),
    )

    def ln_bayes(axis: int, chosen: tuple[int, ...], rival: tuple[int, ...]) -> float:
        after, before = np.maximum(found.sum(axis=axis), LEAST_SHARE), expected.sum(axis=axis)
        first, second = (
            after[list(rows)].sum() / before[list(rows)].sum() for rows in (chosen, rival)
        )
        return float(np.log(first / second))

    circular = tuple(set(range(len(structure.KINDS))) - set(structure.ECCENTRIC))
    return MergerFeatures(
        _range(masses),
        _range(ringdowns),
        harmonics=ln_bayes(0, tuple(range(1, structure.LEVELS)), (0,)),
        precession=ln_bayes(1, structure.PRECESSING, (0,)),
        eccentricity=ln_bayes(1, structure.ECCENTRIC, circular),
    )


def _range(samples: Array) -> Range:
    return Range(*np.quantile(samples, [0.5, 0.05, 0.95]).tolist())
