"""The chains' moves and the wavelets' proposal, against direct draws from known densities."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from modes import source_features, source_proposal
from scipy import special, stats
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool.detectors.geometry import Network
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.sampling.kernels import FREEDOM, Kernels
from bbhtool.inference.sampling.moves import Moves, advance
from bbhtool.inference.sampling.proposal import Proposal
from bbhtool.inference.sampling.wavelet_proposal import (
    FAINTER,
    Anchors,
    Curvatures,
    WaveletProposal,
)
from bbhtool.models import cluster
from bbhtool.models.glitch import GlitchPrior
from bbhtool.models.prior import Prior, _draw_trees
from bbhtool.models.region import Region
from bbhtool.models.source import DEPOLARIZATION
from bbhtool.models.state import EMPTY, WAVE, Hypothesis, States
from bbhtool.models.wavelets import BEND

NAMES, SLOTS, CHAINS, STEPS = ("H1", "L1"), 5, 2000, 12
HYPOTHESIS = Hypothesis.CHIRP_AND_WAVELETS
# Short times and many glitches crowd the wavelets together, so that every move is often taken.
REGION = Region(1.0, 0.02, (-0.3, 0.3), (-0.3, 0.3), (16.0, 500.0), None)


class Crowded(Prior):
    def glitch(self, hypothesis=None):
        return Glitchy(self.region, self.region.limits)


class Glitchy(GlitchPrior):
    def root_rate(self, times):
        return 4 * super().root_rate(times)


PRIOR = Crowded(REGION, Network.at(NAMES, GRID.reference), None, np.array([0.6, 0.4]))
WAVELET = np.array([0.0, np.log(90), np.log(0.3), 3.0, 0.5, np.log(15), 0.0])
FITTED = WAVELET + np.outer([0, 1, -1], [0.002, 0.1, 0, 0, 0, 0, 0])
SCALES = 1 / np.array([0.03, 0.7, 0.8, 20, 1.5, 1, 1])  # bring each parameter near one
OWNERS = np.array([WAVE, WAVE, 1])
FREQUENCIES = np.arange(16.0, 500)
CURVATURES = Curvatures(FREQUENCIES, FREQUENCIES**-1.0, np.array([FREQUENCIES**0, FREQUENCIES]))
MOVES = (
    *("new_chirp", "chirp_step", "structure_step", "new_source", "source_step"),
    *("shape_step", "birth_or_death", "change_of_owner"),
)


def wavelet_proposal(rate):
    rates = dict.fromkeys([WAVE, 0, 1], rate)
    anchors = Anchors(FITTED, OWNERS, np.array([0.8, 0.55, 0.3]))
    return WaveletProposal.around(anchors, CURVATURES, WAVELET, rates)


def prior_draws(prior, hypothesis, count, rng):
    """Those of `count` draws that fit into the slots and lie inside the prior's limits."""
    padded = []
    for state in (prior.draw(hypothesis, rng) for _ in range(count)):
        if (spare := SLOTS - state.owners.size) >= 0:
            wavelets = np.hstack([state.wavelets, np.tile(WAVELET, (1, spare, 1))])
            owners = np.hstack([state.owners, np.full((1, spare), EMPTY)])
            padded.append(replace(state, wavelets=wavelets, owners=owners))
    states = States.join(padded)
    return states[np.isfinite(prior.ln_density(states, hypothesis))]


def wavelet_features(wavelets, owners):
    """For each owner, the number of wavelets and sums of bounded functions of their shapes."""
    bounded = np.tanh((wavelets - WAVELET) * SCALES)
    each = np.concatenate([np.ones((*owners.shape, 1)), bounded, bounded**2], axis=-1)
    return np.hstack([(each * (owners == own)[..., None]).sum(axis=1) for own in (WAVE, 0, 1)])


def features(states):
    chirps = np.tanh((states.chirps - [3, -0.5, 0, 0, 0, 0, 0, 0, 0]) / [1, 1, 0.3, 0.02, *[1] * 5])
    level = states.sources[:, [DEPOLARIZATION]]
    others = source_features(states.sources), wavelet_features(states.wavelets, states.owners)
    return np.hstack([chirps, chirps**2, level, level**2, *others])


@pytest.fixture(scope="module")
def drawn():
    return prior_draws(PRIOR, HYPOTHESIS, CHAINS, np.random.default_rng(1))


@pytest.fixture(scope="module")
def proposal():
    """Unlike the prior in every part, so that a wrong ratio would drag the chains towards it."""
    rng, quiet = np.random.default_rng(2), silent(NAMES)
    strain = at_snr(np.outer([1, -0.8], pulse(width=0.004)), quiet, 4)
    data = NetworkLikelihood.of(holding(quiet, strain))
    element = strain[:1, np.isin(GRID.frequencies, data.frequencies)] / data.unit
    sources = source_proposal(PRIOR.source(HYPOTHESIS), data, element, 4, np.zeros(2))
    widths = np.array([0.8, 0.5, 0.25, 0.03, 1, 1, 1, 1, 1]) * rng.uniform(0.7, 1.2, (6, 9))
    kernels = Kernels(PRIOR.chirp.draw(6, rng), np.eye(9) / widths[:, None])
    return Proposal(sources.refined(), kernels, wavelet_proposal(0.5), np.array([0.4, 0.3, 0.3]))


