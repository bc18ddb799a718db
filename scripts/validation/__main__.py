"""Remake the tables and figures of docs/validation.md from simulated data alone."""

import argparse
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cases
import figures
import numpy as np
from cases import PAIR, TRIPLE, Case
from tqdm import tqdm

from bbhtool.analyses.event.run import measure_event
from bbhtool.analyses.event.settings import NetworkSettings, ReconstructSettings

sys.path.append(str(Path(__file__).parents[1] / "bench"))
from measure import print_table

MASSES, SNRS = (30, 70, 140), (10, 15, 25)
Maker = Callable[[np.random.Generator], Case]


@dataclass(frozen=True)
class Trial:
    detected: bool
    overlap: float
    lower: float
    expected: float
    upper: float
    sky_level: float
    sky_area: float


def run_one(make: Maker, method: str, seed: list[int]) -> Trial:
    case = make(np.random.default_rng(seed))
    kind = NetworkSettings if len(case.data) > 1 else ReconstructSettings
    measured = measure_event(kind(case.data, case.time, method=method, truth=case.truth))
    sky, fidelity = measured.reconstruction.sky, measured.reconstruction.fidelity
    level = area = np.nan
    if sky and case.direction:
        level = sky.credible_level(np.array([case.direction.ra]), np.array([case.direction.dec]))[0]
        area = sky.area(0.9)
    overlap = measured.truth_overlap or np.nan
    return Trial(
        measured.detected, overlap, fidelity.lower, fidelity.expected, fidelity.upper, level, area
    )


class Campaign:
    def __init__(self, options: argparse.Namespace, pool: ProcessPoolExecutor) -> None:
        self.options, self.pool, self.groups = options, pool, 0

    def run(self, make: Maker, count: int) -> list[Trial]:
        self.groups += 1
        seeds = [
            [self.options.seed, self.groups, index] for index in range(self.options.count or count)
        ]
        trials = self.pool.map(partial(run_one, make, self.options.method), seeds)
        return list(tqdm(trials, total=len(seeds), leave=False, disable=None))

    def binaries(self) -> None:
        found = {
            (mass, snr): self.run(partial(_binary, mass, snr, PAIR), 12)
            for mass in MASSES
            for snr in SNRS
        }
        _print_overlaps(
            {f"{mass} solar masses, SNR {snr}": one for (mass, snr), one in found.items()}
        )
        figures.injections(found, self.options.output / f"injections-{self.options.method}.png")

    def bursts(self) -> None:
        groups = {
            "sine-Gaussian, H1 L1": partial(_burst, cases.sine_gaussian, PAIR),
            "two independent polarizations, H1 L1": partial(_burst, cases.noise_burst, PAIR),
            "two independent polarizations, H1 L1 V1": partial(_burst, cases.noise_burst, TRIPLE),
        }
        _print_overlaps({name: self.run(make, 12) for name, make in groups.items()})

    def loud(self) -> None:
        _print_overlaps(
            {
                f"{mass} solar masses, SNR 100": self.run(partial(_binary, mass, 100, PAIR), 8)
                for mass in MASSES
            }
        )

    def noise(self) -> None:
        groups = {
            "noise, H1 L1": partial(cases.quiet, PAIR),
            "noise, H1": partial(cases.quiet, ("H1",)),
        }
        _print_detections({name: self.run(make, 300) for name, make in groups.items()})

    def glitches(self) -> None:
        groups = {
            "glitch in H1 or L1": partial(cases.glitch, PAIR),
            "a glitch in each, at one time": partial(cases.glitch, PAIR, everywhere=True),
            "wave with SNR 11 and 4": _lopsided,
        }
        _print_detections({name: self.run(make, 50) for name, make in groups.items()})

    def sky(self) -> None:
        groups = {
            "70 solar masses, H1 L1 V1": self.run(partial(_binary, 70, 20, TRIPLE), 120),
            "two independent polarizations, H1 L1 V1": self.run(
                partial(_burst, cases.noise_burst, TRIPLE), 40
            ),
            "sine-Gaussian, H1 L1 V1": self.run(partial(_burst, cases.sine_gaussian, TRIPLE), 40),
        }
        levels = {name: np.array([one.sky_level for one in groups[name]]) for name in groups}
        rows = [
            [
                name,
                len(trials),
                *(f"{np.mean(levels[name] <= share):.0%}" for share in (0.5, 0.9)),
                np.median([trial.sky_area for trial in trials]),
            ]
            for name, trials in groups.items()
        ]
        print_table(["Signal", "Cases", "Inside 50%", "Inside 90%", "Median 90% area (deg²)"], rows)
        figures.sky_coverage(
            levels["70 solar masses, H1 L1 V1"], self.options.output / "sky-pp.png"
        )


def _binary(mass: float, snr: float, detectors: tuple[str, ...], rng: np.random.Generator) -> Case:
    return cases.wave(cases.binary(mass, rng), snr, detectors, rng)


def _burst(source: Callable, detectors: tuple[str, ...], rng: np.random.Generator) -> Case:
    return cases.wave(source(rng), 20, detectors, rng)


def _lopsided(rng: np.random.Generator) -> Case:
    return cases.wave(cases.binary(70, rng), np.hypot(11, 4), PAIR, rng, lopsided=True)


def _print_overlaps(groups: dict[str, list[Trial]]) -> None:
    rows = []
    for name, trials in (
        groups | {"all": [one for group in groups.values() for one in group]}
    ).items():
        found = [trial for trial in trials if trial.detected]
        below = sum(trial.overlap < trial.lower for trial in found)
        above = sum(trial.overlap > trial.upper for trial in found)
        overlaps = [trial.overlap for trial in trials]
        rows.append(
            [
                name,
                f"{np.median(overlaps):.3f}",
                f"{min(overlaps):.3f}",
                f"{len(found)} of {len(trials)}",
                f"{below} / {len(found) - below - above} / {above}",
            ]
        )
    print_table(
        ["Signal", "Median overlap", "Lowest", "Detected", "Below / inside / above `fidelity`"],
        rows,
    )


def _print_detections(groups: dict[str, list[Trial]]) -> None:
    print_table(
        ["Data", "Detected"],
        [
            [name, f"{sum(one.detected for one in trials)} of {len(trials)}"]
            for name, trials in groups.items()
        ],
    )


def main() -> None:
    suites = ["binaries", "bursts", "loud", "noise", "glitches", "sky"]
    parser = argparse.ArgumentParser(prog="validation", description=__doc__)
    parser.add_argument("suites", nargs="+", choices=suites)
    parser.add_argument("--method", default="auto", choices=["auto", "burst", "chirp"])
    parser.add_argument("--count", type=int, help="cases in each group")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "docs/images")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        for suite in options.suites:
            getattr(Campaign(options, pool), suite)()


if __name__ == "__main__":
    main()
