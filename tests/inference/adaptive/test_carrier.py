"""The chirp prior against LAL's waveforms and against direct integration."""

import lal
import numpy as np
import pytest
from binaries import phenom_d
from scipy.integrate import dblquad
from scipy.special import logsumexp
from segments import at_snr, holding, silent

from bbhtool import gaussian
from bbhtool.gaussian import overlap
from bbhtool.inference import adaptive
from bbhtool.inference.adaptive.chirp import carrier, likelihood, scan
from bbhtool.inference.adaptive.chirp import posterior as chirp_posterior
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.streams import Data
from bbhtool.models.reconstruction import Hints
from bbhtool.models.response import Response


def test_the_early_track_is_the_leading_order_inspiral():
    # Peters: the time to merger is 5/256 Mc (π Mc f)^(-8/3), and Ψ = 3/128 (π Mc f)^(-5/3).
    ringdown, chirp_mass = 1e4, 1e-6
    sweep = 3 / 128 * (np.pi * chirp_mass * ringdown) ** (-5 / 3)
    frequencies = np.linspace(1, 1.1, 50)
    arrival = carrier.arrival(np.array([np.log(ringdown), sweep, 0, 0]), frequencies)
    expected = -5 / 256 * chirp_mass * (np.pi * chirp_mass * frequencies) ** (-8 / 3)
    assert arrival[1:-1] == pytest.approx(expected[1:-1], rel=1e-3)


def test_the_prior_on_sweep_and_correction_is_normalised():
    def density(ratio, sweep):
        return sweep * np.exp(carrier.ln_prior(np.array([5.0, sweep, ratio * sweep, 0.0])))

    assert dblquad(density, *carrier.SWEEP_RANGE, -30, 50, epsabs=1e-3)[0] == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize(
    ("mass", "ratio", "spin"), [(50, 1, 0), (70, 0.3, 0.5), (150, 0.7, -0.5), (350, 1, 0.3)]
)
def test_a_noise_free_binary_comes_back(mass, ratio, spin, rng):
    quiet = silent()
    truth = at_snr(phenom_d(mass, ratio, spin), quiet, 30)
    found = adaptive.reconstruct(holding(quiet, truth), None, "chirp", Hints(draws=20), rng)
    assert overlap(found.signal.estimate * quiet.weight, truth * quiet.weight) > 0.99


def test_the_evidence_agrees_with_averaging_over_the_prior(rng):
    # The reference draws from the prior and averages the likelihood: the definition of Z.
    quiet = silent()
    segment = holding(quiet, at_snr(phenom_d(120), quiet, 6.5), rng)
    hints = Hints(mass=120, window=(-0.9, 0.02))
    region, stream = Region.of(segment, hints), Data.of(segment).collapse(Response.alone())
    start = carrier.typical(np.array(np.log(0.088 / (120 * lal.MTSUN_SI))))
    found = scan.scan(stream, start, 40.0, region, zooms=4)
    ln_evidence = chirp_posterior.importance_sample(found, region, rng).ln_evidence

    count = 60_000
    sweep = carrier.TYPICAL_SWEEP * np.exp(
        carrier.SWEEP_SCATTER * rng.standard_t(carrier.TAILS, count)
    )
    sweep = np.clip(sweep, *carrier.SWEEP_RANGE)
    ratio = carrier.TYPICAL_CORRECTION + carrier.CORRECTION_SCATTER * rng.standard_t(
        carrier.TAILS, count
    )
    parameters = np.column_stack(
        [
            rng.uniform(*np.log(region.ringdowns), count),
            sweep,
            sweep * ratio,
            rng.uniform(*region.merger_times, count),
        ]
    )
    variances = likelihood.TYPICAL_VARIANCE * np.exp(
        rng.logistic(0, likelihood.VARIANCE_SCATTER, count)
    )
    ln_likelihoods = found.likelihood.ln_evidence(
        parameters, variances, rng.choice(likelihood.WIDTHS, count)
    )
    assert ln_evidence > 5
    assert ln_evidence == pytest.approx(logsumexp(ln_likelihoods) - np.log(count), abs=0.4)


def test_the_binned_likelihood_agrees_with_the_full_one(rng):
    quiet = silent()
    segment = holding(quiet, at_snr(phenom_d(60), quiet, 25), rng)
    region, stream = Region.of(segment, Hints()), Data.of(segment).collapse(Response.alone())
    start = carrier.typical(np.array(np.log(0.088 / (60 * lal.MTSUN_SI))))
    found = scan.scan(stream, start, 600.0, region, zooms=4)
    shape = found.best_shape
    full = gaussian.ln_evidence(*stream.equations(shape.basis(stream.frequencies), shape.variances))
    binned = found.likelihood.ln_evidence(found.best[None], found.likelihood.variance, found.width)
    assert full > 250
    assert binned[0] == pytest.approx(full, abs=0.3)
