"""Are the p-values of `match --samples` honest, and do the tests see an echo?

    BBHTOOL_TEST_DATA=... python scripts/check_model_tests.py [--seed N] [--groups N]

Binaries go into the raw strain of H1 and L1, and are tested with their true parameters as the only
sample. That is the strict case: a fitted sample leans towards the noise, and passes more easily.
A group is one binary at several times in one stretch of real noise. Each injection is whitened and
tested on its own, and a group shares the background of its first, which has the same distribution.
"""

import argparse
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bbhtool.analyses.strain import EventStrain
from bbhtool.arrays import taper
from bbhtool.consistency.background import run_trials
from bbhtool.consistency.on_source import examine
from bbhtool.consistency.samples import SPIN_VECTORS, PosteriorSamples
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.injection.binary import Binary
from bbhtool.injection.signal import inject, optimal_snr
from bbhtool.io.strain import read_strain
from bbhtool.series import NoiseCurve
from bbhtool.settings.shared import StrainSettings

DETECTORS = ("H1", "L1")
TRIALS = 40  # so that two ranks lie under 0.05
PLAIN, ECHOED = 10, 8  # injections in a group; only those of SNR 25 get echoes
SNRS = (25, 12, 25, 18)
ECHO_SNR = 10
BAND = (20.0, 500.0)
LEVELS = (0.05, 0.1, 0.25, 0.5)


def stretches(folder):
    """The strain of each long stretch of noise, and times in it that are clear of real events."""
    for entry in json.loads((folder / "catalogue.json").read_text())["noise"]["HL"]:
        strains = read_strain([folder / entry["files"][name] for name in DETECTORS], None).strains
        start = max(one.start for one in strains.values())
        end = min(one.end for one in strains.values())
        times = np.arange(start + 12, end - 6, 2.5)
        times = [time for time in times if all(abs(time - at) > 4 for at in entry["avoid"])]
        if end - start > 90:
            yield strains, sorted(times, key=lambda time: abs(time - (start + end) / 2))


def whiten(strains, time):
    reach = TRIALS / 2 + 8
    found = EventStrain(StrainSettings(list(strains.values()), time), None)
    return found.whiten(None, None, (-reach, reach), gate=False).surroundings


def true_sample(binary, direction, time):
    heavier = binary.mass / (1 + binary.mass_ratio)
    values = {
        "mass_1": heavier,
        "mass_2": binary.mass - heavier,
        **dict(zip(SPIN_VECTORS, (*binary.spin1, *binary.spin2), strict=True)),
        **{"iota": binary.inclination, "phase": binary.phase},
        **{"luminosity_distance": binary.distance, "geocent_time": time},
        **vars(direction),
    }
    columns = {name: np.array([value]) for name, value in values.items()}
    return PosteriorSamples(columns, binary.approximant, binary.reference_frequency)


def with_echo(injection, curves, time, rng):
    """The merger and ringdown once more, inverted, 0.1 to 0.3 s later."""
    delay, echoes = rng.uniform(0.1, 0.3), {}
    for name, signal in injection.signal.items():
        times = signal.start - time + np.arange(len(signal.values)) / signal.rate
        last = signal.values * taper(times, (-0.03, 0.1), (-0.07, 0.15))
        echoes[name] = replace(signal, values=-np.roll(last, round(delay * signal.rate)))
    snr = np.linalg.norm([optimal_snr(echoes[name], curves[name], BAND) for name in echoes])
    return {
        name: replace(one, values=one.values + echoes[name].values * ECHO_SNR / snr)
        for name, one in injection.data.items()
    }


def run_group(strains, times, snr, rng):
    """Rows of whether there is an echo, the overlap's p-value and the residual's."""
    noise = whiten(strains, times[0])
    curves = {
        name: NoiseCurve(name, noise.grid.frequencies[1:], psd[1:])
        for name, psd in zip(noise.detectors, noise.psd, strict=True)
    }
    spins = rng.uniform(-0.4, 0.4, (2, 3))
    binary = Binary(
        float(np.exp(rng.uniform(np.log(40), np.log(120)))),
        rng.uniform(0.4, 1),
        tuple(spins[0]),
        tuple(spins[1]),
        inclination=np.arccos(rng.choice([-1, 1]) * rng.uniform(0.3, 1)),
        phase=rng.uniform(0, 2 * np.pi),
        low_frequency=12.0,
        reference_frequency=20.0,
    )
    direction = Direction(
        rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1)), rng.uniform(0, 3)
    )
    scale = inject(strains, binary, times[0], curves, direction=direction, snr=snr, band=BAND).scale
    binary = replace(binary, distance=binary.distance / scale)

    background, rows = None, []
    for index, time in enumerate(times[: PLAIN + ECHOED * (snr == 25)]):
        injection, echo = inject(strains, binary, time, curves, direction=direction), index >= PLAIN
        data = whiten(with_echo(injection, curves, time, rng) if echo else injection.data, time)
        network = Network.at(data.detectors, time)
        event = examine(true_sample(binary, direction, time), data, network, rng)
        background = background or run_trials(event, TRIALS, rng)
        found = event.comparison
        rows.append((echo, background.overlap_p(found), background.residual_p(found)))
    print(f"{binary.mass:.0f} solar masses, SNR {snr}:", np.round(rows, 2).tolist(), flush=True)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--groups", type=int, default=len(SNRS))
    arguments = parser.parse_args()
    noise = list(stretches(Path(os.environ["BBHTOOL_TEST_DATA"])))
    rows = []
    with threadpool_limits(1):
        for group, rng in enumerate(np.random.default_rng(arguments.seed).spawn(arguments.groups)):
            rows += run_group(*noise[group % len(noise)], SNRS[group % len(SNRS)], rng)
    rows = np.array(rows)
    print("\n| Injections | Test |", " | ".join(f"p < {level}" for level in LEVELS), "|")
    print("| --- " * (2 + len(LEVELS)) + "|")
    for echo, title in enumerate(("with the true model", f"with an echo of SNR {ECHO_SNR}")):
        values = rows[rows[:, 0] == echo, 1:]
        for test, column in zip(("Overlap", "Residual"), values.T, strict=True):
            counts = " | ".join(str(np.sum(column < level)) for level in LEVELS)
            print(f"| {len(values)} {title} | {test} | {counts} |")


if __name__ == "__main__":
    main()
