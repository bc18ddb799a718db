import numpy as np
import pytest
import pywt
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool.errors import InputError
from bbhtool.gaussian import inner, norm, overlap
from bbhtool.inference.bands import band_limits
from bbhtool.inference.residual import residual_p
from bbhtool.models.fidelity import flat_prior_fidelity
from bbhtool.models.linear.bandpass import bandpass
from bbhtool.models.linear.bases import DenseBasis, wavelet_basis
from bbhtool.models.linear.extent import Extent
from bbhtool.models.linear.projection import projection
from bbhtool.models.response import Response

EXTENT = Extent((-0.05, 0.05), (40, 190))
QUIET = silent()
WEIGHT = QUIET.weight[0]
BASIS = wavelet_basis(GRID, EXTENT)
ELEMENTS = BASIS.synthesize(np.eye(len(BASIS)))


def project(segment, draws=20, extent=EXTENT, **options):
    return projection(segment, Response.alone(), extent, np.random.default_rng(0), draws, **options)


@pytest.fixture(scope="module")
def trials():
    """A signal of SNR 10 inside the subspace, in 300 noises."""
    rng = np.random.default_rng(3)
    true = at_snr(project(holding(QUIET, pulse())).signal.estimate, QUIET, 10)
    segments = [holding(QUIET, true, rng) for _ in range(300)]
    alone = Response.alone()
    return true, [(one, projection(one, alone, EXTENT, rng, 40)) for one in segments]


def test_elements_are_the_packets_of_pywavelets():
    level = round(np.log2(BASIS.step * GRID.rate))
    for index in (0, len(BASIS) // 2, -1):
        series = GRID.to_series(ELEMENTS[index])
        # An element of the basis has a single coefficient, at one of the possible alignments.
        best = (0, 0)
        for shift in range(2**level):
            tree = pywt.WaveletPacket(np.roll(series, shift), "sym8", "periodization", level)
            values = abs(np.array([node.data for node in tree.get_level(level, "freq")]))
            best = max(best, (values.max(), values.max(axis=1).argmax()))
        assert best[0] == pytest.approx(1, abs=1e-9)
        assert (best[1] + 0.5) / (2 * BASIS.step) == BASIS.frequencies[index]
        assert series**2 @ GRID.times == pytest.approx(BASIS.times[index], abs=1e-9)


def test_inner_products_by_fft_equal_the_direct_ones(rng):
    dense, data = DenseBasis(ELEMENTS), holding(QUIET, rng=rng).whitened[0]
    assert BASIS.gram(WEIGHT) / 1e43 == pytest.approx(dense.gram(WEIGHT) / 1e43, abs=1e-9)
    assert BASIS.project(data, WEIGHT) == pytest.approx(dense.project(data, WEIGHT))


def test_projection_is_idempotent_orthogonal_and_the_loudest_template(rng):
    data = holding(QUIET, pulse(), rng)
    found = project(data)
    fitted = found.signal.estimate * WEIGHT
    again = project(holding(QUIET, found.signal.estimate)).signal.estimate * WEIGHT
    assert norm(again - fitted) < 1e-9
    assert max(abs(overlap(data.whitened - fitted, one * WEIGHT)) for one in ELEMENTS) < 1e-9
    # 5.7-5.9: no other member of the family has a higher SNR, near the estimate or far from it.
    best = inner(fitted, data.whitened) / norm(fitted)
    assert best == pytest.approx(norm(fitted))
    for size in np.geomspace(0.01, 100, 50):
        other = fitted + at_snr(rng.standard_normal(len(BASIS)) @ ELEMENTS, QUIET, size) * WEIGHT
        assert inner(other, data.whitened) / norm(other) < best
    assert found.bins == pytest.approx(len(BASIS)) == pytest.approx(EXTENT.bins, rel=0.15)


def test_projection_beats_zeroing_coefficients(trials):
    true, results = trials
    series = GRID.to_series(ELEMENTS)
    zeroed, projected = [], []
    for segment, found in results[:40]:
        strain = GRID.to_series(segment.whitened[0] / np.where(WEIGHT > 0, WEIGHT, np.inf))
        zeroed.append(overlap(series @ strain @ ELEMENTS * WEIGHT, true * WEIGHT))
        projected.append(overlap(found.signal.estimate * WEIGHT, true * WEIGHT))
    gains = np.subtract(projected, zeroed)
    assert gains.mean() > 5 * gains.std() / np.sqrt(len(gains))


def test_statistics_over_many_noises(trials):
    true, results = trials
    bins, count = len(BASIS), len(results)
    fits = [found.signal.estimate * WEIGHT for _, found in results]
    captured = np.array([norm(fit) ** 2 for fit in fits])
    spread = 4 * 100 + 2 * bins
    assert captured.mean() == pytest.approx(100 + bins, abs=3 * np.sqrt(spread / count))
    assert captured.var() == pytest.approx(spread, rel=3 * np.sqrt(2 / count))
    assert [found.snr**2 for _, found in results] == pytest.approx(captured - bins)

    overlaps = np.array([overlap(fit, true * WEIGHT) for fit in fits])
    assert overlaps.mean() == pytest.approx(np.sqrt(100 / (100 + bins)), abs=0.008)  # 5.18
    ranges = np.array([(found.fidelity.lower, found.fidelity.upper) for _, found in results])
    covered = (ranges[:, 0] < overlaps) & (overlaps < ranges[:, 1])
    assert covered.mean() == pytest.approx(0.9, abs=0.05)


def test_the_band_holds_the_truth_nine_times_in_ten(trials):
    true, results = trials
    window = abs(GRID.times) < 0.05
    expected = GRID.to_sigmas(true[0] * WEIGHT)[window]
    inside = []
    for _, found in results[:150]:
        draws = GRID.to_sigmas(found.signal.draws[:, 0] * WEIGHT)[:, window]
        lower, upper = band_limits(draws)
        inside.append((lower < expected) & (expected < upper))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.015)


