import numpy as np
import pytest
from segments import GRID, holding, pulse, silent

from bbhtool.data.segment import Grid, Segment
from bbhtool.data.sites import estimate_correlation, reduce_sites
from bbhtool.gaussian import norm


def correlated(quiet, correlation, rng):
    """Two whitened noises with <n1 conj(n2)> proportional to `correlation`."""
    first, own = holding(quiet, rng=rng).whitened
    second = correlation.conj() * first + np.sqrt(1 - abs(correlation) ** 2) * own
    return Segment(quiet.grid, quiet.detectors, quiet.psd, np.array([first, second]), quiet.valid)


def test_reducing_a_site_keeps_the_likelihood_of_the_full_matrix(rng):
    """A13 with the inverse of the whole cross-spectral matrix, against A14."""
    data = holding(silent(("H1", "L1", "H2", "H3")), pulse(), rng)
    frequencies, used = GRID.frequencies, data.weight[0] > 0
    correlations = {
        (0, 2): 0.6 * np.exp(1j * frequencies / 70),
        (0, 3): np.full(len(frequencies), -0.2),
        (2, 3): 0.3j * np.cos(frequencies / 40),
    }
    reduced = reduce_sites(data, [(0, 2, 3), (1,)], correlations)

    matrix = np.tile(np.eye(4, dtype=complex), (used.sum(), 1, 1))
    for (a, b), values in correlations.items():
        matrix[:, a, b], matrix[:, b, a] = values[used], values[used].conj()
    amplitudes = np.sqrt(data.psd[:, used].T)
    inverse = np.linalg.inv(matrix * amplitudes[:, :, None] * amplitudes[:, None, :])
    strain = data.whitened[:, used] / data.weight[:, used]
    for waves in (np.zeros((2, len(used))), np.array([pulse(phase=1), 2 * pulse(time=0.01)])):
        misfit = strain - waves[[0, 1, 0, 0]][:, used]
        full = 4 / GRID.duration * np.einsum("af,fab,bf->", misfit.conj(), inverse, misfit).real
        sites = norm(reduced.segment.whitened - waves * reduced.segment.weight) ** 2
        assert sites + reduced.null_term.sum() == pytest.approx(full, rel=1e-9)
    assert reduced.segment.psd[1] == pytest.approx(data.psd[1], rel=1e-12, abs=0)


def test_the_null_stream_cancels_a_wave_and_keeps_unit_noise(rng):
    quiet = silent(("H1", "H2"))
    correlations = {(0, 1): np.full(len(GRID.frequencies), 0.5 + 0.4j)}
    assert norm(reduce_sites(holding(quiet, pulse()), [(0, 1)], correlations).nulls.whitened) < 1e-9
    reduced = reduce_sites(correlated(quiet, correlations[0, 1], rng), [(0, 1)], correlations)
    bins = 2 * np.count_nonzero(quiet.weight[0])
    assert norm(reduced.nulls.whitened[1]) ** 2 == pytest.approx(reduced.null_term[0])
    assert reduced.null_term[0] == pytest.approx(bins, rel=0.1)
    assert norm(reduced.segment.whitened) ** 2 == pytest.approx(bins, rel=0.1)


def test_a_cross_spectrum_is_estimated_with_its_phase(rng):
    grid = Grid(1e9, -16.0, 1024.0, 32768)
    true = 0.7 * np.exp(1j * grid.frequencies / 300)
    data = correlated(silent(("H1", "H2"), grid), true, rng)
    frequencies, found = estimate_correlation(data, (0, 1), [(-0.5, 0.3)], 1.0)
    assert abs(found - np.interp(frequencies, grid.frequencies, true))[30:450].max() < 0.1
