from dataclasses import replace

import lal
import numpy as np
import pytest
from segments import GRID, holding, pulse, silent

from bbhtool.detectors.geometry import Direction, Network
from bbhtool.gaussian import norm, overlap
from bbhtool.inference.polarization import dominant_frame
from bbhtool.models.linear.bandpass import bandpass, gursel_tinto, null_streams
from bbhtool.models.linear.extent import Extent
from bbhtool.models.linear.gaussian import GaussianPrior, merger_prior, own_prior
from bbhtool.models.linear.projection import projection
from bbhtool.models.response import Response

NAMES = ("H1", "L1", "V1")
DIRECTION = Direction(ra=2.2, dec=0.3, psi=0.4)
QUIET = silent(NAMES)
USED = QUIET.weight[0] > 0
RESPONSE = Response.toward(Network.at(NAMES, GRID.reference), DIRECTION)
WAVES = np.array([pulse(frequency=110, width=0.02), 0.7 * pulse(frequency=160, time=0.01, phase=1)])
EXTENT = Extent((-0.1, 0.1), (30, 330))


def seen(waves, names=NAMES, direction=DIRECTION):
    """Each detector's strain, by LAL's own patterns and delays."""
    rows = []
    for name in names:
        site, (ra, dec, psi) = lal.cached_detector_by_prefix[name], vars(direction).values()
        sidereal = lal.GreenwichMeanSiderealTime(GRID.reference)
        plus, cross = lal.ComputeDetAMResponse(site.response, ra, dec, psi, sidereal)
        delay = lal.TimeDelayFromEarthCenter(site.location, ra, dec, GRID.reference)
        rows.append((plus * waves[0] + cross * waves[1]) * GRID.delay(delay))
    return np.array(rows)


def test_noise_free_data_returns_both_polarizations_and_no_null_energy():
    data = holding(QUIET, seen(WAVES))
    assert abs(gursel_tinto(data, RESPONSE) - WAVES)[:, USED].max() < 1e-6 * abs(WAVES).max()
    assert norm(null_streams(data, RESPONSE)) < 1e-6 * norm(data.whitened)
    elsewhere = Response.toward(Network.at(NAMES, GRID.reference), Direction(2.5, 0.3))
    assert norm(null_streams(data, elsewhere)) > 0.1 * norm(data.whitened)


def test_null_energy_of_noise_is_one_stream_of_three(rng):
    energy = norm(null_streams(holding(QUIET, seen(WAVES), rng), RESPONSE)) ** 2
    assert energy == pytest.approx(2 * USED.sum(), abs=4 * np.sqrt(4 * USED.sum()))


def test_gursel_and_tintos_weights_give_the_same_answer(rng):
    """Minimise Σ w² S subject to w·F = 1, by Lagrange multipliers at each frequency."""
    data = holding(QUIET, seen(WAVES), rng)
    found, patterns = gursel_tinto(data, RESPONSE), RESPONSE.patterns
    for index in rng.choice(np.flatnonzero(USED), 20):
        system = np.block(
            [[np.diag(1e46 * data.psd[:, index]), patterns], [patterns.T, np.zeros((2, 2))]]
        )
        weights = np.linalg.solve(system, np.eye(5)[:, 3:])[:3]
        strain = data.whitened[:, index] / data.weight[:, index]
        aligned = strain * np.exp(2j * np.pi * GRID.frequencies[index] * RESPONSE.delays)
        assert found[:, index] == pytest.approx(aligned @ weights, rel=1e-6, abs=0)


def test_a_polarization_that_no_detector_sees_stays_zero(rng):
    """Two aligned detectors, for which A22 is singular."""
    response = Response(np.array([[0.6, 0.3], [0.6, 0.3]]), np.zeros(2), DIRECTION)
    found = gursel_tinto(holding(silent(NAMES[:2]), rng=rng), response)
    assert abs(np.array([0.3, -0.6]) @ found).max() < 1e-9 * abs(found).max()


@pytest.mark.parametrize(
    "method",
    [
        lambda data, rng: bandpass(data, RESPONSE, EXTENT, rng, 20),
        lambda data, rng: projection(data, RESPONSE, EXTENT, rng, 20),
        lambda data, rng: merger_prior(data, RESPONSE, EXTENT, 70, (0, 0.03), rng, 20),
        lambda data, rng: own_prior(
            data,
            RESPONSE,
            GaussianPrior(-0.06, 512, np.zeros((2, 64)), 1e-38 * np.eye(64)),
            rng,
            20,
        ),
    ],
    ids=["bandpass", "projection", "track", "covariance"],
)
def test_every_linear_method_recovers_both_polarizations(method, rng):
    found = method(holding(QUIET, 100 * seen(WAVES), rng), rng)
    for estimate, true in zip(found.polarizations.estimate, WAVES, strict=True):
        assert overlap(estimate * QUIET.weight[0], true * QUIET.weight[0]) > 0.99
    assert overlap(found.signal.estimate * QUIET.weight, seen(WAVES) * QUIET.weight) > 0.999
    expected = np.linalg.norm(100 * seen(WAVES) * QUIET.weight, axis=1)
    assert found.detector_snrs == pytest.approx(expected, abs=5)


@pytest.mark.parametrize("method", [bandpass, projection])
def test_each_polarization_errs_as_much_as_its_draws_say(method, rng):
    waves = method(holding(QUIET, seen(WAVES), rng), RESPONSE, EXTENT, rng, 20).polarizations
    for row, true in enumerate(WAVES):
        spread = np.mean(
            [norm((draw - waves.estimate)[row] * QUIET.weight[0]) for draw in waves.draws]
        )
        assert norm((waves.estimate[row] - true) * QUIET.weight[0]) == pytest.approx(
            spread, rel=0.3
        )


def test_the_dominant_frame_makes_the_responses_orthogonal(rng):
    """With one noise curve, the sensitivities are the singular values of the patterns."""
    alike = replace(QUIET, psd=QUIET.psd[[0, 0, 0]])
    found = projection(holding(alike, 20 * seen(WAVES), rng), RESPONSE, EXTENT, rng, 50)
    frame = dominant_frame(alike, RESPONSE, found.polarizations, flat_prior=True)
    values = np.linalg.svd(RESPONSE.patterns)[1]
    assert frame.sensitivities == pytest.approx(values / values[0])
    turned = Network.at(NAMES, GRID.reference).patterns(DIRECTION.ra, DIRECTION.dec, frame.psi)
    assert turned == pytest.approx(RESPONSE.patterns @ frame.rotation.T)
    assert turned[:, 0] @ turned[:, 1] == pytest.approx(0, abs=1e-12)
    expected = values * np.linalg.norm(frame.rotation @ (20 * WAVES) * alike.weight[0], axis=1)
    assert frame.snrs == pytest.approx(expected, abs=3.5)
    assert frame.measured.all()


def test_amplified_noise_is_not_called_a_measurement(rng):
    pair, network = silent(NAMES[:2]), Network.at(NAMES[:2], GRID.reference)
    overhead = Direction(network.sidereal_time - 1.85, 0.7)
    response = Response.toward(network, overhead)
    for _ in range(5):
        data = holding(pair, 1.5 * seen(WAVES, NAMES[:2], overhead), rng)
        found = projection(data, response, EXTENT, rng, 30)
        frame = dominant_frame(pair, response, found.polarizations, flat_prior=True)
        assert frame.sensitivities[1] < 0.1
        assert frame.measured.tolist() == [True, False]
