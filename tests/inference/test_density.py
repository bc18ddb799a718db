"""The likelihood on the nodes, against dense linear algebra on every frequency of the data."""

import numpy as np
import pytest
from binaries import phenom_d
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool.detectors.geometry import Network
from bbhtool.inference.density import FAINTEST, Density
from bbhtool.inference.heterodyne import Heterodyne, Window
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.posterior import prior_for
from bbhtool.models import basis, source, wavelets
from bbhtool.models.chirp import template
from bbhtool.models.glitch import NoiseFloor
from bbhtool.models.nodes import Nodes
from bbhtool.models.reconstruction import Hints
from bbhtool.models.state import EMPTY, WAVE, Hypothesis, States

NAMES, COSINES = ("H1", "L1", "V1"), 5
NETWORK = Network.at(NAMES, GRID.reference)
SOURCE = np.array([4.4, 0.5, 0.6, 0.4, 1.0])
DELAYS = NETWORK.delays(*SOURCE[:2]) - NETWORK.delays(*SOURCE[:2]).mean()
WAVELETS = np.array(
    [
        [0.0, np.log(110), np.log(0.3), 8.0, -1.3, np.log(100), 0.5],
        [-0.03, np.log(70), np.log(0.2), 0.0, 0.5, np.log(30), -0.5],
        [0.01, np.log(120), np.log(0.4), -3.0, 1.5, np.log(60), 0.0],
    ]
)
TEMPLATE = template.from_masses(60.0, np.array(0.7), 0.0)
# The tilt, the rate of precession, the modulation, the eccentricity and the loudness.
PLAIN, ROUGH = [-1, 0, 0, 0, 2], [1.5, 0.5, 1, 2.3, 2]


class Problem:
    """A wave of SNR 25 from `SOURCE`, and a glitch on it in L1."""

    def __init__(self, wave, rng):
        quiet = silent(NAMES)
        gains = NETWORK.patterns(*SOURCE[[0, 1, 3]]) @ [0.68, -0.6j]
        strain = at_snr(gains[:, None] * wave * GRID.delay(DELAYS), quiet, 25)
        strain += at_snr(np.outer([0, 1, 0], pulse(width=0.005, time=0.01)), quiet, 12)
        segment = holding(quiet, strain, rng)
        self.prior = prior_for(segment, NETWORK, Hints())
        self.data = data = NetworkLikelihood.of(segment)
        self.floors = [NoiseFloor(data.frequencies, row) for row in data.inverse_psd]
        self.colours = np.array([floor(data.frequencies) for floor in self.floors])

    def density(self, states, hypothesis, data=None):
        chirp = states.chirps[0] if states.has_chirp else None
        window = Window.around(self.prior, chirp, states.wavelets[0], 25.0)
        heterodyne = Heterodyne(data or self.data, self.floors, window, 25.0)
        return Density(self.prior, hypothesis, heterodyne, COSINES)

    def columns(self, states, density):
        """The state's basis functions (column, detector, frequency), evaluated everywhere."""
        frequencies, window = self.data.frequencies, density.heterodyne.window
        weights = sum(floor.inverse_psd(frequencies) for floor in self.floors)
        times = (
            np.interp(frequencies, window.frequencies, own)
            for own in (window.earliest, window.latest)
        )
        nodes = Nodes(
            frequencies, self.data.inverse_psd, self.colours, *times, weights, window.data_start
        )
        own = basis.basis_of(
            states.packed(), nodes, self.prior.source(density.hypothesis), COSINES, FAINTEST
        )
        return own.gains[0].T[..., None] * own.functions[0, own.columns, None] * self.arriving

    @property
    def arriving(self):
        return np.exp(-2j * np.pi * np.outer(DELAYS, self.data.frequencies))

    def at_variance(self, columns, variance):
        """Columns whose SNR² adds up to this."""
        return columns * np.sqrt(variance / (np.abs(columns) ** 2 * self.data.inverse_psd).sum())

    def ln_likelihood(self, columns):
        """ln N(d; 0, 1 + B B†) − ln N(d; 0, 1), from the singular values of the whitened B."""
        root = np.sqrt(self.data.inverse_psd.astype(float))
        _, values, vectors = np.linalg.svd((columns * root).reshape(len(columns), -1), False)
        along = np.abs(vectors.conj() @ (self.data.overwhitened / root).ravel()) ** 2
        return np.sum(along * values**2 / (1 + values**2) / 2 - np.log1p(values**2))


