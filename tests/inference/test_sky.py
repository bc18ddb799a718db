"""The sky posterior's pieces, against direct sums."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool import gaussian
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.detectors.skymap import pixel_area
from bbhtool.gaussian import correlate, norm
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky.ellipses import ellipse_prior, stokes_form
from bbhtool.inference.sky.null import least_null
from bbhtool.inference.sky.posterior import FINE, SkyPosterior, SkyPrior
from bbhtool.inference.sky.subspace import lag_series
from bbhtool.inference.source import SourceResponse
from bbhtool.models.linear.bandpass import null_streams
from bbhtool.models.linear.extent import Extent
from bbhtool.models.response import Response

NAMES = ("H1", "L1", "V1")
NETWORK = Network.at(NAMES, GRID.reference)


def sphere(count):
    """Fibonacci points."""
    z = 1 - 2 * (np.arange(count) + 0.5) / count
    turn = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.array([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])


def test_short_lag_series_equal_the_direct_sum(rng):
    frequencies = 20 + np.arange(4000) / 8
    products = np.exp(-(((frequencies - 150) / 60) ** 2) - 2j * np.pi * frequencies * 0.013)
    times, series = lag_series(products, frequencies, 0.03, 4000)
    direct = np.exp(2j * np.pi * np.outer(times, frequencies)) @ products
    assert np.abs(series - direct).max() < 1e-3 * np.abs(direct).max()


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
    assert logsumexp(prior.weigh(n, q, n)[1]) == pytest.approx(expected, abs=0.3)


def test_the_ellipse_prior_is_normalised():
    assert 4 * np.pi * ellipse_prior(0.7).density(sphere(2_000_000)).mean() == pytest.approx(
        1, abs=0.02
    )


def test_refined_pixels_tile_the_sphere_and_find_a_gaussians_area():
    # 90% of a round Gaussian lies within 2π σ² ln 10.
    width = 0.01

    def evaluate(ra, dec):
        return ((np.cos(dec) * np.cos(ra - 2) - 1) / width**2)[:, None]

    pixels = sky_grid.refine(sky_grid.tile(evaluate, 3), evaluate, 400, 0.003)
    assert pixel_area(pixels.levels).sum() == pytest.approx(4 * np.pi)
    assert np.exp(logsumexp(pixels.ln_masses)) == pytest.approx(2 * np.pi * width**2, rel=0.01)


def observed(waves, snr, rng):
    quiet = silent(NAMES)
    strain = Response.toward(NETWORK, Direction(1.0, -0.5)).observe(np.array(waves), GRID)
    return holding(quiet, at_snr(strain, quiet, snr), rng)


def test_two_waveforms_are_integrated_out_with_their_determinant(rng):
    # A24 from its definition: build the network's basis in full, and solve.
    wave = pulse(width=0.004)
    data = NetworkLikelihood.of(observed([wave, 0.6j * wave], 15, rng))
    element = wave[np.isin(GRID.frequencies, data.frequencies)][None] / data.unit
    sky = SkyPrior(NETWORK, None, 0.5, 2).of_fit(data, element, SourceResponse.alone(0, 3))
    ra, dec = np.array([1.0, 1.03, 2.0]), np.array([-0.5, -0.48, 0.3])
    delays, expected = sky.subspace.anchor(NETWORK.delays(ra, dec)), []
    whitened = data.matched / np.sqrt(data.power)
    for pattern, delay in zip(NETWORK.patterns(ra, dec), delays, strict=True):
        waves = (
            element * np.sqrt(data.power) * np.exp(-2j * np.pi * np.outer(delay, data.frequencies))
        )
        basis = (pattern.T[:, :, None] * waves).reshape(2, -1)
        gram = correlate(basis, basis)
        size = np.trace(gram).real
        variances = np.full(2, sky.subspace.variances[0] / size)
        ln_evidence = gaussian.ln_evidence(gram, correlate(basis, whitened.ravel()), variances)
        expected.append(ln_evidence + 1.5 * np.log(size))
    sky.margin = np.inf
    assert np.diff(sky.evaluate(ra, dec)[:, 0]) == pytest.approx(np.diff(expected), abs=0.03)


@pytest.mark.parametrize("waveforms", [1, 2])
def test_what_a_glitch_absorbs_follows_each_directions_delay(waveforms, rng):
    # Against the collapsed stream, which applies the delays frequency by frequency.
    wave = pulse(width=0.004)
    data = NetworkLikelihood.of(observed([wave, 0.6j * wave], 15, rng))
    band = np.isin(GRID.frequencies, data.frequencies)
    glitch = pulse(width=0.004, time=NETWORK.delays(np.array([1.0]), np.array([-0.5]))[0, 1])
    data = data.absorbing(1, glitch[band][None] / data.unit, np.array([100.0]))[0]
    element = wave[band][None] / data.unit
    sky = SkyPrior(NETWORK, None, 0.5, waveforms).of_fit(data, element, SourceResponse.alone(0, 3))
    responses = sky.draw(6, rng)
    expected = []
    for row in range(6):
        stream = data.collapse(responses[row], waveforms)
        expected.append(gaussian.ln_evidence(*stream.equations(element, sky.subspace.variances)))
    assert sky._solve(responses.gains, responses.delays) == pytest.approx(expected, abs=0.3)


def test_two_waveforms_keep_their_likelihood_where_the_noise_curves_differ(rng):
    # Against ln L = (d | h) − (h | h) / 2, summed detector by detector.
    wave = pulse(width=0.004)
    data = NetworkLikelihood.of(observed([wave, 0.6j * wave], 15, rng))
    data = replace(data, power=data.power * (data.frequencies / 100) ** np.c_[[-2, 0, 2]])
    element = wave[np.isin(GRID.frequencies, data.frequencies)][None] / data.unit
    start = SourceResponse.alone(0, 3)
    start = replace(start, gains=start.gains + np.array([[0, 1j], [0, 0], [0, 0]]))
    response = SkyPrior(NETWORK, None, 0.5, 2).of_fit(data, element, start).best()
    waveforms = element * np.array([np.ones(element.size), 1j * data.frequencies / 100])
    signal = response.gains @ waveforms * data.shifts(response.delays)
    stream = data.collapse(response, 2)
    expected = np.vdot(signal, data.matched - data.weigh(signal) / 2).real
    assert np.vdot(waveforms, stream.matched - stream.weigh(waveforms) / 2).real == pytest.approx(
        expected, rel=1e-4
    )


def test_the_fringes_of_a_narrow_band_are_resolved(rng):
    # Against the same density on all pixels of level 7, which are finer than the fringes.
    quiet, network = silent(NAMES[:2]), Network.at(NAMES[:2], GRID.reference)
    wave = np.exp(-(((GRID.frequencies - 330) / 25) ** 2)) + 0j
    gains = network.patterns(1.0, -0.5) @ [1, 0.7j]
    signal = gains[:, None] * wave * GRID.delay(network.delays(1.0, -0.5))
    data = NetworkLikelihood.of(holding(quiet, at_snr(signal, quiet, 20), rng))
    element = (signal[0] / gains[0])[np.isin(GRID.frequencies, data.frequencies)][None]
    element /= np.sqrt(np.abs(element) ** 2 @ data.power[0])
    prior = SkyPrior(network, None, 0.5)
    start = prior.of_fit(data, 14 * element, SourceResponse.alone(0, 2)).best()
    sky = SkyPosterior(prior, data, element, np.array([200.0]), 0, start, FINE)
    dense = sky.evaluate(*sky_grid.whole_sky(7))[:, 0]
    assert sky.ln_gain == pytest.approx(logsumexp(dense) - np.log(len(dense)), abs=0.1)


def test_the_most_likely_direction_leaves_the_least_null_energy():
    # With no noise, A23 vanishes at the true direction, whatever the two waveforms are.
    segment = observed(
        [pulse(frequency=90, width=0.004), pulse(frequency=200, time=0.01)], 60, None
    )
    found = least_null(segment, NETWORK, Extent((-0.1, 0.1), (20, 480)))
    assert (found.ra, found.dec) == pytest.approx((1.0, -0.5), abs=0.02)
    assert norm(null_streams(segment, Response.toward(NETWORK, found))) ** 2 < 0.5


def test_a_mixture_of_maps_keeps_each_ones_share():
    def spot(centre):
        def evaluate(ra, dec):
            return ((np.cos(dec) * np.cos(ra - centre) - 1) / 0.02**2)[:, None]

        return sky_grid.refine(sky_grid.tile(evaluate, 3), evaluate, 100, 0.01)

    mixed = sky_grid.mix([spot(1.0), spot(4.0)], np.array([0.3, 0.7]))
    assert pixel_area(mixed.levels).sum() == pytest.approx(4 * np.pi)
    assert np.exp(mixed.ln_masses[mixed.ra < 2.5]).sum() == pytest.approx(0.3)
