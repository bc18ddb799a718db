"""Detectors that share a site and an orientation, and so may share their noise (A15-A17)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.data.psd import running_mean, tile, windowed_spectra
from bbhtool.data.sampling import without
from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Network
from bbhtool.series import Array, Interval

SAME_PLACE = 1e-6  # light seconds, or 300 m
SAME_TENSOR = 1e-3
SMOOTHING = 0.15  # half-width of the average of a cross-spectrum, as a share of the frequency
FEWEST_BINS = 5
LARGEST_CORRELATION = 0.999

Correlations = Mapping[tuple[int, int], Array]
"""S_ab / sqrt(S_a S_b) on the grid's frequencies for rows a < b, with S_ab ∝ <n_a conj(n_b)>."""


@dataclass(frozen=True)
class Reduction:
    """A network as one row for each site."""

    segment: Segment  # each site's effective noise and output, named for its first detector
    nulls: Segment  # for each detector, what its site's output leaves of its data, whitened
    null_term: Array  # for each site, Δ summed over frequency


def find_sites(network: Network) -> list[tuple[int, ...]]:
    """The rows of the network, grouped into those that see every wave alike."""
    sites: dict[int, list[int]] = {}
    for row, tensor in enumerate(network.tensors):
        alike = np.abs(network.tensors - tensor).max(axis=(1, 2)) < SAME_TENSOR
        first = int(np.argmax(alike & (network.light_times[row] < SAME_PLACE)))
        sites.setdefault(first, []).append(row)
    return [tuple(rows) for rows in sites.values()]


def estimate_correlation(
    surroundings: Segment, pair: tuple[int, int], avoid: Sequence[Interval], unit: float
) -> tuple[Array, Array] | None:
    """Frequencies and the noises' correlation there, from the data outside `avoid`.

    None where the two detectors share too little data.
    """
    grid = surroundings.grid
    start = max(surroundings.valid[row][0] for row in pair)
    end = min(surroundings.valid[row][1] for row in pair)
    usable = without((grid.times >= start) & (grid.times <= end), grid.times, avoid)
    length = 2 * round(unit * grid.rate / 2)
    starts, averages = tile(find_runs(usable), length)
    if averages < 2:
        return None
    first, second = (
        windowed_spectra(grid.to_sigmas(surroundings.whitened[row]), starts, length) for row in pair
    )
    bins = np.arange(length // 2 + 1)
    half_widths = np.maximum(FEWEST_BINS, SMOOTHING * bins).astype(int)

    def average(left: Array, right: Array) -> Array:
        return running_mean(np.mean(left * right.conj(), axis=0), half_widths)

    scale = np.sqrt(np.abs(average(first, first) * average(second, second)))
    return bins * grid.rate / length, average(first, second) / np.maximum(scale, 1e-6)


def reduce_sites(
    segment: Segment, sites: Sequence[tuple[int, ...]], correlations: Correlations
) -> Reduction:
    """A15 and A16. The likelihood of any wave is the full matrix's, up to the null term."""
    psds, outputs, terms = [], [], []
    nulls = np.zeros_like(segment.whitened)
    null_psd = np.full_like(segment.psd, np.inf)
    for site in sites:
        rows = list(site)
        weight, data = segment.weight[rows].T, segment.whitened[rows].T
        inverse = _inverse_correlation(site, correlations, weight > 0)
        filters = np.einsum("fa,fab->fb", weight, inverse)
        effective = np.sqrt(np.sum(filters * weight, axis=1).real)
        safe = np.where(effective > 0, effective, 1)
        output = np.sum(filters * data, axis=1) / safe
        total = np.einsum("fa,fab,fb->", data.conj(), inverse, data).real
        terms.append(total - np.sum(np.abs(output) ** 2))
        psds.append(np.where(effective > 0, 4 / segment.grid.duration / safe**2, np.inf))
        outputs.append(output)
        # A detector less the site's output has the variance that the output does not explain.
        shares = weight / safe[:, None]
        tested = (weight > 0) & (shares**2 < 1 - 1e-9)
        spread = np.sqrt(np.where(tested, 1 - shares**2, 1))
        nulls[rows] = ((data - shares * output[:, None]) / spread * tested).T
        null_psd[rows] = np.where(tested.T, segment.psd[rows], np.inf)
    leaders = segment.only(*(site[0] for site in sites))
    valid = tuple(
        (max(segment.valid[row][0] for row in site), min(segment.valid[row][1] for row in site))
        for site in sites
    )
    return Reduction(
        Segment(segment.grid, leaders.detectors, np.array(psds), np.array(outputs), valid),
        Segment(segment.grid, segment.detectors, null_psd, nulls, segment.valid),
        np.array(terms),
    )


def output_shares(segment: Segment, site: tuple[int, ...], correlations: Correlations) -> Array:
    """The weights (detector, frequency) of the strains in a site's output. They sum to one."""
    weight = segment.weight[list(site)].T
    shares = np.einsum("fa,fab->fb", weight, _inverse_correlation(site, correlations, weight > 0))
    shares = np.where(weight.any(axis=1, keepdims=True), shares * weight, 1)
    return (shares / shares.sum(axis=1, keepdims=True)).T


def _inverse_correlation(site: tuple[int, ...], correlations: Correlations, used: Array) -> Array:
    """The inverse of the whitened noise's covariance at each frequency."""
    matrix = np.tile(np.eye(len(site), dtype=complex), (len(used), 1, 1))
    for a, b in zip(*np.triu_indices(len(site), 1), strict=True):
        matrix[:, a, b] = correlations.get((site[a], site[b]), 0) * (used[:, a] & used[:, b])
        matrix[:, b, a] = matrix[:, a, b].conj()
    # Noise that is wholly shared would give a direction of infinite weight.
    variances, directions = np.linalg.eigh(matrix)
    variances = np.maximum(variances, 1 - LARGEST_CORRELATION)
    return (directions / variances[:, None, :]) @ directions.conj().swapaxes(1, 2)