def test_every_move_of_a_sweep_is_tested(proposal, rng):
    assert {move.__name__ for move in Moves(HYPOTHESIS, proposal, CURVATURES, rng).sweep()} == {
        *MOVES
    }


@pytest.mark.parametrize("name", MOVES)
def test_a_move_leaves_the_prior_as_it_is(name, drawn, proposal, rng):
    # The chains start from direct draws, so the mean change of any quantity must be zero.
    move = getattr(Moves(HYPOTHESIS, proposal, CURVATURES, rng), name)
    density = partial(PRIOR.ln_density, hypothesis=HYPOTHESIS)
    states, ln_priors = drawn, density(drawn)
    for _ in range(STEPS):
        states, ln_priors = advance(states, ln_priors, move, density, rng)
    assert ln_priors == pytest.approx(density(states))
    changes = np.column_stack([features(states) - features(drawn), ln_priors - density(drawn)])
    errors = changes.std(axis=0) / np.sqrt(len(drawn)) + 1e-9
    assert np.mean(np.abs(changes).max(axis=-1) > 1e-6) > 0.15  # or the test has no power
    np.testing.assert_array_less(np.abs(changes.mean(axis=0)) / errors, 4)


def test_the_priors_trees_have_borels_sizes(rng):
    # That is the total progeny of Poisson branching. The limits cost 4% a wavelet.
    region = Region(1.0, 0.06, (-50, 50), (-50, 50), (1.0, 1e4), None)
    burst = Prior(region, None, None, np.ones(1)).burst()
    trees = [tree for tree in (_draw_trees(burst, rng) for _ in range(800)) if len(tree) <= 4]
    trees = [tree for tree in trees if burst.allows(tree).all()]
    counts, sizes = np.bincount(list(map(len, trees)))[1:], np.arange(1, 5)
    each = 0.96 * cluster.MEAN_CHILDREN * np.exp(-cluster.MEAN_CHILDREN)
    expected = each**sizes * sizes ** (sizes - 1) / special.factorial(sizes)
    assert counts / counts.sum() == pytest.approx(expected / expected.sum(), abs=0.04)
    assert stats.kstest(np.vstack(trees)[:, BEND] / cluster.BEND_SCATTER, "norm").pvalue > 0.01


def reference_wavelets(proposal, count, rng):
    """Single wavelets from SciPy's t at each anchor or from each parent, and their ln density."""
    anchors, parents = proposal.anchors, proposal.parents
    kernels = [
        stats.multivariate_t(centre, shape, FREEDOM)
        for centre, shape in zip(
            anchors.centres * SCALES, anchors.covariances * np.outer(SCALES, SCALES), strict=True
        )
    ]
    shares = np.append(np.full(len(kernels), 0.6), 1.5 * proposal.rates)
    shares, all_owners = shares / shares.sum(), np.append(proposal.owners, proposal.parent_owners)
    chosen = rng.choice(len(shares), count, p=shares)
    wavelets = cluster.draw_children(parents[(chosen - len(kernels)).clip(0)], rng) - FAINTER
    for index, kernel in enumerate(kernels):
        wavelets[chosen == index] = kernel.rvs((chosen == index).sum(), rng) / SCALES
    anchored = [kernel.pdf(wavelets * SCALES) * SCALES.prod() for kernel in kernels]
    faint = cluster.link(wavelets, parents[:, None]) * np.exp(cluster.ln_own(wavelets + FAINTER))
    densities = np.vstack([anchored, faint]) * (all_owners[:, None] == all_owners[chosen])
    return wavelets, all_owners[chosen], np.log(shares @ densities)


def assert_same_means(first, second):
    errors = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    np.testing.assert_array_less(np.abs(first.mean(axis=0) - second.mean(axis=0)) / errors, 4)


def test_the_wavelets_proposal_is_normalised_and_matches_its_draws(rng):
    # A Poisson process of known density is reweighted to the proposal's. Draws that are not valid
    # count as zeros, so the density must integrate to the share that is.
    proposal, count, slots, mean = wavelet_proposal(0.03), 8000, 8, 2.0
    wavelets, owners, ln_each = reference_wavelets(proposal, count * slots, rng)
    present = np.arange(slots) < rng.poisson(mean, (count, 1))
    wavelets = wavelets.reshape(count, slots, 7)
    owners = np.where(present, owners.reshape(count, slots), EMPTY)
    ln_reference = ((ln_each.reshape(count, slots) + np.log(mean)) * present).sum(axis=-1) - mean
    weights = np.exp(proposal.ln_density(wavelets, owners) - ln_reference)
    *own, valid = proposal.draw(count, rng)
    assert 0.5 < valid.mean() < 0.99  # two of the anchors overlap
    assert weights.mean() == pytest.approx(valid.mean(), abs=0.04)
    assert_same_means(
        wavelet_features(wavelets, owners) * weights[:, None],
        wavelet_features(*own) * valid[:, None],
    )


def test_births_are_normalised_and_match_their_draws(rng):
    proposal, count = wavelet_proposal(0.2), 10_000
    wavelets, owners, ln_reference = reference_wavelets(proposal, count, rng)
    weights = np.exp(proposal.ln_birth_density(wavelets, owners) - ln_reference)
    born, born_owners = proposal.draw_births(count, rng)
    assert weights.mean() == pytest.approx(1, abs=0.02)
    assert_same_means(
        wavelet_features(wavelets[:, None], owners[:, None]) * weights[:, None],
        wavelet_features(born[:, None], born_owners[:, None]),
    )
