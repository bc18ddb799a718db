"""The shipped bands, fidelity and sky maps hold the truth as often as they say."""

import numpy as np
from binaries import phenom_d
from segments import GRID, at_snr, holding, silent

from bbhtool.detectors.geometry import Network
from bbhtool.gaussian import overlap
from bbhtool.inference.bands import band_limits
from bbhtool.inference.posterior import reconstruct
from bbhtool.models.reconstruction import Hints

NAMES, COUNT = ("H1", "L1", "V1"), 20


def test_bands_fidelity_and_maps_cover_binaries(rng):
    quiet, network = silent(NAMES), Network.at(NAMES, GRID.reference)
    bands, fidelities, levels = [], [], []
    while len(levels) < COUNT:
        ra, dec, psi = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1)), rng.uniform(0, 3)
        cosine = rng.uniform(-1, 1)
        gains = network.patterns(ra, dec, psi) @ [(1 + cosine**2) / 2, -1j * cosine]
        if rng.random() > np.mean(np.abs(gains) ** 2) ** 1.5:  # sources fill space
            continue
        wave = phenom_d(rng.uniform(70, 140), rng.uniform(0.5, 1), rng.normal(0, 0.2))
        truth = at_snr(gains[:, None] * wave * GRID.delay(network.delays(ra, dec)), quiet, 16)
        found = reconstruct(
            holding(quiet, truth, rng), network, "auto", Hints(polarizations=False), rng
        )
        true = GRID.to_sigmas(truth * quiet.weight)
        draws = GRID.to_sigmas(GRID.from_part(found.signal.draws, found.signal.grid) * quiet.weight)
        loud = np.abs(GRID.times + 0.03) < 0.06
        for row in range(len(NAMES)):
            lower, upper = band_limits(draws[:, row, loud])
            bands.append(np.mean((lower < true[row, loud]) & (true[row, loud] < upper)))
        reached = overlap(found.signal.estimate * quiet.weight, truth * quiet.weight)
        fidelities.append(found.fidelity.lower < reached < found.fidelity.upper)
        levels.append(found.sky.credible_level(np.array([ra]), np.array([dec]))[0])
    # Binomial limits: 15 or fewer of 20 has a chance of 4%. The last rules out a merely huge map.
    assert 0.84 < np.mean(bands) < 0.97
    assert sum(fidelities) >= 16
    assert np.sum(np.array(levels) <= 0.9) >= 16
    assert np.sum(np.array(levels) <= 0.5) <= 15
