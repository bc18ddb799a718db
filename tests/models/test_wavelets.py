"""The wavelets of bursts and glitches, and their prior."""

from itertools import product

import numpy as np
import pytest

from bbhtool.models import cluster, wavelets
from bbhtool.models.burst import BurstPrior
from bbhtool.models.glitch import GlitchPrior
from bbhtool.models.region import Region

WAVELET = np.array([0.01, np.log(110), np.log(0.3), 25.0, -1.3, np.log(50)])
WIDE = Region(1.0, 0.06, (-50, 50), (-50, 50), (1.0, 1e4), None)


def test_a_wavelet_passes_each_frequency_when_its_track_says():
    # The group delay is the slope of the phase, by finite differences.
    frequencies = np.linspace(70, 180, 400)
    phase = -np.unwrap(np.angle(wavelets.spectra(WAVELET, frequencies)))
    expected = WAVELET[0] + wavelets.lag(WAVELET, np.log(frequencies / 110))
    slope = np.gradient(phase, frequencies) / (2 * np.pi)
    assert slope[1:-1] == pytest.approx(expected[1:-1], abs=1e-4)


@pytest.mark.parametrize(("column", "step"), [*enumerate([1e-4, 1e-3, 1e-3, 0.1, 1e-2])])
def test_derivatives_agree_with_finite_differences(column, step):
    frequencies, nudge = np.linspace(70, 180, 50), step * np.eye(6)[column]
    after, before = (wavelets.spectra(WAVELET + sign * nudge, frequencies) for sign in (1, -1))
    analytic = wavelets.log_derivatives(WAVELET, frequencies)[column]
    assert np.std(np.log(after / before) / (2 * step) - analytic) < 2e-3 * np.std(analytic)


# Cayley: 4 points make 4^3 rooted trees, and 5^3 rooted forests.
@pytest.mark.parametrize(("kind", "ways"), [(BurstPrior, 64), (GlitchPrior, 125)])
def test_the_prior_sums_over_every_tree(kind, ways, rng):
    # Enumerate each wavelet's parent (or none, for a root), and keep the choices with no loop.
    prior, count = kind(WIDE, WIDE.limits), 4
    drawn = cluster.draw_children(np.tile(WAVELET, (count, 1)), rng)
    drawn[:, : wavelets.HALO] = np.clip(drawn[:, : wavelets.HALO], *prior.limits)
    links, roots, terms = cluster.links(drawn), prior.roots(drawn), []
    for parents in product(range(count + 1), repeat=count):
        ends = chain = np.array([*parents, count])
        for _ in range(count):
            ends = chain[ends]
        if (ends == count).all() and (parents.count(count) == 1 or kind is GlitchPrior):
            terms.append(
                np.prod([roots[c] if p == count else links[c, p] for c, p in enumerate(parents)])
            )
    assert len(terms) == ways
    expected = np.log(np.sum(terms)) - count * cluster.MEAN_CHILDREN + cluster.ln_own(drawn).sum()
    assert prior.ln_density(drawn, np.ones(count, bool)) == pytest.approx(expected, abs=1e-4)
