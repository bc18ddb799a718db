"""The source proposal's and the sky map's pieces, against direct sums."""

from dataclasses import replace

import numpy as np
import pytest
from modes import assert_draws_match, source_proposal, source_quadrature
from scipy.special import logsumexp
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool import gaussian
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.detectors.skymap import pixel_area
from bbhtool.gaussian import correlate, norm
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sky import ellipses, proposal
from bbhtool.inference.sky.null import least_null
from bbhtool.inference.sky.proposal import POLARIZED, PRECESSING, UNPOLARIZED
from bbhtool.models import source
from bbhtool.models.linear.bandpass import null_streams
from bbhtool.models.linear.extent import Extent
from bbhtool.models.response import Response

NAMES = ("H1", "L1", "V1")
NETWORK = Network.at(NAMES, GRID.reference)


@pytest.mark.parametrize("snr", [3, 20, 100])
@pytest.mark.parametrize("weaker", [1.0, 0.1])
def test_the_integral_over_ellipses_agrees_with_a_dense_sum(snr, weaker, rng):
    prior = source.SourcePrior(NETWORK, None, np.ones(3) / 3, 0.5)
    seen = np.linalg.qr(rng.standard_normal((3, 2)))[0] * [1, weaker]
    signal = seen @ np.array([0.8, 0.2 + 0.55j])
    heard = seen.T @ (snr * signal / np.linalg.norm(signal) + rng.standard_normal(3))
    n, q = ellipses.stokes_form(*seen.T[:, None]), ellipses.stokes_form(*heard[:, None, None]) / 2
    index = np.arange(400_000) + 0.5
    cosines, psi = 2 * index / len(index) - 1, index * ellipses.GOLDEN % 1 * source.PSI_RANGE
    waves = source.ellipse(*source.axes(cosines), psi)
    power = (np.abs(waves @ seen.T) ** 2).sum(axis=-1)
    fit = np.abs(waves.conj() @ heard) ** 2 / power / 2
    expected = logsumexp(fit, b=prior.inclination_density(cosines) * power**1.5 * 2 / len(index))
    found = ellipses.quadrature(prior, n, q, n)
    assert logsumexp(found.ln_weights + found.ln_likelihood) == pytest.approx(expected, abs=0.3)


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


def proposed(snr, rng, change=lambda data: data):
    """The likelihood of a pulse, the pulse, and an untempered proposal for its source."""
    wave = pulse(width=0.004)
    data = change(NetworkLikelihood.of(observed([wave, 0.6j * wave], snr, rng)))
    element = wave[np.isin(GRID.frequencies, data.frequencies)][None] / data.unit
    prior = source.SourcePrior(NETWORK, None, np.ones(3) / 3, 0.5)
    return data, element, source_proposal(prior, data, element, snr, NETWORK.delays(1.0, -0.5))


def test_the_tabulated_correlations_equal_the_direct_sum(rng):
    data, element, sources = proposed(15, rng)
    delays = sources.response.delays + rng.uniform(-0.02, 0.02, (200, 3))
    direct = (data.overwhitened * data.shifts(-delays)) @ element[0].conj()
    direct *= np.sqrt(sources.norms[:, 0] / (data.inverse_psd @ np.abs(element[0]) ** 2))
    assert np.abs(sources._at(delays)[0][..., 0] - direct).max() < 1e-3 * np.abs(direct).max()


def test_two_waveforms_are_integrated_out_with_their_determinant(rng, monkeypatch):
    # A24 from its definition: build the network's basis in full, and solve.
    monkeypatch.setattr(proposal, "OVERSAMPLING", 32)  # the interpolation has its own test
    data, element, sources = proposed(15, rng)
    root = np.sqrt(data.inverse_psd)
    for ra, dec in (1.0, -0.5), (1.03, -0.48), (2.0, 0.3):
        patterns, delays = NETWORK.patterns(ra, dec), NETWORK.delays(ra, dec)
        waves = element * root * np.exp(-2j * np.pi * np.outer(delays, data.frequencies))
        basis = (patterns.T[:, :, None] * waves).reshape(2, -1)
        gram, projections = (
            correlate(basis, basis),
            basis.conj() @ (data.overwhitened / root).ravel(),
        )
        variances = np.full(2, sources.variances[1] / np.trace(gram).real)
        found = sources.ln_likelihood(proposal.FittedResponse(patterns, delays), UNPOLARIZED)
        assert found == pytest.approx(gaussian.ln_evidence(gram, projections, variances), abs=0.03)


