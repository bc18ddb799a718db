"""The shipped bands, fidelity and sky maps hold the truth as often as they say."""

import numpy as np
from binaries import precessing
from segments import GRID, at_snr, holding, silent

from bbhtool.detectors.geometry import Network
from bbhtool.gaussian import overlap
from bbhtool.inference.bands import band_limits
from bbhtool.inference.posterior import reconstruct
from bbhtool.models.reconstruction import Hints

NAMES, COUNT = ("H1", "L1", "V1"), 40


def test_bands_fidelity_and_maps_cover_binaries(rng):
    quiet, network = silent(NAMES), Network.at(NAMES, GRID.reference)
    bands, fidelities, levels = [], [], []
    while len(levels) < COUNT:
        ra, dec, psi = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1)), rng.uniform(0, 3)
        cosine = rng.uniform(-1, 1)
        patterns = network.patterns(ra, dec, psi)
        gains = patterns @ [(1 + cosine**2) / 2, -1j * cosine]
        if rng.random() > np.mean(np.abs(gains) ** 2) ** 1.5:  # sources fill space
            continue
        mass, ratio, phase = rng.uniform([70, 0.5, 0], [140, 1, 2 * np.pi])
        waves = precessing(mass, ratio, rng.normal(0, 0.2, 6), np.arccos(cosine), phase)
        truth = at_snr(patterns @ waves * GRID.delay(network.delays(ra, dec)), quiet, 16)
        # The analysis has its own generator, so that a change to it leaves the cases as they are.
        segment, hints = holding(quiet, truth, rng), Hints(polarizations=False)
        found = reconstruct(segment, network, "auto", hints, np.random.default_rng(len(levels)))
        true = GRID.to_sigmas(truth * quiet.weight)
        draws = GRID.to_sigmas(GRID.from_part(found.signal.draws, found.signal.grid) * quiet.weight)
        loud = np.abs(GRID.times + 0.03) < 0.06
        for row in range(len(NAMES)):
            lower, upper = band_limits(draws[:, row, loud])
            bands.append(np.mean((lower < true[row, loud]) & (true[row, loud] < upper)))
        reached = overlap(found.signal.estimate * quiet.weight, truth * quiet.weight)
        fidelities.append(found.fidelity.lower < reached < found.fidelity.upper)
        levels.append(found.sky.credible_level(np.array([ra]), np.array([dec]))[0])
    # Binomial limits: 32 or fewer of 40 has a chance of 4%. The last rules out a merely huge map.
    assert 0.84 < np.mean(bands) < 0.97
    assert sum(fidelities) >= 33
    assert np.sum(np.array(levels) <= 0.9) >= 33
    assert np.sum(np.array(levels) <= 0.5) <= 28
