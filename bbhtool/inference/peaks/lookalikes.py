"""Chirps that fit as well as a template does, and in which precession or eccentricity plays a part.

A template follows one track, which may be any of the terms of a precessing binary. Each choice
leads to other masses. They are compared in one coherent sum, where the source does not matter.
"""

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.likelihood import CoherentSum
from bbhtool.inference.peaks.climb import Metric, in_phase
from bbhtool.inference.sampling.kernels import Kernels
from bbhtool.models.chirp import population
from bbhtool.models.chirp.harmonics import Harmonics
from bbhtool.models.chirp.population import ECCENTRICITY, LOUDNESS, MODULATION, TILT, ChirpPrior
from bbhtool.models.chirp.template import CHIRP_MASS, RATIO, SPIN, TIME
from bbhtool.models.nodes import Nodes
from bbhtool.series import Array

TRIALS, SCORED = 2400, 600
SURVIVORS = (60, 30, 15)  # after each round of random steps
STEPS = 180  # in a round
AT_ONCE = 60


def lookalikes(
    coherent: CoherentSum, nodes: Nodes, metric: Metric, prior: ChirpPrior, rng: np.random.Generator
) -> Array:
    """The best few (chirp, 9) that have some term in phase with the metric's reference."""
    chirps = _trials(metric, prior, rng)
    chirps = chirps[np.argsort(-_scores(coherent, nodes, prior, chirps, higher=False))[:STEPS]]
    scores = _scores(coherent, nodes, prior, chirps)
    for count in SURVIVORS:
        best = np.argsort(-scores)[:count]
        chirps, scores = chirps[best], scores[best]
        precisions = metric.precisions(chirps) + np.diag(3.0 * (np.arange(chirps.shape[1]) >= TILT))
        steps = Kernels.of(chirps, precisions).offsets(np.arange(STEPS) % count, rng)
        steps[:, MODULATION:] = 0
        moved = prior.clip(np.resize(chirps, steps.shape) + steps)
        moved_scores = _scores(coherent, nodes, prior, moved)
        # Each keeps the best of its own steps, so that one peak does not crowd out the others.
        families = np.vstack([chirps, moved]).reshape(-1, count, chirps.shape[1])
        own = np.append(scores, moved_scores).reshape(-1, count)
        chirps, scores = families[own.argmax(axis=0), np.arange(count)], own.max(axis=0)
    return chirps


def _trials(metric: Metric, prior: ChirpPrior, rng: np.random.Generator) -> Array:
    reference = metric.reference
    chirps = np.tile(reference, (TRIALS, 1))
    chirps[:, RATIO] = np.clip(
        rng.normal(min(reference[RATIO] - 0.3, -0.9), 0.6, TRIALS), -3.3, -0.2
    )
    chirps[:, SPIN] = rng.normal(reference[SPIN] / 3, 0.25, TRIALS)
    # An unequal binary precesses widely with an ordinary spin, and an equal one needs a large one.
    chirps[:, TILT] = rng.normal(np.interp(chirps[:, RATIO], [-2.5, -1], [-0.4, 1.3]), 0.7)
    chirps[:, TILT + 1 : LOUDNESS] = [0.0, 0.5, 0.0]
    k = rng.choice(3, TRIALS, p=[0.3, 0.4, 0.3])
    chirps, losses = in_phase(metric, prior, chirps, reference, k, [CHIRP_MASS, TIME])
    # The reference follows one term only roughly, so a small loss is as good as none.
    chirps = chirps[np.argsort(np.log(losses + 10) + 0.5 * rng.standard_normal(TRIALS))[:SCORED]]
    chirps[-10:] = reference
    chirps[-10:, ECCENTRICITY] = population.CIRCULAR_BELOW + 0.4
    return chirps


def _scores(
    coherent: CoherentSum, nodes: Nodes, prior: ChirpPrior, chirps: Array, higher: bool = True
) -> Array:
    """The ln posterior, were every term seen through the same response."""
    scores = prior.ln_density(chirps)
    for rows in np.array_split(np.argsort(chirps[:, ECCENTRICITY]), len(chirps) // AT_ONCE):
        terms = Harmonics(chirps[rows], nodes).terms(higher)[0]
        sizes = squared(terms) @ coherent.total_inverse_psd + 1e-30
        variances = (
            sizes / sizes.sum(axis=-1, keepdims=True) * population.variance(chirps[rows, None])
        )
        scores[rows] += gaussian.ln_evidence(*coherent.equations(terms, variances))
    return scores
