"""Measure overlaps, coverage and false alarms in simulated noise, as tables and figures."""

import argparse
import os
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cases
import figures
import numpy as np
import tables
from cases import PAIR, TRIPLE, Case
from tqdm import tqdm
from trials import Maker, run_one

MASSES, SNRS = (30, 70, 140), (10, 15, 25)
SUITES = ("binaries", "extremes", "unseen", "features", "noise", "glitches", "sky")


class Campaign:
    def __init__(self, options: argparse.Namespace, pool: ProcessPoolExecutor) -> None:
        self.options, self.pool = options, pool

    def run(self, makers: dict[str, Maker], count: int) -> tables.Groups:
        """A group's cases depend on its name and the seed alone."""
        groups, count = {}, self.options.count or count
        for name, make in makers.items():
            seeds = [[self.options.seed, zlib.crc32(name.encode()), case] for case in range(count)]
            trials = self.pool.map(partial(run_one, make, self.options.method), seeds)
            groups[name] = list(tqdm(trials, name, count, leave=False, disable=None))
        return groups

    def binaries(self) -> None:
        names = {(mass, snr): f"{mass} M☉, SNR {snr}" for mass in MASSES for snr in SNRS}
        found = self.run({name: _binary(*key) for key, name in names.items()}, 12)
        tables.overlaps(found)
        path = self.options.output / f"injections-{self.options.method}.png"
        figures.injections({key: found[name] for key, name in names.items()}, path)

    def extremes(self) -> None:
        makers = {
            "8 M☉": _binary(8),
            "600 M☉": _binary(600),
            "Mass ratio 20, 60 M☉": _binary(60, ratios=(0.05, 0.05)),
            "70 M☉, SNR 100": _binary(70, 100),
        }
        tables.overlaps(self.run(makers, 12))

    def unseen(self) -> None:
        """Models and simulations that no constant was fitted to."""
        makers = {
            model: _binary(70, approximant=model, ratios=(0.25, 1), spin=0.55)
            for model in ("SEOBNRv4PHM", "IMRPhenomTPHM")
        }
        for path in self.options.simulation:
            makers[path.name] = _wave(partial(cases.simulation, path, 100))
        tables.overlaps(self.run(makers, 12))

    def features(self) -> None:
        aligned = {"spin": np.array([0, 0, 0.5]), "ratios": (0.25, 1)}
        makers = {
            "No harmonics or precession": _binary(60, approximant="IMRPhenomT", **aligned),
            "Harmonics alone": _binary(60, approximant="IMRPhenomTHM", **aligned),
            "Both": _binary(60, approximant="IMRPhenomTPHM", ratios=(0.25, 1), spin=0.55),
            "Both, mass ratio 4 to 6, SNR 40": _binary(
                60, 40, approximant="IMRPhenomTPHM", ratios=(1 / 6, 0.25), spin=0.55
            ),
        }
        tables.features(self.run(makers, 50))

    def noise(self) -> None:
        makers = {
            "Noise in H1 and L1": partial(cases.quiet, PAIR),
            "Noise in H1 alone": partial(cases.quiet, ("H1",)),
        }
        tables.detections(self.run(makers, 300))

    def glitches(self) -> None:
        makers = {
            "A glitch in H1 or L1": partial(cases.glitch, PAIR),
            "Unrelated glitches in both, at one time": partial(cases.glitch, PAIR, everywhere=True),
            "70 M☉, with SNR 11 in one and 4 in the other": _lopsided,
        }
        tables.detections(self.run(makers, 50))

    def sky(self) -> None:
        binaries = self.run({"70 M☉": _binary(70, detectors=TRIPLE)}, 120)
        makers = {
            "Two independent polarizations": _wave(cases.noise_burst, detectors=TRIPLE),
            "Sine-Gaussian": _wave(cases.sine_gaussian, detectors=TRIPLE),
        }
        tables.sky(binaries | self.run(makers, 40))
        levels = np.array([one.sky_level for one in binaries["70 M☉"]])
        figures.sky_coverage(levels, self.options.output / "sky-pp.png")


def _binary(mass: float, snr: float = 20, detectors: tuple[str, ...] = PAIR, **options) -> Maker:
    return _wave(partial(cases.binary, mass, **options), snr, detectors)


def _wave(source: Callable, snr: float = 20, detectors: tuple[str, ...] = PAIR) -> Maker:
    return partial(_draw, source, snr, detectors)


def _draw(source: Callable, snr: float, detectors: tuple, rng: np.random.Generator) -> Case:
    return cases.wave(source(rng), snr, detectors, rng)


def _lopsided(rng: np.random.Generator) -> Case:
    return cases.wave(cases.binary(70, rng), np.hypot(11, 4), PAIR, rng, lopsided=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="validation", description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--method", default="auto", choices=["auto", "burst", "chirp"])
    parser.add_argument("--count", type=int, help="cases in each group")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--simulation", type=Path, action="append", default=[], help="one more group for `unseen`"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--output", type=Path, default=Path("out/validation"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(options.jobs) as pool:
        for suite in options.suites:
            getattr(Campaign(options, pool), suite)()


if __name__ == "__main__":
    main()
