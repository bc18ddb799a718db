import numpy as np
import pytest
from scipy import linalg
from segments import GRID, pulse

from bbhtool.data.sampling import from_grid, to_grid
from bbhtool.data.segment import Grid
from bbhtool.gaussian import inner, noise_weight, norm, overlap


def test_inner_product_equals_the_time_domain_form(rng):
    """2.14: (a|b) = a C⁻¹ b, here with the closed-form covariance and PSD of AR(1) noise."""
    grid, memory, kick = Grid(0.0, -0.3, 256.0, 512), 0.9, 2.0
    covariance = linalg.toeplitz(kick**2 / (1 - memory**2) * memory ** np.arange(grid.size))
    psd = 2 * kick**2 / grid.rate / abs(1 - memory * grid.delay(1 / grid.rate)) ** 2
    weight = noise_weight(psd, 1 / grid.duration)
    weight[[0, -1]] /= np.sqrt(2)  # the ends of the integral
    # Away from the ends, where the finite matrix differs from the stationary one.
    first, second = rng.standard_normal((2, grid.size)) * (abs(grid.times - 0.7) < 0.8)
    found = inner(grid.to_spectrum(first) * weight, grid.to_spectrum(second) * weight)
    assert found == pytest.approx(first @ np.linalg.solve(covariance, second), rel=1e-9)


def test_snr_of_a_sine_gaussian_in_white_noise():
    """ρ² = (2/S) ∫ h² dt = A² τ sqrt(π/2) / S."""
    whitened = pulse(width=0.03) * noise_weight(np.array(1e-46), 1 / GRID.duration)
    assert norm(whitened) ** 2 == pytest.approx(1e-42 * 0.03 * np.sqrt(np.pi / 2) / 1e-46)
    assert np.sum(GRID.to_sigmas(whitened) ** 2) == pytest.approx(norm(whitened) ** 2)


def test_overlap_is_the_cosine_of_a_phase_shift():
    assert overlap(pulse(width=0.03), pulse(width=0.03, phase=1.0)) == pytest.approx(np.cos(1.0))
    assert overlap(pulse(), 0 * pulse()) == 0


@pytest.mark.parametrize("rate", [512.0, 1000.0, 4096.0, 1000 / 0.3])
def test_resampling_matches_the_closed_form(rate):
    times = -0.30017 + np.arange(round(0.6 * rate)) / rate
    wave = np.exp(-((times / 0.012) ** 2)) * np.cos(2 * np.pi * 120 * times)
    spectrum = 1e21 * pulse()
    assert to_grid(wave, times[0], rate, GRID) == pytest.approx(spectrum, abs=1e-10)
    assert from_grid(spectrum, GRID, times[0], rate, len(times)) == pytest.approx(wave, abs=1e-8)
