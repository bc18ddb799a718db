"""The likelihood with glitches integrated out, and the fit of wavelets."""

import numpy as np
import pytest
from scipy.special import logsumexp
from segments import at_snr, holding, pulse, silent

from bbhtool import gaussian
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.peaks.pursuit import Pursuit
from bbhtool.models import cluster, wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.models.reconstruction import Hints
from bbhtool.models.region import Region

WAVELET = np.array([0.01, np.log(110), np.log(0.3), 25.0, -1.3, np.log(50)])


def pursuit_of(strain, snr, rng, **hints):
    quiet = silent()
    segment = holding(quiet, at_snr(strain, quiet, snr), rng)
    region = Region.of(segment, Hints(**hints))
    return Pursuit(
        NetworkLikelihood.of(segment).detector(0), BurstPrior(region, region.wavelet_times)
    )


def test_marginalising_a_glitch_equals_solving_for_both_at_once(rng):
    quiet = silent()
    data = NetworkLikelihood.of(holding(quiet, at_snr(pulse(), quiet, 20), rng))
    basis = wavelets.spectra(cluster.draw_children(np.tile(WAVELET, (5, 1)), rng), data.frequencies)
    variances = np.array([5.0, 50, 20, 100, 3])
    joint = gaussian.ln_evidence(*data.detector(0).equations(basis, variances))
    given, ln_glitch = data.marginalising(0, basis[:3], variances[:3])
    ln_wave = gaussian.ln_evidence(*given.detector(0).equations(basis[3:], variances[3:]))
    assert joint > 20
    assert ln_glitch + ln_wave == pytest.approx(joint, abs=0.01)


def test_cropping_keeps_the_inner_products_of_a_short_signal(rng):
    whole = pursuit_of(pulse(), 20, rng).coherent
    cropped, snrs = whole.crop((-0.3, 0.2)), []
    for coherent in whole, cropped:
        basis = wavelets.spectra(WAVELET * [0, 1, 1, 0, 1, 1], coherent.frequencies)[None]
        gram, projection, _ = coherent.equations(basis, np.ones(1))
        snrs.append(projection[0] / np.sqrt(gram[0, 0]))
    assert len(cropped.frequencies) < len(whole.frequencies) / 3
    assert abs(snrs[0]) > 15 and snrs[1] == pytest.approx(snrs[0], abs=0.05)


def test_laplaces_evidence_agrees_with_averaging_over_the_prior(rng):
    pursuit = pursuit_of(pulse(width=0.008), 8, rng, window=(-0.02, 0.02))
    fit, count, coherent = pursuit.run(), 150_000, pursuit.coherent.crop((-0.25, 0.25))
    drawn = cluster.draw_children(np.tile(WAVELET, (count, 1)), rng)[:, : wavelets.HALO]
    drawn[:, wavelets.TIME] = rng.uniform(-0.02, 0.02, count)
    drawn[:, wavelets.FREQUENCY] = rng.uniform(*np.log(pursuit.prior.region.band), count)
    ln_likelihoods = []
    for block in np.array_split(drawn[pursuit.prior.allows(drawn)], 40):
        basis = wavelets.spectra(block, coherent.frequencies)[:, None]
        ln_likelihoods.append(
            gaussian.ln_evidence(*coherent.equations(basis, np.exp(block[:, -1:])))
        )
    # A root is childless with the probability exp(−MEAN_CHILDREN).
    expected = logsumexp(np.concatenate(ln_likelihoods)) - np.log(count) - cluster.MEAN_CHILDREN
    assert len(fit) == 1 and expected > 5
    assert fit.ln_evidence == pytest.approx(expected, abs=1)


def test_louder_signals_get_more_wavelets(rng):
    shape = sum(0.4**k * pulse(frequency=90 + 35 * k, time=0.03 * k - 0.03) for k in range(4))
    assert len(pursuit_of(shape, 9, rng).run()) == 1
    assert len(pursuit_of(shape, 150, rng).run()) >= 4
