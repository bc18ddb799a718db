"""The chirp's likelihood and sampler, against direct sums and LAL's waveforms."""

import numpy as np
import pytest
from binaries import phenom_d
from scipy.special import logsumexp
from segments import at_snr, holding, silent

from bbhtool import gaussian
from bbhtool.gaussian import overlap
from bbhtool.inference.chirp.search import find_chirp
from bbhtool.inference.posterior import prepare, reconstruct
from bbhtool.models.chirp import carrier, population, structure
from bbhtool.models.reconstruction import Hints


def fitted(total, snr, rng, **hints):
    quiet = silent()
    segment = holding(quiet, at_snr(phenom_d(total), quiet, snr), rng)
    return find_chirp(prepare(segment, None, Hints(**hints), rng)[0]).wave.posterior()


@pytest.mark.parametrize(
    ("mass", "ratio", "spin"), [(50, 1, 0), (70, 0.3, 0.5), (150, 0.7, -0.5), (350, 1, 0.3)]
)
def test_a_noise_free_binary_comes_back(mass, ratio, spin, rng):
    quiet = silent()
    truth = at_snr(phenom_d(mass, ratio, spin), quiet, 30)
    found = reconstruct(holding(quiet, truth), None, "chirp", Hints(draws=20), rng)
    assert overlap(found.signal.estimate * quiet.weight, truth * quiet.weight) > 0.99
    assert found.merger.total_mass.median == pytest.approx(mass, rel=0.15)
    assert found.merger.eccentricity < 1 and found.sampling.converged


def test_the_evidence_agrees_with_averaging_over_the_prior(rng):
    # The reference draws from the prior and averages the likelihood: the definition of Z.
    fit, count = fitted(120, 7.5, rng, mass=120, window=(-0.9, 0.02)), 40_000
    ratios, spins = population.ratios_and_spins(rng.random((count, 2)))
    masses = np.exp(rng.uniform(*np.log(fit.prior.masses), count))
    # Only these times hold any likelihood.
    times = rng.uniform(-0.02, 0.02, count)
    share = fit.setting.region.time_density(times) * 0.04
    ln_likelihoods = []
    for block in np.array_split(carrier.from_masses(masses, np.exp(ratios), spins, times), 40):
        found = fit.likelihood.project(block, fit.response.repeated(len(block)))
        ln_likelihoods.append(logsumexp(fit.likelihood.ln_evidences(block, found), axis=-1))
    assert fit.ln_evidence > 5 and fit.converged
    expected = logsumexp(np.concatenate(ln_likelihoods), b=share / count)
    assert fit.ln_evidence == pytest.approx(expected, abs=0.4)


def test_the_nodes_give_the_likelihood_of_the_full_data(rng):
    # The reference solves for the carrier and every weak element at once, on every frequency.
    fit = fitted(60, 25, rng)
    likelihood, heterodyne, stream = fit.likelihood, fit.heterodyne, fit.data.alone(0)
    elements = np.vstack([likelihood.carrier, likelihood.elements])
    basis = heterodyne.expand(elements[:, None], stream.frequencies, np.zeros(1))[:, 0].astype(
        complex
    )
    gram, projections, _ = stream.equations(basis, np.ones(len(basis)))
    component = structure.LEVELS + 2
    weak = structure.variances(structure.cosines_for(np.sqrt(fit.energy)))[0][component]
    ln_evidences = [
        gaussian.ln_evidence(gram, projections, np.append(variance, weak * fit.energy / 2))
        for variance in population.VARIANCES
    ]
    best = heterodyne.reference[None]
    on_nodes = likelihood.ln_evidences(best, likelihood.project(best, fit.response[None]))
    on_nodes -= structure.ln_weights(best[:, carrier.RATIO])
    expected = logsumexp(ln_evidences + population.LN_VARIANCE_PRIOR)
    assert expected > 250 and len(heterodyne.nodes) < len(stream.frequencies) / 3
    assert on_nodes[0, component] == pytest.approx(expected, abs=0.5)
