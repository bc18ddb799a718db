"""Check the false-alarm rates and the reach of `search`, in simulated noise with glitches.

    python scripts/validate_search.py [--glitches glitches.npz] [--hours 4] [--seed 1]

H1 and L1 have Gaussian noise and a glitch a minute each. `--glitches` holds whitened shapes at
4096 Hz, one a row, and supplies half of them; the rest are blips and sine-Gaussians. The noise is
searched alone, to count false candidates, and other such noise with waves in it. A wave is found
if a candidate within 0.1 s is at or under one false alarm a day in the first search's background.
Exits with status 1 if a count or a fraction misses its target.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np
from scipy import fft, stats

from bbhtool.arrays import smooth_step, taper
from bbhtool.data.named import named_curve
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject, optimal_snr
from bbhtool.injection.sources import Blip, SineGaussian
from bbhtool.series import Strain
from bbhtool.triggers.block import LONGEST_BLOCK, BlockSearch
from bbhtool.triggers.conditioning import span_to_read
from bbhtool.triggers.significance import rank_candidates

DETECTORS, START, RATE, DAY = ("H1", "L1"), 1_400_000_000, 1024.0, 86_400
CURVES = dict.fromkeys(DETECTORS, named_curve("aligo"))
COUNTED = (20.0, 512.0)  # Hz, for SNRs
PIECE, LEAD = 12, 9  # seconds that hold a wave or a glitch, and those before its peak
SPACING = 21  # seconds between waves


def binary(low, high):
    def draw(rng, inclination):
        spins = rng.normal(0, 0.2, (2, 3)).clip(-0.55, 0.55)
        mass = np.exp(rng.uniform(np.log(low), np.log(high)))
        ratio, phase = rng.triangular(1 / 3, 1, 1), rng.uniform(0, 2 * np.pi)
        spin1, spin2 = map(tuple, spins)
        return Binary(mass, ratio, spin1, spin2, 1e3, inclination, phase, low_frequency=20.0)

    return draw


def sine_gaussian(rng, inclination=0.0):
    return SineGaussian(np.exp(rng.uniform(np.log(40), np.log(350))), rng.uniform(3, 15))


# Source, network SNR, share of the waves, and the fraction that must be found.
GROUPS = {
    "30 to 200 solar masses, SNR 9": (binary(30, 200), 9, 5, 0.5),
    "30 to 200 solar masses, SNR 12": (binary(30, 200), 12, 5, 0.9),
    "30 to 200 solar masses, SNR 50": (binary(30, 200), 50, 1, 0),
    "15 to 30 solar masses, SNR 12": (binary(15, 30), 12, 1, 0),
    "200 to 500 solar masses, SNR 12": (binary(200, 500), 12, 1, 0),
    "sine-Gaussians, SNR 12": (sine_gaussian, 12, 1, 0),
}


def silence(name, time):
    return Strain(name, float(np.floor(time)) - LEAD, RATE, np.zeros(int(PIECE * RATE)))


def add(strain, piece):
    first = round((piece.start - strain.start) * RATE)
    low, high = max(first, 0), min(first + len(piece.values), len(strain.values))
    strain.values[low:high] += piece.values[low - first : high - first]


def glitch(name, time, shapes, rng):
    """SNRs start at 6, and one in ten is over 60."""
    piece, curve, snr = silence(name, time), CURVES[name], min(6 / rng.random(), 3000)
    if len(shapes) and rng.random() < 0.5:
        shape = shapes[rng.integers(len(shapes))]
        # Stretched, so that two detectors do not share one exact shape more often than in life.
        own = (np.arange(len(shape)) - len(shape) / 2) / 4096 * rng.uniform(0.85, 1.15)
        shape = shape * taper(own / own[-1], (-0.8, 0.8), (-1, 1))
        times = piece.start - time + np.arange(PIECE * 4096) / 4096
        frequencies = fft.rfftfreq(len(piece.values), 1 / RATE)
        spectrum = fft.rfft(np.interp(times, own, shape))[: len(frequencies)]
        colour = np.sqrt(curve.at(np.maximum(frequencies, 12))) * smooth_step(frequencies / 4 - 3)
        piece = replace(piece, values=fft.irfft(spectrum * colour))
    else:
        source = sine_gaussian(rng) if rng.random() < 0.3 else Blip(rng.uniform(40, 250))
        piece = inject({name: piece}, source, time, CURVES).signal[name]
    scale = rng.choice([-1, 1]) * snr / optimal_snr(piece, curve, COUNTED)
    return replace(piece, values=piece.values * scale)


def wave(source, snr, time, rng):
    """Directions and inclinations are weighted by the volume in which they reach that SNR."""
    network = Network.at(DETECTORS, time)
    while True:
        ra, psi = rng.uniform(0, 2 * np.pi, 2)
        sine, cosine = rng.uniform(-1, 1, 2)
        response = network.patterns(ra, np.arcsin(sine), psi) * [(1 + cosine**2) / 2, cosine]
        if rng.random() < (np.sum(response**2) / 2) ** 1.5:
            break
    quiet = {name: silence(name, time) for name in DETECTORS}
    where = {"direction": Direction(ra, np.arcsin(sine), psi), "network": network}
    drawn = source(rng, np.arccos(cosine))
    return inject(quiet, drawn, time, CURVES, snr=snr, band=COUNTED, **where).signal


def noisy_block(index, shapes, rng):
    block = START + index * LONGEST_BLOCK, START + (index + 1) * LONGEST_BLOCK
    start, end = span_to_read(block)
    strains = simulate_noise(CURVES, start, end - start, RATE, rng)
    for name, strain in strains.items():
        for time in rng.uniform(start, end, rng.poisson((end - start) / 60)):
            add(strain, glitch(name, time, shapes, rng))
    return strains, block


def false_alarms(search, hours, shapes, rng):
    """The search of noise alone, and whether its counts are within Poisson's 99% range."""
    blocks = range(int(np.ceil(hours * 3600 / LONGEST_BLOCK)))
    ranking = rank_candidates(search(*noisy_block(index, shapes, rng)) for index in blocks)
    days = ranking.background.duration / DAY
    print(f"{ranking.livetime / 3600:.2f} hours searched, with {days:.0f} days of background")
    print("False alarms a day   expected   found")
    passed = True
    for per_day in (1, 6, 24, 100, 400):
        expected = per_day / DAY * ranking.livetime
        found = int(np.sum(ranking.far <= per_day / DAY))
        low, high = stats.poisson.interval(0.99, expected)
        passed &= low <= found <= high
        print(f"{per_day:18} {expected:10.1f} {found:7}{'' if low <= found <= high else '  MISS'}")
    print(f"{len(ranking.singles)} chirps stood out in one detector alone")
    return ranking.background, passed