@pytest.mark.parametrize("part", [POLARIZED, UNPOLARIZED])
def test_what_a_glitch_absorbs_follows_each_directions_delay(part, rng):
    # Against the coherent sum, which applies the delays frequency by frequency.
    def with_glitch(data):
        glitch = pulse(width=0.004, time=NETWORK.delays(1.0, -0.5)[1]) / data.unit
        band = np.isin(GRID.frequencies, data.frequencies)
        return data.marginalising(1, glitch[band][None], np.array([100.0]))[0]

    data, element, sources = proposed(15, rng, with_glitch)
    for drawn in sources.draw(np.full(6, part), rng):
        response = sources.response_to(drawn[None], part)
        coherent = data.coherent_sum(response.gains, response.delays)
        gram, projections, variances = coherent.equations(element, sources.variances[[part]])
        expected = gaussian.ln_evidence(gram, projections, variances)
        if part == POLARIZED:  # which leaves out the determinant
            expected += np.log1p(gram[0, 0].real * variances[0])
        assert sources.ln_likelihood(response, part) == pytest.approx(expected, abs=0.3)


def test_two_waveforms_keep_their_likelihood_where_the_noise_curves_differ(rng):
    # Against ln L = (d | h) − (h | h) / 2, summed detector by detector.
    def tilted(data):
        tilts = (data.frequencies / 100) ** np.c_[[-2, 0, 2]]
        return replace(data, inverse_psd=data.inverse_psd * tilts)

    data, element, sources = proposed(15, rng, tilted)
    response = sources.response_to(sources.best(UNPOLARIZED), UNPOLARIZED)
    waveforms = element * np.array([np.ones(element.size), 1j * data.frequencies / 100])
    signal = response.gains @ waveforms * data.shifts(response.delays)
    coherent = data.coherent_sum(response.gains, response.delays)
    expected = np.vdot(signal, data.overwhitened - data.overwhiten(signal) / 2).real
    found = np.vdot(waveforms, coherent.overwhitened - coherent.overwhiten(waveforms) / 2).real
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("part", [POLARIZED, UNPOLARIZED, PRECESSING])
def test_each_part_of_the_proposal_is_normalised_and_matches_its_draws(part, rng):
    # The reference is a quadrature of the density over the sky and the ellipse.
    sources, (points, volumes) = proposed(6, rng)[2].refined(), source_quadrature(17)
    masses = np.exp(sources.ln_densities(points)[:, part]) * volumes
    assert masses.sum() == pytest.approx(1, abs=0.05)
    assert_draws_match(sources.draw(np.full(3000, part), rng), points, masses)


def test_the_fringes_of_a_narrow_band_are_resolved(rng):
    # Against the same density on all pixels of level 7, which are finer than the fringes.
    quiet, network = silent(NAMES[:2]), Network.at(NAMES[:2], GRID.reference)
    wave = np.exp(-(((GRID.frequencies - 330) / 25) ** 2)) + 0j
    gains, delays = network.patterns(1.0, -0.5) @ [1, 0.7j], network.delays(1.0, -0.5)
    signal = gains[:, None] * wave * GRID.delay(delays)
    data = NetworkLikelihood.of(holding(quiet, at_snr(signal, quiet, 20), rng))
    element = wave[np.isin(GRID.frequencies, data.frequencies)][None]
    prior = source.SourcePrior(network, None, np.ones(2) / 2, 0.5)
    sources = source_proposal(prior, data, element, 20, delays).refined()
    blocks = np.array_split(np.array(sky_grid.whole_sky(7)), 100, axis=-1)
    dense = np.concatenate([sources._evaluate(*block)[:, POLARIZED] for block in blocks])
    expected = logsumexp(dense) - np.log(len(dense))
    assert sources.ln_evidences[POLARIZED] == pytest.approx(expected, abs=0.1)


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
