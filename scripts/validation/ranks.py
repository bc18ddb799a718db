"""Check that the posterior is right on its own terms (Talts et al., arXiv:1804.06788).

Waves and glitches are drawn from the prior and added to Gaussian noise. If the search and the
sampler are right, the truth is one more draw from the posterior, so its rank among the draws is
uniform. That still holds for the cases that are detected, since detection depends on the data
alone. The script exits with 1 if a Kolmogorov-Smirnov test gives p < 0.01.
"""

import argparse
import sys
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from multiprocessing import Pool

import numpy as np
from scipy import stats

from bbhtool.arrays import phasor
from bbhtool.data.segment import Grid, Segment
from bbhtool.detectors.geometry import Network
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.posterior import prior_for, reconstruct
from bbhtool.models import basis
from bbhtool.models.glitch import NoiseFloor
from bbhtool.models.nodes import Nodes
from bbhtool.models.prior import WEIGHTS
from bbhtool.models.reconstruction import Hints
from bbhtool.models.source import DEC, RA
from bbhtool.models.wavelets import TIME
from bbhtool.probability import complex_normal

GRID = Grid(reference=1e9, start=-5.5, rate=1024.0, size=8192)
DETECTORS = ("H1", "L1", "V1")
NEVER_DETECTED = 4.0  # a network SNR; such a wave is not worth analysing
QUANTITIES = ("direction", "overlap", "snr")


@dataclass(frozen=True)
class Ranks:
    seed: int
    hypothesis: str
    glitched: bool  # whether a glitch's wavelet lies within 0.3 s of the time given
    true_snr: float
    direction: float
    overlap: float
    snr: float


def silence(detectors):
    """No data yet, under noise curves like those of the third observing run."""
    ratio = np.maximum(GRID.frequencies, 1) / 55
    curve = np.where((GRID.frequencies >= 20) & (GRID.frequencies < 480), 1, np.inf)
    curve = 2e-47 * curve * (ratio**-6 + 1 + ratio**2 / 40)
    psd = np.outer([1.3, 1.0, 4.0][: len(detectors)], curve)
    valid = ((GRID.start, GRID.start + GRID.duration),) * len(detectors)
    return Segment(GRID, detectors, psd, np.zeros(psd.shape, complex), valid)


def draw_truth(segment, prior, method, rng):
    """A hypothesis, a state, and the whitened spectra of its wave and of its glitches."""
    hypotheses, weights = zip(*WEIGHTS[method].items(), strict=True)
    while True:
        hypothesis = hypotheses[rng.choice(len(weights), p=weights)]
        state = prior.draw(hypothesis, rng).packed()
        if np.isfinite(prior.ln_density(state, hypothesis)[0]):
            break
    # The data's own frequencies serve as nodes, so nothing is interpolated.
    data = NetworkLikelihood.of(segment)
    frequencies, floors = (
        data.frequencies,
        [NoiseFloor(data.frequencies, w) for w in data.inverse_psd],
    )
    smooth = sum(floor.inverse_psd(frequencies) for floor in floors)
    nodes = Nodes(
        frequencies,
        data.inverse_psd,
        np.array([floor(frequencies) for floor in floors]),
        np.full(len(frequencies), GRID.start - 1),
        np.full(len(frequencies), GRID.start + GRID.duration),
        (smooth / smooth.max()).astype(np.float32),
        GRID.start,
    )
    own = basis.basis_of(state, nodes, prior.source(hypothesis), basis.MOST_COSINES, 1e-3)
    amplitudes, in_wave = complex_normal(rng, len(own.columns)), own.polarizations[0].any(axis=0)
    factor = phasor(2 * np.pi * np.outer(own.delays[0], frequencies)) * np.sqrt(data.inverse_psd)
    spectra = np.zeros((2, *segment.psd.shape), complex)
    for spectrum, kept in zip(spectra, (in_wave, ~in_wave), strict=True):
        strain = own.gains[0] * amplitudes * kept @ own.functions[0, own.columns]
        spectrum[:, np.isin(GRID.frequencies, frequencies)] = strain * factor
    return hypothesis, state, *spectra


def ranks(seed, method="auto", hints=Hints(polarizations=False)):  # noqa: B008
    """Those of one draw from the prior, or None if it is not detected."""
    rng = np.random.default_rng(seed)
    segment = silence(DETECTORS[: 2 + seed % 2])
    network = Network.at(segment.detectors, GRID.reference)
    prior = prior_for(segment, network, hints)
    hypothesis, state, wave, glitches = draw_truth(segment, prior, method, rng)
    if np.linalg.norm(wave) < NEVER_DETECTED:
        return None
    noise = complex_normal(rng, *wave.shape) * (segment.weight > 0)
    segment = replace(segment, whitened=wave + glitches + noise)
    result = reconstruct(segment, network, method, hints, rng)
    if not result.detected:
        return None

    estimate = result.signal.estimate * segment.weight
    draws = GRID.from_part(result.signal.draws.astype(complex), result.signal.grid) * segment.weight
    waves = np.concatenate([wave[None], draws]).reshape(len(draws) + 1, -1)
    snrs = np.linalg.norm(waves, axis=-1)
    overlaps = (waves @ estimate.ravel().conj()).real / snrs
    return Ranks(
        seed,
        str(hypothesis),
        bool(((state.owners >= 0) & (np.abs(state.wavelets[..., TIME]) < 0.3)).any()),
        float(snrs[0]),
        float(result.sky.credible_level(state.sources[:, RA], state.sources[:, DEC])[0]),
        *(float(((own[1:] < own[0]).sum() + rng.random()) / len(own)) for own in (overlaps, snrs)),
    )


def p_values(cases):
    """Of each quantity's ranks, against the uniform distribution."""
    return {
        name: stats.kstest([getattr(case, name) for case in cases], "uniform").pvalue
        for name in QUANTITIES
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="detected cases")
    parser.add_argument("--seed", type=int, default=100_000, help="that of the first case")
    parser.add_argument("--method", default="auto", choices=list(WEIGHTS))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--list", action="store_true", help="print every case")
    args = parser.parse_args()
    cases = []
    with Pool(args.jobs) as pool:
        for first in count(args.seed, 50):
            results = pool.imap(partial(ranks, method=args.method), range(first, first + 50))
            for case in islice(filter(None, results), args.count - len(cases)):
                cases.append(case)
                if args.list:
                    print(case, flush=True)
            if len(cases) == args.count:
                break
    groups = {name: [c for c in cases if c.hypothesis == name] for name in WEIGHTS[args.method]}
    groups |= {"with a glitch": [c for c in cases if c.glitched], "all": cases}
    print("| Cases | Count | p, direction | p, overlap | p, SNR | In the 90% region |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, own in groups.items():
        if own:
            cells = [f"{p:.3f}" for p in p_values(own).values()]
            inside = np.mean([case.direction < 0.9 for case in own])
            print(f"| {name} | {len(own)} | {' | '.join(cells)} | {inside:.0%} |")
    return int(min(p_values(cases).values()) < 0.01)


if __name__ == "__main__":
    sys.exit(main())
