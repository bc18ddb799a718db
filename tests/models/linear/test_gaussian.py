import numpy as np
import pytest
from scipy import stats
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool.arrays import smooth_step
from bbhtool.data.sampling import to_grid
from bbhtool.errors import InputError
from bbhtool.gaussian import norm, overlap
from bbhtool.injection.binary import Binary
from bbhtool.models.linear.bases import wavelet_basis
from bbhtool.models.linear.extent import Extent
from bbhtool.models.linear.gaussian import (
    GaussianPrior,
    MeasuredRemnant,
    merger_prior,
    own_prior,
)
from bbhtool.models.linear.inspiral import join_inspiral
from bbhtool.models.linear.projection import projection
from bbhtool.models.response import Response
from bbhtool.series import Strain
from bbhtool.units import SOLAR_MASS

QUIET, ALONE = silent(), Response.alone()
WEIGHT = QUIET.weight[0]
MERGER = Extent((-0.14, 0.06), (35, 380))


@pytest.fixture(scope="module")
def binary():
    """The spectrum of a 70-sun merger with SNR 15, which peaks 20 ms late."""
    wave = Binary(70, low_frequency=18).polarizations(GRID.rate, 0.8)
    spectrum = to_grid(
        wave.values[0][-1500:],
        wave.start + max(len(wave.values[0]) - 1500, 0) / wave.rate + 0.02,
        wave.rate,
        GRID,
    )
    series = GRID.to_series(spectrum) * smooth_step((GRID.times + 0.7) / 0.2) * (GRID.times < 0.2)
    return at_snr(GRID.to_spectrum(series), QUIET, 15)


def test_a_wide_prior_is_the_projection_and_a_narrow_one_its_mean(rng):
    extent, kept = Extent((-0.03, 0.03), (60, 250)), slice(824, 1224)
    basis = wavelet_basis(GRID, extent)
    elements = GRID.to_series(basis.synthesize(np.eye(len(basis))))[:, kept]
    mean = 1e-22 * elements[3]
    data = holding(QUIET, pulse(), rng)

    def estimate(width):
        prior = GaussianPrior(GRID.times[824], GRID.rate, mean, width**2 * elements.T @ elements)
        return own_prior(data, ALONE, prior, rng, 20).signal.estimate * WEIGHT

    projected = projection(data, ALONE, extent, rng, 20).signal.estimate * WEIGHT
    assert norm(estimate(1e-18) - projected) < 1e-3 * norm(projected)
    centre = to_grid(mean, GRID.times[824], GRID.rate, GRID) * WEIGHT
    assert norm(estimate(1e-28) - centre) < 1e-6 * norm(centre)


def test_any_mean_and_covariance_follow_the_papers_formula(rng):
    """5.16 in the time domain, and the evidence as a ratio of two normal densities."""
    count, first = 24, 1010
    times = GRID.times[first : first + count]
    mean = 3e-22 * np.sin(700 * times)
    covariance = 2e-43 * np.exp(-abs(times[:, None] - times) / 0.004)
    data = holding(QUIET, pulse(), rng)
    samples = GRID.to_spectrum(np.eye(GRID.size)[first : first + count]) * WEIGHT
    fisher = (samples.conj() @ samples.T).real
    measured = np.linalg.solve(fisher, (samples.conj() @ data.whitened[0]).real)
    precision = np.linalg.inv(covariance)
    expected = np.linalg.solve(fisher + precision, fisher @ measured + precision @ mean)

    found = own_prior(data, ALONE, GaussianPrior(times[0], GRID.rate, mean, covariance), rng, 20)
    assert norm(found.signal.estimate[0] * WEIGHT - expected @ samples) < 1e-6
    noise = 1e42 * np.linalg.inv(fisher)
    signal = stats.multivariate_normal(1e21 * mean, noise + 1e42 * covariance)
    ratio = signal.logpdf(1e21 * measured) - stats.multivariate_normal(cov=noise).logpdf(
        1e21 * measured
    )
    assert found.ln_bayes["gaussian"] == pytest.approx(ratio, rel=1e-6)