def recovered(search, count, shapes, rng):
    """The statistic of each wave's candidate, by group."""
    cycle = [name for name, group in GROUPS.items() for _ in range(group[2])]
    statistics = {name: [] for name in GROUPS}
    for index in range(-(-count // len(cycle))):
        strains, block = noisy_block(index, shapes, rng)
        times = block[0] + SPACING * (np.arange(len(cycle)) + rng.uniform(0.3, 0.7, len(cycle)))
        names = rng.permutation(cycle)
        for name, time in zip(names, times, strict=True):
            for detector, piece in wave(*GROUPS[name][:2], time, rng).items():
                add(strains[detector], piece)
        found = search(strains, block).foreground
        for name, time in zip(names, times, strict=True):
            statistics[name].append(found.statistic[abs(found.time - time) < 0.1].max(initial=0))
    return statistics


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--glitches")
    parser.add_argument("--hours", type=float, default=4.0)
    parser.add_argument("--waves", type=int, default=420)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    shapes = np.concatenate(list(np.load(options.glitches).values())) if options.glitches else []
    search = BlockSearch(DETECTORS, Network.at(DETECTORS, START))
    noise_rng, wave_rng = np.random.default_rng(options.seed).spawn(2)

    background, passed = false_alarms(search, options.hours, shapes, noise_rng)
    print("Found at one false alarm a day")
    for name, statistics in recovered(search, options.waves, shapes, wave_rng).items():
        found = background.far(np.array(statistics))[0] <= 1 / DAY
        enough = found.mean() >= GROUPS[name][3]
        passed &= enough
        mark = "" if enough else "  MISS"
        print(f"{name:33} {found.sum():4} of {len(found):<4} {found.mean():4.0%}{mark}")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
