"""Hold the sampled evidences against brute force, on three small problems.

Brute force is the mean likelihood of many states drawn from the prior. It shares the likelihood
with the product, and none of the search, the proposals, the moves or the prior's density. The
script exits with 1 if a pair differs by more than 1, or by more than three of their errors.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

from bbhtool.data.segment import Grid, Segment
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.inference.density import Density
from bbhtool.inference.evidence import weigh
from bbhtool.inference.heterodyne import Heterodyne, Window
from bbhtool.inference.posterior import prepare
from bbhtool.inference.sampling.estimators import importance
from bbhtool.models import basis, cluster
from bbhtool.models.chirp import template
from bbhtool.models.reconstruction import Hints
from bbhtool.models.state import EMPTY, WAVE, Hypothesis, States
from bbhtool.models.wavelets import FREQUENCY, TIME
from bbhtool.probability import complex_normal, quantiles
from bbhtool.series import no_progress

GRID = Grid(reference=1e9, start=-1.0, rate=512.0, size=1024)
NAMES, DIRECTION = ("H1", "L1"), Direction(1.0, 0.6)
NETWORK, WINDOW = Network.at(NAMES, GRID.reference), (-0.04, 0.04)
SLOTS, BLOCK = 6, 5000


def observed(spectrum, snrs, rng):
    """Gaussian noise with a circularly polarized wave in it, scaled to each detector's SNR."""
    frequencies = GRID.frequencies
    psd = np.tile(np.where((frequencies >= 35) & (frequencies < 220), 1e-46, np.inf), (2, 1))
    segment = Segment(GRID, NAMES, psd, np.zeros(psd.shape, complex), ((-1.0, 1.0),) * 2)
    gains = NETWORK.patterns(DIRECTION.ra, DIRECTION.dec) @ [1, -1j]
    delays = NETWORK.delays(DIRECTION.ra, DIRECTION.dec)
    wave = gains[:, None] * spectrum * GRID.delay(delays - delays.mean()) * segment.weight
    wave *= np.c_[snrs] / np.linalg.norm(wave, axis=-1, keepdims=True)
    return replace(segment, whitened=wave + complex_normal(rng, *psd.shape) * (segment.weight > 0))


def problems(rng):
    """Each one's name, data and hints, and the hypotheses to compare."""
    chirp = template.from_masses(np.array(110.0), np.array(0.8), np.array(0.0))
    ln_amplitude, phase = template.evaluate(chirp, GRID.frequencies.clip(20))
    merger = np.exp(ln_amplitude - 1j * phase)
    pulse = np.exp(-(((GRID.frequencies - 90) / 30) ** 2))
    known = Hints(window=WINDOW, direction=DIRECTION)
    heavy, burst = Hints(window=WINDOW, mass=110), [Hypothesis.BURST]
    return [
        ("A chirp", observed(merger, [5.5, 5], rng), heavy, [Hypothesis.CHIRP]),
        ("A burst", observed(pulse, [5, 5], rng), known, burst),
        ("A contested wavelet", observed(pulse, [7, 2], rng), known, [*burst, Hypothesis.NO_WAVE]),
    ]


def trees(prior, count, rng):
    """The wavelets of `count` states, and the state of each. Also the mean number of roots."""
    times = np.linspace(*prior.times, 500)
    rates = prior.root_rate(times)
    mean = 0.0 if prior.one_tree else np.trapezoid(rates, times)
    rows = np.repeat(np.arange(count), 1 if prior.one_tree else rng.poisson(mean, count))
    wavelets = cluster.draw_shapes(len(rows), rng)
    wavelets[:, TIME] = quantiles(times, rates, rng.random(len(rows)))
    wavelets[:, FREQUENCY] = rng.uniform(*np.log(prior.region.band), len(rows))
    generations = [(wavelets, rows)]
    while len(rows):
        children = rng.poisson(cluster.MEAN_CHILDREN, len(rows))
        wavelets = cluster.draw_children(np.repeat(wavelets, children, axis=0), rng)
        rows = np.repeat(rows, children)
        generations.append((wavelets, rows))
    return *map(np.concatenate, zip(*generations, strict=True)), mean


def prior_states(prior, hypothesis, count, rng):
    """Those of `count` draws that lie inside the limits, and the mean number of glitches."""
    priors = dict.fromkeys(range(len(NAMES)), prior.glitch(hypothesis))
    priors |= {WAVE: prior.burst()} if hypothesis.has_wavelets else {}
    wavelets = np.tile([0, np.log(100), -1, 0, 0.5, 0, 0], (count, SLOTS, 1))
    owners, used = np.full((count, SLOTS), EMPTY), np.zeros(count, int)
    valid, glitches = np.ones(count, bool), 0.0
    for owner, own in priors.items():
        drawn, rows, mean = trees(own, count, rng)
        glitches += mean
        valid[rows[~own.allows(drawn)]] = False
        for wavelet, row in zip(drawn, rows, strict=True):
            wavelets[row, used[row] % SLOTS], owners[row, used[row] % SLOTS] = wavelet, owner
            used[row] += 1
    chirps = prior.chirp.draw(count, rng) if hypothesis.has_chirp else np.empty((count, 0))
    sources = np.resize(prior.source(hypothesis).draw(count // 5, rng), (count, 5))
    return States(chirps, sources, wavelets, owners)[valid & (used <= SLOTS)], glitches


def brute_force(setting, hypothesis, count, rng):
    """ln Z and its error."""
    frequencies = np.geomspace(8, 400, 700)
    edge = np.full(len(frequencies), 0.25)
    window = Window(frequencies, -edge - 0.1, edge - 0.1, (30, 220), -0.24)
    heterodyne = Heterodyne(setting.data, setting.glitch.floors, window, 0.0)
    density, ln_likelihoods = Density(setting.prior, hypothesis, heterodyne, 10), []
    for _ in range(count // BLOCK):
        states, glitches = prior_states(setting.prior, hypothesis, BLOCK, rng)
        ln_likelihoods.append(
            density.ln_likelihood(states[basis.is_resolved(states, heterodyne.nodes)])
        )
    ln_evidence, error = importance(np.concatenate(ln_likelihoods), count // BLOCK * BLOCK)
    # The product's evidences leave out the chance of no glitch, which they all share.
    return ln_evidence + glitches, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200_000, help="draws from the prior")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, agree = np.random.default_rng(args.seed), True
    print("| Problem | Hypothesis | Sampled ln Z | Brute force |\n| --- | --- | --- | --- |")
    for name, segment, hints, hypotheses in problems(rng):
        setting = prepare(segment, NETWORK, hints, rng)[0]
        evidence = weigh(setting, str(hypotheses[0]), no_progress)
        for hypothesis in hypotheses:
            no_wave = hypothesis == Hypothesis.NO_WAVE
            ours = evidence.no_wave if no_wave else evidence.of(hypothesis)
            # Most draws with no wave are empty, and cost nothing.
            expected, error = brute_force(
                setting, hypothesis, args.count * (5 if no_wave else 1), rng
            )
            agree &= abs(ours.ln_evidence - expected) < min(1, 3 * np.hypot(ours.error, error))
            cells = f"{ours.ln_evidence:.2f} ± {ours.error:.2f} | {expected:.2f} ± {error:.2f}"
            print(f"| {name} | {hypothesis} | {cells} |", flush=True)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