def test_the_residual_test_passes_noise_and_fails_a_missed_pulse(trials, rng):
    def chance(segment, found):
        estimate, draws = found.signal.estimate[0], found.signal.draws[:, 0]
        deviations = (draws - estimate) * WEIGHT
        return residual_p(segment, 0, estimate * WEIGHT, (-0.3, 0.2), deviations=deviations)

    chances = np.array([chance(*pair) for pair in trials[1][:150]])
    assert np.mean(chances < 0.05) < 0.09
    assert 0.25 < np.mean(chances < 0.5) < 0.62
    missed = holding(QUIET, trials[0] + at_snr(pulse(frequency=90, time=0.13), QUIET, 9), rng)
    assert chance(missed, project(missed)) < 1e-3


def test_fidelity_check_value():
    """ρ = 10 and N = 30 give 0.877 by 5.18."""
    assert flat_prior_fidelity(130, 30).expected == pytest.approx(0.877, abs=5e-4)
    loud = flat_prior_fidelity(1e10, 30)
    assert 1 - 3e-9 < loud.lower < loud.expected < loud.upper < 1


@pytest.mark.parametrize("wavelet", ["haar", "db12", "coif4", "dmey", "bior3.5"])
def test_other_wavelets_recover_the_signal(wavelet):
    true = at_snr(pulse(), QUIET, 50)
    found = project(holding(QUIET, true), extent=Extent((-0.08, 0.08), (30, 400)), wavelet=wavelet)
    assert overlap(found.signal.estimate * WEIGHT, true * WEIGHT) > 0.97


def test_elements_that_the_detector_cannot_see_do_no_harm(rng):
    data = holding(QUIET, pulse(), rng)
    found = project(data, extent=Extent((-0.6, 0.6), (0.1, 40)), wavelet="db20")
    assert found.bins < len(wavelet_basis(GRID, Extent((-0.6, 0.6), (0.1, 40)), "db20"))
    assert norm(found.signal.estimate * WEIGHT) ** 2 == pytest.approx(found.bins, rel=0.6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelet": "morl"}, "not one of PyWavelets"),
        ({"extent": Extent((0, 1e-4), (100, 101))}, "No wavelet fits"),
        ({"extent": Extent((-9, 0), (20, 500))}, "over the limit of 4096"),
    ],
)
def test_bad_bases(options, message):
    with pytest.raises(InputError, match=message):
        project(QUIET, **options)


def test_bandpass_keeps_its_band_and_counts_its_bins(rng):
    extent = Extent((-0.1, 0.1), (60, 260))
    inside, outside = (at_snr(pulse(frequency=f, width=0.025), QUIET, 15) for f in (150, 400))
    found = bandpass(holding(QUIET, inside + outside), Response.alone(), extent, rng, 20)
    assert norm((found.signal.estimate - inside) * WEIGHT) < 0.01
    assert found.bins == pytest.approx(extent.bins, rel=0.01)
    noisy = [
        bandpass(holding(QUIET, inside, rng), Response.alone(), extent, rng, 2) for _ in range(50)
    ]
    assert np.mean([one.snr**2 for one in noisy]) == pytest.approx(225, abs=14)
    assert np.mean([norm((one - inside) * WEIGHT) ** 2 for one in found.signal.draws]) == (
        pytest.approx(extent.bins, rel=0.12)
    )
