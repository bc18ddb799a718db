"""The burst prior's wavelets, their prior, and the chains that sample them."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import kstest
from segments import at_snr, holding, pulse, silent

from bbhtool import gaussian
from bbhtool.inference.adaptive.burst import chirplets, cluster, pursuit
from bbhtool.inference.adaptive.burst.chains import Chains
from bbhtool.inference.adaptive.burst.cluster import ClusterPrior
from bbhtool.inference.adaptive.burst.search import BurstSearch
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.streams import Data, Stream
from bbhtool.models.reconstruction import Hints
from bbhtool.models.response import Response

WAVELET = np.array([0.01, np.log(110), np.log(0.3), 25.0, -1.3, np.log(50)])


def wide_prior():
    return ClusterPrior(Region(0.05, None, (-50, 50), (40, 1000)), (-50, 50), (1.0, 1e4))


def test_a_wavelet_passes_each_frequency_when_its_track_says():
    # The group delay is the slope of the phase, by finite differences.
    frequencies = np.linspace(70, 180, 400)
    phase = -np.unwrap(np.angle(chirplets.spectra(WAVELET, frequencies)))
    expected = WAVELET[0] + chirplets.lag(WAVELET, np.log(frequencies / 110))
    assert np.gradient(phase, frequencies)[1:-1] / (2 * np.pi) == pytest.approx(
        expected[1:-1], abs=1e-4
    )


@pytest.mark.parametrize(("column", "step"), [*enumerate([1e-4, 1e-3, 1e-3, 0.1, 1e-2])])
def test_derivatives_agree_with_finite_differences(column, step):
    frequencies = np.linspace(70, 180, 50)
    nudge = step * np.eye(6)[column]
    ratio = chirplets.spectra(WAVELET + nudge, frequencies) / chirplets.spectra(
        WAVELET - nudge, frequencies
    )
    numeric, analytic = (
        np.log(ratio) / (2 * step),
        chirplets.log_derivatives(WAVELET, frequencies)[column],
    )
    assert np.std(numeric - analytic) < 2e-3 * np.std(analytic)


def test_the_prior_sums_over_every_tree(rng):
    # Enumerate each wavelet's parent (or none, for the root), and keep the choices with no loop.
    prior, count = wide_prior(), 4
    wavelets = cluster.draw_children(np.tile(WAVELET, (count, 1)), rng)
    wavelets[:, chirplets.BEND] = np.clip(wavelets[:, chirplets.BEND], -3, 3)
    wavelets[:, chirplets.WIDTH] = np.minimum(wavelets[:, chirplets.WIDTH], 0)
    links, roots = cluster.links(wavelets), np.exp(prior.ln_root(wavelets))
    terms = []
    for parents in product(range(count + 1), repeat=count):
        chain = np.array([*parents, count])
        ends = chain
        for _ in range(count):
            ends = chain[ends]
        if parents.count(count) == 1 and (ends == count).all():
            terms.append(
                np.prod([roots[c] if p == count else links[c, p] for c, p in enumerate(parents)])
            )
    assert len(terms) == count ** (count - 1)  # Cayley's formula
    expected = np.log(np.mean(terms) / (count * (count + 1))) + cluster.ln_own(wavelets).sum()
    assert prior.ln_density(wavelets, np.ones(count, bool)) == pytest.approx(expected, abs=1e-4)


def test_without_data_the_chains_return_the_prior(rng, monkeypatch):
    # Any fault in a proposal's density would tilt the number of wavelets, or their shapes.
    monkeypatch.setattr(gaussian, "ln_evidence", lambda gram, *_: np.zeros(len(gram)))
    frequencies = np.linspace(1, 1e4, 16)
    stream = Stream(frequencies, np.zeros((1, 16), np.complex64), np.ones((1, 1, 16), np.float32))
    starts = cluster.draw_children(np.tile(WAVELET, (500, 1)), rng)
    prior = wide_prior()
    starts = starts[prior.allows(starts)]
    states = Chains(stream, prior, list(starts[:, None]), rng).run(330, 4, lambda done: None)
    counts = np.bincount([len(state) for state in states], minlength=5)[1:]
    # 1/(K(K+1)), for the four slots that there are. The prior's limits cost 4% a wavelet.
    expected = 0.96 ** np.arange(4) / np.array([2, 6, 12, 20])
    assert counts / counts.sum() == pytest.approx(expected / expected.sum(), abs=0.04)
    bends = np.concatenate(states[-len(starts) :])[:, chirplets.BEND]
    assert kstest(bends / cluster.BEND_SCATTER, "norm").pvalue > 0.01


def test_laplaces_evidence_agrees_with_averaging_over_the_prior(rng):
    quiet = silent()
    segment = holding(quiet, at_snr(pulse(width=0.008), quiet, 8), rng)
    region = Region.of(segment, Hints(window=(-0.02, 0.02)))
    search = BurstSearch(Data.of(segment), region)
    one = search.pursue(Response.alone())[0]

    count, stream = 200_000, search.data.collapse(Response.alone())
    wavelets = cluster.draw_children(np.tile(WAVELET, (count, 1)), rng)
    wavelets[:, chirplets.TIME] = rng.uniform(-0.02, 0.02, count)
    wavelets[:, chirplets.FREQUENCY] = rng.uniform(*np.log(search.prior.band), count)
    ln_likelihoods = []
    for block in np.array_split(wavelets[search.prior.allows(wavelets)], 40):
        basis = chirplets.spectra(block, stream.frequencies)[:, None]
        ln_likelihoods.append(gaussian.ln_evidence(*stream.equations(basis, np.exp(block[:, -1:]))))
    expected = logsumexp(np.concatenate(ln_likelihoods)) - np.log(count) + np.log(1 / 2)
    assert expected > 5
    assert one.ln_evidence == pytest.approx(expected, abs=1)


def test_louder_signals_get_more_wavelets(rng):
    quiet = silent()
    shape = sum(0.4**k * pulse(frequency=90 + 35 * k, time=0.03 * k - 0.03) for k in range(4))
    counts = []
    for snr in (9, 150):
        segment = holding(quiet, at_snr(shape, quiet, snr), rng)
        search = BurstSearch(Data.of(segment), Region.of(segment, Hints()))
        counts.append(len(pursuit.best_of(search.pursue(Response.alone())).parameters))
    assert counts[0] == 1
    assert counts[1] >= 4
