"""The template against closed forms and LAL, and its prior."""

import lal
import numpy as np
import pytest
from binaries import phenom_d
from scipy import stats
from segments import GRID, silent

from bbhtool.models.chirp import template
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.models.region import Region


def test_the_early_track_is_the_leading_order_inspiral():
    # Peters: the time to merger is 5/256 Mc (π Mc f)^(-8/3). The next order adds 1.2% here.
    parameters, frequencies = template.from_masses(2.0, np.array(1.0), 0.0), np.array([5.0, 6.0])
    chirp_mass = 2 * 0.25**0.6 * lal.MTSUN_SI
    expected = -5 / 256 * chirp_mass * (np.pi * chirp_mass * frequencies) ** (-8 / 3)
    assert template.arrival(parameters, frequencies) == pytest.approx(expected, rel=0.02)


def test_equal_holes_ring_at_the_simulated_frequency():
    # Simulations leave 0.952 M with spin 0.686, which rings at M f = 0.0881.
    found = template.ringdown_frequency(template.from_masses(60.0, np.array(1.0), 0.0))
    assert found * 60 * lal.MTSUN_SI == pytest.approx(0.0881, rel=0.005)


@pytest.mark.parametrize(("mass", "ratio", "spin"), [(60, 1, 0), (80, 0.3, 0.5), (200, 0.7, -0.5)])
def test_it_matches_a_model_that_it_was_not_fitted_to(mass, ratio, spin):
    weight = silent().weight[0, 1:]
    parameters = template.from_masses(float(mass), np.array(float(ratio)), spin)
    ln_amplitude, phase = template.evaluate(parameters, GRID.frequencies[1:])
    ours, theirs = (
        np.exp(ln_amplitude - 1j * phase) * weight,
        phenom_d(mass, ratio, spin)[1:] * weight,
    )
    best = np.abs(np.fft.ifft(ours.conj() * theirs, 2**15, norm="forward")).max()
    assert best / np.linalg.norm(ours) / np.linalg.norm(theirs) > 0.985


def test_the_prior_is_normalised(rng):
    prior = ChirpPrior(Region(1.0, 0.06, None, (-6.5, 1.5), (20.0, 1024.0), None))
    low, high = np.array([[-1.5, -3.5, -1, -1.2], [6.5, 0.1, 1, 1.2]])
    density = np.exp(prior.ln_density(rng.uniform(low, high, (400_000, 4))))
    assert density.mean() * np.prod(high - low) == pytest.approx(1, abs=0.03)
    # The other five parameters are standard normal numbers.
    chirps = prior.draw(10, rng)
    others = prior.ln_density(chirps) - prior.ln_density(chirps[:, :4])
    assert others == pytest.approx(stats.norm.logpdf(chirps[:, 4:]).sum(axis=-1))
