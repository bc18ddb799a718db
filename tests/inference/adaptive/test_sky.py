"""The sky posterior's pieces, against direct sums."""

import numpy as np
import pytest
from scipy.special import logsumexp
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool import gaussian
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Network
from bbhtool.detectors.skymap import pixel_area
from bbhtool.gaussian import correlate
from bbhtool.inference.adaptive.fit import Shape
from bbhtool.inference.adaptive.sky.ellipses import ellipse_of, ellipse_prior, stokes_form
from bbhtool.inference.adaptive.sky.posterior import (
    DENSITY,
    Polarization,
    SkyPosterior,
    sky_map,
)
from bbhtool.inference.adaptive.sky.subspace import Subspace
from bbhtool.inference.adaptive.streams import Data, lag_series
from bbhtool.models.response import Response

NAMES = ("H1", "L1", "V1")
NETWORK = Network.at(NAMES, GRID.reference)


def sphere(count):
    """Fibonacci points."""
    z = 1 - 2 * (np.arange(count) + 0.5) / count
    turn = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.array([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])


def template(frequencies):
    return np.interp(frequencies, GRID.frequencies, np.abs(pulse(width=0.004)) * 1e23)[None].astype(
        np.complex64
    )


def posterior(ra, dec, ellipse, snr, rng, expected):
    """The sky posterior of a known waveform."""
    quiet = silent(NAMES)
    gains, delays = NETWORK.patterns(ra, dec) @ ellipse, NETWORK.delays(ra, dec)
    strain = at_snr(gains[:, None] * template(GRID.frequencies) * GRID.delay(delays), quiet, snr)
    data = Data.of(holding(quiet, strain, rng))
    subspace = Subspace(
        data, [Shape(template, np.array([snr**2 / 2]))], Response(gains[:, None], delays), 0.06
    )
    return data, SkyPosterior(subspace, NETWORK, expected, None)


def test_short_lag_series_equal_the_direct_sum(rng):
    frequencies = 20 + np.arange(4000) / 8
    products = np.exp(-(((frequencies - 150) / 60) ** 2) - 2j * np.pi * frequencies * 0.013)
    times, series = lag_series(products, frequencies, 0.03, 4000)
    direct = np.exp(2j * np.pi * np.outer(times, frequencies)) @ products
    assert np.abs(series - direct).max() < 1e-3 * np.abs(direct).max()


def test_cropping_keeps_the_inner_products_of_a_short_signal(rng):
    quiet = silent()
    data = Data.of(holding(quiet, at_snr(pulse(), quiet, 20), rng))
    results = []
    for one in (data, data.crop((-0.3, 0.2))):
        gram, projection, _ = one.collapse(Response.alone()).equations(
            template(one.frequencies), np.ones(1)
        )
        results.append(projection[0] / np.sqrt(gram[0, 0]))
    assert len(data.crop((-0.3, 0.2)).frequencies) < len(data.frequencies) / 3
    assert results[1] == pytest.approx(results[0], abs=0.05)


@pytest.mark.parametrize("snr", [3, 20, 100])
@pytest.mark.parametrize("weaker", [1.0, 0.1])
def test_the_integral_over_ellipses_agrees_with_a_dense_sum(snr, weaker, rng):
    prior = ellipse_prior(0.5)
    seen = np.linalg.qr(rng.standard_normal((3, 2)))[0] * [1, weaker]
    signal = seen @ np.array([0.8, 0.2 + 0.55j])
    heard = seen.T @ (snr * signal / np.linalg.norm(signal) + rng.standard_normal(3))
    n, q = stokes_form(*seen.T[:, None]), stokes_form(*heard[:, None, None]) / 2
    points = sphere(400_000)
    gains = seen @ np.array(
        [np.sqrt((1 + points[0]) / 2), (points[1] + 1j * points[2]) / np.sqrt(2 + 2 * points[0])]
    )
    power = (np.abs(gains) ** 2).sum(axis=0)
    fit = np.abs((np.linalg.pinv(seen) @ gains).conj().T @ heard) ** 2 / power / 2
    expected = logsumexp(fit, b=prior.density(points) * power**1.5 * 4 * np.pi / points.shape[1])
    assert logsumexp(prior.weigh(n, q)[1]) == pytest.approx(expected, abs=0.3)


def test_the_ellipse_prior_is_normalised():
    assert 4 * np.pi * ellipse_prior(0.7).density(sphere(2_000_000)).mean() == pytest.approx(
        1, abs=0.02
    )


def test_two_waveforms_are_integrated_out_with_their_determinant(rng):
    # A24 from its definition: build the network's basis in full, and solve.
    data, sky = posterior(1.0, -0.5, np.array([1, 0.6j]), 15, rng, Polarization(0.5, 1 - 1e-12))
    ra, dec = np.array([1.0, 1.03, 2.0]), np.array([-0.5, -0.48, 0.3])
    expected = []
    for pattern, delays in zip(
        NETWORK.patterns(ra, dec), sky.subspace.anchor(NETWORK.delays(ra, dec)), strict=True
    ):
        waves = (
            template(data.frequencies)
            * np.sqrt(data.power)
            * np.exp(-2j * np.pi * np.outer(delays, data.frequencies))
        )
        basis = (pattern.T[:, :, None] * waves).reshape(2, -1)
        gram = correlate(basis, basis)
        size = np.trace(gram).real
        projections = correlate(basis, (data.matched / np.sqrt(data.power)).ravel())
        expected.append(
            gaussian.ln_evidence(gram, projections, np.full(2, 15**2 / 2 / size))
            + 1.5 * np.log(size)
        )
    assert np.diff(sky.evaluate(ra, dec)[:, DENSITY]) == pytest.approx(np.diff(expected), rel=0.01)


def test_refined_pixels_tile_the_sphere_and_find_a_gaussians_area():
    # 90% of a round Gaussian lies within 2π σ² ln 10.
    width = 0.01

    def evaluate(ra, dec):
        return ((np.cos(dec) * np.cos(ra - 2) - 1) / width**2)[:, None]

    pixels = sky_grid.refine(sky_grid.tile(evaluate, 3), evaluate, 400, 0.003)
    assert pixel_area(pixels.levels).sum() == pytest.approx(4 * np.pi)
    assert np.exp(logsumexp(pixels.ln_masses)) == pytest.approx(2 * np.pi * width**2, rel=0.01)


def test_the_truth_lies_inside_the_90_percent_region_that_often(rng):
    prior, levels = ellipse_prior(0.7), []
    while len(levels) < 40:
        ra, dec = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1))
        ellipse = ellipse_of(prior.points[:, rng.integers(prior.points.shape[1])])
        if rng.random() < (np.abs(NETWORK.patterns(ra, dec) @ ellipse) ** 2).mean() ** 1.5:
            sky = posterior(ra, dec, ellipse, 18, rng, Polarization(0.7, 0))[1]
            sky.sharpen()
            levels.append(
                sky_map([sky], np.ones(1), 1.0).credible_level(np.array([ra]), np.array([dec]))[0]
            )
    # Binomial limits for 40 trials. The second rules out a map that is merely huge.
    assert np.mean(np.array(levels) <= 0.9) >= 0.82
    assert np.mean(np.array(levels) <= 0.5) <= 0.8
