"""Learn the prior on the level of a burst's faint wavelets, and write learned/faint.json.

Waves of several kinds are added to Gaussian noise in two detectors and fitted as bursts. For each
level, the posterior then predicts how far the true wave lies from the estimate. The prior is the
one under which the true distances are likeliest, given the data. It takes about five minutes.
"""

import numpy as np
from common import polarizations, save
from scipy import optimize, stats
from structure import BAND, FREQUENCIES, powers

from bbhtool.arrays import squared
from bbhtool.data.segment import Grid, Segment
from bbhtool.detectors.geometry import Network
from bbhtool.inference.burst.search import find_burst
from bbhtool.inference.posterior import prepare
from bbhtool.models import faint
from bbhtool.models.reconstruction import Hints
from bbhtool.probability import complex_normal, ln_sum

COUNT, NAMES, GRID = 66, ("H1", "L1"), Grid(1e9, -6.5, 2048.0, 16384)
LEAST_SCATTER = (
    0.7  # the levels lie a factor e apart, and waves outside this population differ more
)
NETWORK = Network.at(NAMES, GRID.reference)


def draw_wave(index, rng):
    """h+ and hx. Two in three are binaries, since those are what is found."""
    if index % 6 == 4:
        centre, quality = np.exp(rng.uniform(np.log([50, 3]), np.log([400, 30])))
        plus = np.exp(-((quality * (FREQUENCIES / centre - 1) / 2) ** 2))
        return np.array([plus, 1j * rng.uniform(-1, 1) * plus])
    if index % 6 == 5:
        centre, share, length = np.exp(
            rng.uniform(np.log([70, 0.2, 0.01]), np.log([300, 0.6, 0.06]))
        )
        band = np.abs(FREQUENCIES / centre - 1) < share
        noise = GRID.to_series(complex_normal(rng, 2, len(band)) * band)
        return GRID.to_spectrum(noise * np.exp(-((GRID.times / length) ** 2)))
    mass, ratio = np.exp(rng.uniform(np.log(25), np.log(180))), rng.uniform(0.1, 1) ** 0.5
    masses, spins = (
        np.array([1, ratio]) * mass / (1 + ratio),
        rng.normal(0, 0.2, 6).clip(-0.55, 0.55),
    )
    angles = np.arccos(rng.choice([-1, 1]) * rng.random() ** 0.4), rng.uniform(0, 2 * np.pi)
    waves, peak = polarizations("IMRPhenomXPHM", 1 / 8, 1024.0, masses, spins, angles, 13.0)
    return waves * np.exp(2j * np.pi * FREQUENCIES * peak)


def observe(waves, power, rng):
    """The data, and the wave in it."""
    while True:
        ra, dec, psi = (
            rng.uniform(0, 2 * np.pi),
            np.arcsin(rng.uniform(-1, 1)),
            rng.uniform(0, np.pi),
        )
        patterns = NETWORK.patterns(ra, dec, psi)
        if rng.random() < (np.sum(patterns**2) / 2) ** 1.5:
            break
    psd = np.full((2, len(FREQUENCIES)), np.inf)
    psd[:, BAND] = 1e-47 / power
    valid = ((GRID.start, GRID.start + GRID.duration),) * 2
    weight = Segment(GRID, NAMES, psd, 0j * BAND, valid).weight
    signal = patterns @ waves * GRID.delay(NETWORK.delays(ra, dec)) * weight
    signal *= np.exp(rng.uniform(np.log(10), np.log(28))) / np.linalg.norm(signal)
    return Segment(GRID, NAMES, psd, signal + complex_normal(rng, *psd.shape) * BAND, valid), signal


def ln_likelihoods(segment, signal, rng):
    """For each level: ln p(data), and ln p(the true distance | data). None if it is missed."""
    fitter = prepare(segment, NETWORK, Hints(), rng)[0]
    ln_evidence, found = find_burst(fitter, None)
    if ln_evidence < fitter.ln_alone + faint.FOUND:
        return None
    posterior = found.wave.posterior()
    part = GRID.around(posterior.extent[0])
    inside = slice(*np.searchsorted(part.frequencies, posterior.extent[1]))
    weight = segment.weight_on(part)[:, inside] * fitter.data.unit
    rows = []
    for level in faint.LEVELS:
        posterior.levels[:] = level
        mean, draws, _ = posterior.draw(2 * len(posterior.levels), part.frequencies[inside])
        estimate = np.zeros((2, len(part.frequencies)), complex)
        estimate[:, inside] = mean * fitter.data.unit
        missed = squared(GRID.from_part(estimate, part) * segment.weight - signal).sum()
        drawn = np.log(squared((draws - mean) * weight).sum(axis=(1, 2)))
        rows.append(stats.t.logpdf(np.log(missed), 8, drawn.mean(), drawn.std()))
    return posterior.ln_level_evidences, np.array(rows)


def ln_prior(centre, ln_scatter):
    density = stats.t.logpdf(np.log(faint.LEVELS), 6, centre, np.exp(ln_scatter))
    return density - ln_sum(density)


def main(rng):
    curves = list(powers())
    found = [
        ln_likelihoods(*observe(draw_wave(index, rng), curves[index // 6 % 3], rng), rng)
        for index in range(COUNT)
    ]
    data, distances = np.array([row for row in found if row is not None]).swapaxes(0, 1)

    def surprise(guess):
        weights = data + ln_prior(*guess)
        return np.sum(ln_sum(weights, -1) - ln_sum(weights + distances, -1))

    best = optimize.minimize(surprise, [0.0, 0.0], bounds=[(-3, 4), (np.log(LEAST_SCATTER), 1)]).x
    print(f"{len(data)} waves: ln level {best[0]:.2f} ± {np.exp(best[1]):.2f}")
    save("faint", digits=3, wave=np.exp(ln_prior(*best)))


if __name__ == "__main__":
    main(np.random.default_rng(1))
