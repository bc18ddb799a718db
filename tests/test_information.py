"""The bit counts against values worked out from the paper, and against their definition."""

import numpy as np
import pytest
from scipy import special, stats

from bbhtool import information


def exact(snr, bins):
    return information.total_bits_exact(np.sqrt(snr**2 + bins), bins)


@pytest.mark.parametrize(("snr", "rough", "precise"), [(10, 31.73, 31.59), (5, 13.12, 12.60)])
def test_total_bits(snr, rough, precise):
    assert information.total_bits(snr, 30) == pytest.approx(rough, rel=1e-3)
    assert exact(snr, 30) == pytest.approx(precise, rel=1e-3)


def test_source_bits_and_bits_lost():
    assert information.source_bits(100, 15, 30) == pytest.approx(70.37, rel=1e-3)
    assert information.bits_lost(10, 0.001, 10, 30) == pytest.approx(0.0436, rel=2e-3)


@pytest.mark.parametrize(("bins", "magnitude"), [(1, 2.0), (2, 3.0), (3, 1.0), (3, 3.5), (5, 4.0)])
def test_exact_total_is_the_relative_information_of_its_definition(bins, magnitude):
    """9.2 summed in polar coordinates, with p(rho(s) | h) from SciPy's non-central χ²."""
    radius = (np.arange(1200)[:, None] + 0.5) / 100
    angle = (np.arange(600) + 0.5) * np.pi / 600 if bins > 1 else np.array([0, np.pi])
    prior = np.sin(angle) ** (bins - 2) if bins > 1 else np.ones(2)  # flat in SNR, isotropic
    given_data = prior * np.exp(-(radius**2) / 2 + magnitude * radius * np.cos(angle))
    given_magnitude = prior * stats.ncx2.pdf(magnitude**2, bins, radius**2)
    direct = stats.entropy(given_data.ravel(), given_magnitude.ravel(), base=2)
    assert information.total_bits_exact(magnitude, bins) == pytest.approx(direct, rel=1e-4)


@pytest.mark.parametrize("bins", [30, 300, 10_000])
def test_exact_total_of_a_very_loud_signal(bins):
    """The direction is then Gaussian with width 1/rho, on a sphere of known area."""
    snr = 1e5
    ln_area = np.log(2) + bins / 2 * np.log(np.pi) - special.gammaln(bins / 2)
    ln_blur = (bins - 1) / 2 * np.log(2 * np.pi * np.e / snr**2)
    assert exact(snr, bins) == pytest.approx((ln_area - ln_blur) / np.log(2), rel=1e-6)


@pytest.mark.parametrize("bins", [1.5, 30, 300, 10_000])
def test_exact_total_is_finite_and_rises_with_the_snr(bins):
    bits = [exact(snr, bins) for snr in [0, *np.geomspace(1, 1e5, 11)]]
    assert np.isfinite(bits).all()
    assert (np.diff(bits) > 0).all()


def test_exact_total_tends_to_the_approximation_with_many_bins():
    assert exact(100, 10_000) == pytest.approx(information.total_bits(100, 10_000), rel=1e-4)


def test_small_losses_follow_9_20_in_bits():
    nats = 20**2 * 20**2 / (10 + 20**2) * 10 / 50 * 1e-7
    assert information.bits_lost(20, 1e-7, 10, 50) == pytest.approx(nats / np.log(2), rel=1e-4)


@pytest.mark.parametrize("snr", [3, 10, 1e5])
def test_max_delta_loses_exactly_one_bit(snr):
    delta = information.max_delta(snr, 10, 30)
    assert information.bits_lost(snr, delta, 10, 30) == pytest.approx(1)


def test_a_signal_of_under_one_bit_has_no_largest_error():
    assert information.max_delta(1, 10, 30) is None


def test_rate_goes_as_the_cube_of_the_snr():
    assert information.rate_loss(0.5) == 1 - 1 / 8
    assert information.rate_loss(2) == 1
