"""Evidences and their errors, from samples of a proposal q and of the posterior p."""

import numpy as np
from scipy import optimize, special

from bbhtool.probability import effective_count, ln_sum
from bbhtool.series import Array


def importance(ln_weights: Array, count: int) -> tuple[float, float]:
    """ln Z and its error, from ln(p / q) at `count` draws of q. Those left out are zeros."""
    variance = 1 / effective_count(ln_weights) - 1 / count
    return float(ln_sum(ln_weights) - np.log(count)), float(np.sqrt(max(variance, 0)))


def bridge(
    ln_proposed: Array, count: int, ln_sampled: Array, independent: float
) -> tuple[float, float]:
    """The same by the optimal bridge of Meng and Wong (1996), given ln(p / q) at samples of p too.

    Those are worth `independent` samples. The variance is one over the number of samples that
    could have come from either density. Where that is under one, only the gap between the two
    sets bounds the error.
    """
    offset, weight = np.log(independent / count), independent / len(ln_sampled)

    def imbalance(ln_evidence: float) -> float:
        forward = ln_sum(special.log_expit(ln_proposed + offset - ln_evidence))
        backward = ln_sum(special.log_expit(ln_evidence - ln_sampled - offset)) + np.log(weight)
        return float(forward - backward)

    both = np.append(ln_proposed, ln_sampled)
    ln_evidence = optimize.brentq(imbalance, both.min() - 50, both.max() + 50, xtol=1e-3)
    odds = both + offset - ln_evidence
    either = special.log_expit(odds) + special.log_expit(-odds)
    either[len(ln_proposed) :] += np.log(weight)
    ln_shared = float(ln_sum(either))
    if ln_shared < 0:
        return ln_evidence, 1 - ln_shared / 2
    return ln_evidence, float(
        np.sqrt(max(np.exp(-ln_shared) - 1 / count - 1 / independent, 1 / count))
    )


def independent_samples(features: Array) -> float:
    """What `features` (step, chain, feature) of Markov chains are worth.

    It compares the scatter of the chains' means with the scatter of single samples.
    """
    steps, chains = features.shape[:2]
    total = features.var(axis=(0, 1))
    between = features.mean(axis=0).var(axis=0, ddof=1)[total > 0] / total[total > 0]
    return (
        float(np.clip(chains / between.mean(), chains, steps * chains)) if len(between) else chains
    )
