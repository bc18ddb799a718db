"""The sampler and its evidences, against closed forms, direct sums and LAL's waveforms."""

import numpy as np
import pytest
from binaries import phenom_d
from scipy import stats
from scipy.special import logsumexp
from segments import at_snr, holding, silent

from bbhtool.gaussian import overlap
from bbhtool.inference.evidence import weigh
from bbhtool.inference.posterior import prepare, reconstruct
from bbhtool.inference.sampling import estimators
from bbhtool.models.chirp import template
from bbhtool.models.reconstruction import Hints
from bbhtool.models.state import Hypothesis, States
from bbhtool.series import no_progress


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
    quiet, count = silent(), 20_000
    segment = holding(quiet, at_snr(phenom_d(120), quiet, 7.5), rng)
    setting = prepare(segment, None, Hints(mass=120, window=(-0.9, 0.02)), rng)[0]
    found, prior = weigh(setting, "chirp", no_progress).of(Hypothesis.CHIRP), setting.prior
    chirps = prior.chirp.draw(count, rng)
    # Only these times hold any likelihood.
    chirps[:, template.TIME] = times = rng.uniform(-0.02, 0.02, count)
    share = prior.region.time_density(times) * 0.04
    sources = rng.permutation(np.tile(prior.source(Hypothesis.CHIRP).draw(1000, rng), (20, 1)))
    states = States(chirps, sources, np.empty((count, 0, 7)), np.empty((count, 0), int))
    expected = logsumexp(found.mode.density.ln_likelihood(states), b=share / count)
    assert found.ln_evidence > 5 and found.mode.effective_samples >= 40
    assert found.ln_evidence == pytest.approx(expected, abs=0.4)


def ln_ratios(points):
    """ln(p / q), where p is e^7 times a normal density on x > 0, and q is Student's t."""
    return 7 + stats.norm.logpdf(points, 0.5, 0.4) - stats.t.logpdf(points, 4)


@pytest.mark.parametrize("estimator", ["importance", "bridge"])
def test_an_estimator_finds_a_known_integral_within_its_error(estimator, rng):
    # Z is e^7 Φ(0.5 / 0.4). Draws of q at x < 0 are left out, as those outside the prior are.
    found, count, independent = [], 300, 60
    samples = stats.truncnorm.rvs(-1.25, np.inf, 0.5, 0.4, (200, independent), random_state=rng)
    for proposed, sampled in zip(rng.standard_t(4, (200, count)), samples, strict=True):
        # Chains repeat their states.
        chains = (ln_ratios(sampled).repeat(3), independent) if estimator == "bridge" else ()
        found.append(
            getattr(estimators, estimator)(ln_ratios(proposed[proposed > 0]), count, *chains)
        )
    ln_evidences, errors = np.transpose(found)
    assert ln_evidences.mean() == pytest.approx(7 + stats.norm.logcdf(1.25), abs=0.02)
    assert errors.mean() == pytest.approx(ln_evidences.std(), rel=0.15)