def merger():
    """IMRPhenomD, moved so that it peaks when `TEMPLATE` does."""
    wave, weight = phenom_d(60, 0.7), silent().weight[0]
    ln_amplitude, phase = template.evaluate(TEMPLATE, GRID.frequencies.clip(1))
    lags = np.linspace(-0.03, 0.03, 301)
    overlaps = GRID.delay(lags) @ (wave * np.exp(ln_amplitude + 1j * phase) * weight**2)
    return wave * GRID.delay(lags[np.abs(overlaps).argmax()])


def state(structure, owners, own=WAVELETS):
    chirp = [*TEMPLATE, *structure] if structure else []
    return States(
        np.array([chirp]), SOURCE[None], own[None, : len(owners)], np.array([owners], int)
    )


@pytest.mark.parametrize(
    ("hypothesis", "structure", "owners"),
    [
        (Hypothesis.CHIRP, PLAIN, []),
        (Hypothesis.CHIRP, ROUGH, []),
        (Hypothesis.CHIRP, PLAIN, [EMPTY, 0, 1]),
        (Hypothesis.CHIRP_AND_WAVELETS, PLAIN, [WAVE, WAVE, 1]),
        (Hypothesis.BURST, None, [WAVE, WAVE]),
        (Hypothesis.BURST, None, [2, WAVE, 1]),
        (Hypothesis.NO_WAVE, None, [0, 2, 1]),
    ],
)
@pytest.mark.parametrize("fixed", [False, True], ids=["free", "fixed glitch"])
def test_the_nodes_give_the_likelihood_of_the_full_data(hypothesis, structure, owners, fixed, rng):
    problem = Problem(merger() if structure else pulse(frequency=100), rng)
    states, data, ln_fixed = state(structure, owners), problem.data, 0.0
    glitch = wavelets.spectra(WAVELETS[2], data.frequencies) * problem.colours[1]
    if fixed:
        data, ln_fixed = data.marginalising(1, glitch[None], np.array([70.0]))
    density = problem.density(states, hypothesis, data)
    columns = problem.columns(states, density)
    if fixed:
        columns = np.vstack([columns, problem.at_variance(np.outer([0, 1, 0], glitch)[None], 70)])
    expected = problem.ln_likelihood(columns)
    assert expected > (250 if structure else 100)
    assert len(density.heterodyne.nodes.frequencies) < len(data.frequencies) / 3
    assert density.ln_likelihood(states)[0] + ln_fixed == pytest.approx(expected, abs=0.5)


def test_wavelets_reach_each_detector_as_the_model_says(rng):
    # With no halos, the columns can be written down from the antenna patterns and the delays.
    problem, bare = Problem(pulse(frequency=100), rng), WAVELETS - 40 * np.eye(7)[wavelets.HALO]
    spectra, variances = wavelets.spectra(bare, problem.data.frequencies), np.exp(bare[:, 5])
    cosine, second = SOURCE[source.COS_INCLINATION], np.sqrt(source.second_variance(SOURCE))
    major = (1 + cosine**2) / 2
    ellipses = np.array([[major, -1j * cosine], [second * cosine, 1j * second * major]])
    seen = (ellipses @ NETWORK.patterns(*SOURCE[[0, 1, 3]]).T)[..., None] * problem.arriving
    glitch = np.outer([0, 1, 0], spectra[2] * problem.colours[1])[None]
    columns = map(problem.at_variance, [seen * spectra[0], seen * spectra[1], glitch], variances)
    states = state(None, [WAVE, WAVE, 1], bare)
    found = problem.density(states, Hypothesis.BURST).ln_likelihood(states)[0]
    assert found == pytest.approx(problem.ln_likelihood(np.vstack(list(columns))), abs=0.1)
