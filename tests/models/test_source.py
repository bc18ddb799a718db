"""The prior on a wave's direction and ellipse, against a quadrature of its density."""

import numpy as np
import pytest
from modes import assert_draws_match, source_quadrature
from scipy import stats

from bbhtool.detectors.geometry import Direction, Network
from bbhtool.models.source import DEC, DEPOLARIZATION, RA, SourcePrior

PAIR, TRIPLE = Network.at(("H1", "L1"), 1e9), Network.at(("H1", "L1", "V1"), 1e9)
PRIORS = {
    "one site": SourcePrior(None, None, np.ones(1), 0.8),
    "two sites": SourcePrior(PAIR, None, np.array([0.7, 0.3]), 0.8),
    "three sites": SourcePrior(TRIPLE, None, np.array([0.5, 0.4, 0.1]), 0.35),
    "known direction": SourcePrior(PAIR, Direction(1.0, -0.5), np.array([0.5, 0.5]), 0.35),
}


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_the_prior_is_normalised_and_matches_its_draws(prior, rng):
    points, volumes = source_quadrature(14)
    if prior.direction:
        points[:, [RA, DEC]] = prior.direction.ra, prior.direction.dec
        volumes /= 4 * np.pi
    masses = np.exp(prior.ln_density(points)) * volumes / stats.norm.pdf(0)
    drawn = prior.draw(2000, rng)
    assert masses.sum() == pytest.approx(1, abs=0.02)
    assert_draws_match(drawn, points, masses)
    assert stats.kstest(drawn[:, DEPOLARIZATION], "norm").pvalue > 0.001