@pytest.mark.parametrize(
    ("mean", "covariance", "message"),
    [
        (np.zeros(3), np.eye(4), "shape"),
        (np.zeros(2), np.diag([1.0, -1.0]), "positive semi-definite"),
        (np.zeros(2), np.array([[1.0, 0.5], [0.0, 1.0]]), "symmetric"),
        (np.array([np.nan, 0]), np.eye(2), "finite"),
    ],
)
def test_bad_priors(rng, mean, covariance, message):
    with pytest.raises(InputError, match=message):
        own_prior(QUIET, ALONE, GaussianPrior(0, 1024, mean, covariance), rng)


def test_the_track_beats_a_flat_prior_and_an_inspiral_helps_more(binary, rng):
    early = GRID.times < -0.03
    measured = {"H1": Strain("H1", 1e9 + GRID.start, GRID.rate, GRID.to_series(binary)[early])}
    inspiral = join_inspiral(measured, QUIET, ALONE, 0.06)
    overlaps = []
    for _ in range(4):
        data = holding(QUIET, binary, rng)
        fits = [
            projection(data, ALONE, MERGER, rng, 20),
            merger_prior(data, ALONE, MERGER, 70, (-0.05, 0.05), rng, 20),
            merger_prior(data, ALONE, MERGER, 70, (-0.05, 0.05), rng, 20, inspiral=inspiral),
        ]
        overlaps.append([overlap(fit.signal.estimate * WEIGHT, binary * WEIGHT) for fit in fits])
        assert all(fit.detected for fit in fits)
    flat, track, joined = np.mean(overlaps, axis=0)
    assert flat + 0.07 < track < joined - 0.01

    # The estimate is the inspiral up to its end, and leaves it without a jump.
    estimate, true = GRID.to_series(fits[2].signal.estimate[0]), GRID.to_series(binary)
    kept = (GRID.times > -0.5) & early
    assert abs(estimate - true)[kept].max() < 1e-3 * abs(true).max()
    assert abs(estimate - true)[~early][:2].max() < 0.15 * abs(true).max()


def test_the_track_finds_nothing_in_noise(rng):
    for _ in range(5):
        found = merger_prior(holding(QUIET, rng=rng), ALONE, MERGER, 70, (-0.05, 0.05), rng, 20)
        assert not found.detected


def test_an_inspiral_elsewhere_is_refused(binary):
    series = GRID.to_series(binary)
    with pytest.raises(InputError, match="no unbroken strain of H1"):
        join_inspiral({"H1": Strain("H1", 1e9 - 50, GRID.rate, series)}, QUIET, ALONE, 0)
    with pytest.raises(InputError, match="holds L1"):
        join_inspiral({"L1": Strain("L1", 1e9 - 1, GRID.rate, series)}, QUIET, ALONE, 0)


def test_a_measured_remnant_ends_the_track_where_the_signal_rings(rng):
    """Equal holes with spins of 0.8 leave 0.91 M with spin 0.91: M f = 0.119 and τ = 14.3 M."""
    mass, spin = 150, (0, 0, 0.8)
    seconds = mass * SOLAR_MASS
    wave = Binary(mass, 1, spin, spin, low_frequency=12).polarizations(GRID.rate, 0.8)
    skipped = max(len(wave.values[0]) - 1500, 0)
    spectrum = to_grid(wave.values[0][skipped:], wave.start + skipped / wave.rate, wave.rate, GRID)
    series = GRID.to_series(spectrum) * smooth_step((GRID.times + 0.7) / 0.2) * (GRID.times < 0.2)
    data = holding(QUIET, at_snr(GRID.to_spectrum(series), QUIET, 25))

    def evidence(frequency):
        remnant = frequency and MeasuredRemnant(0.91 * mass, frequency / seconds, 8, 14.3 * seconds)
        extent = Extent((-0.18, 0.06), (17, 176))
        found = merger_prior(data, ALONE, extent, mass, (-0.02, 0.02), rng, 20, remnant=remnant)
        return max(found.ln_bayes.values())

    assert evidence(0.119) > 2 + max(evidence(None), evidence(0.06))
