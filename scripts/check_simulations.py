"""Measure `match`, `match --ringdown` and a prior from `survey` on simulated data.

    python scripts/check_simulations.py [--count 20] [--seed 0]

Prints the tables in docs/simulators.md. The noise is Gaussian, with the `aligo` curve.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from model_runs import model_strain, save_run

from bbhtool import reconstruct
from bbhtool.cli import execute
from bbhtool.data.conditioning import condition
from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.series import NoiseCurve, Strain
from bbhtool.simulations.filtering import default_window, mass_range
from bbhtool.simulations.kerr import mode_frequency
from bbhtool.simulations.matching import Filter
from bbhtool.simulations.ringdown import fit_ringdown
from bbhtool.simulations.waveform import Waveform
from bbhtool.units import SOLAR_MASS

sys.path.append(str(Path(__file__).resolve().parent / "bench"))
from measure import print_table

TIME = 1e9 + 24
TEACHERS = [(1.0, 0.0), (1.5, 0.5), (2.0, -0.4), (3.0, 0.2), (4.0, -0.1)]


def noise_in(
    names: list[str], rng: np.random.Generator
) -> tuple[dict[str, Strain], dict[str, NoiseCurve]]:
    curves = dict.fromkeys(names, named_curve("aligo"))
    return simulate_noise(curves, start=1e9, duration=32, rate=2048, rng=rng), curves


def learn(folder: Path) -> str:
    runs = [
        save_run(folder / f"run{n}.txt", *model_strain(*binary, 3000, 0.5))
        for n, binary in enumerate(TEACHERS)
    ]
    execute(["survey", *map(str, runs), "--prior", str(folder / "prior.h5")])
    return str(folder / "prior.h5")


def prior_in_noise(count: int, rng: np.random.Generator, prior: str) -> list[list[str]]:
    alarms = 0
    for _ in range(count):
        noise = list(noise_in(["H1"], rng)[0].values())
        found = reconstruct(noise, TIME, method="gaussian", prior=prior, draws=20)
        alarms += found.report["detected"]
    return [["`detected` in noise alone with `--prior`", f"{alarms} of {count}", "under 1%"]]


def prior_against_projection(count: int, rng: np.random.Generator, prior: str) -> None:
    """Precessing binaries with higher modes, which the prior's five runs lack."""
    rows = []
    for snr in (10, 20):
        overlaps = []
        for _ in range(count):
            mass, spins = rng.uniform(50, 150), rng.uniform(-0.35, 0.35, (2, 3))
            binary = Binary(
                mass,
                rng.uniform(1, 3),
                *map(tuple, spins),
                inclination=np.arccos(rng.uniform(0, 1)),
            )
            noise, curves = noise_in(["H1"], rng)
            made = inject(noise, binary, TIME + rng.uniform(-0.01, 0.01), curves, snr=snr)
            methods = (
                {"method": "gaussian", "prior": prior},
                {"method": "projection", "mass": mass},
            )
            overlaps.append(
                [
                    reconstruct(
                        [made.data["H1"]],
                        TIME,
                        truth=[made.signal["H1"]],
                        **method,
                    ).report["truth_overlap"]
                    for method in methods
                ]
            )
        learned, projected = np.transpose(overlaps)
        wins = f"{np.sum(learned > projected)} of {count}"
        rows.append([snr, np.median(learned), np.median(projected), wins])
    print_table(["SNR", "Prior from `survey`", "`projection`", "Prior better"], rows)


def filter_trials(count: int, rng: np.random.Generator) -> list[list[str]]:
    """The template is the true waveform, at 70 solar masses and a network SNR of 25."""
    times, strain = model_strain(1.2, 0.0, 6000, 0.5)
    wave = Waveform(times, strain.conj())
    covered = disagreed = alarms = 0
    for _ in range(count):
        noise, curves = noise_in(["H1", "L1"], rng)
        made = inject(noise, Binary(70, 1.2, approximant="IMRPhenomT"), TIME, curves, snr=25)
        signal, quiet = (
            Filter.of(wave, condition(data, TIME).segment, [0, 0.01], default_window(None))
            for data in (made.data, noise)
        )
        fit, _ = signal.search((50, 100))
        covered += abs(fit.mass - 70) < 1.645 * signal.mass_error(fit)
        disagreed += (signal.halves(fit).p_value or 1) < 0.1
        alarms += quiet.search(mass_range(quiet.segment))[0].significant
    return [
        ["True mass within 1.645 `mass_error`", f"{covered} of {count}", "90%"],
        ["Before and after the merger: p below 0.1", f"{disagreed} of {count}", "10%"],
        ["`significant` in noise alone", f"{alarms} of {count}", "under 1%"],
    ]


def ringdown_trials(count: int, rng: np.random.Generator) -> list[list[str]]:
    """One damped sinusoid of SNR near 10, with mass and spin drawn from the prior."""
    covered = 0
    for _ in range(count):
        noise, _ = noise_in(["H1"], rng)
        mass, spin, amplitude = rng.uniform(50, 110), rng.uniform(0, 0.99), 1e-21
        angular = mode_frequency(spin) / (mass * SOLAR_MASS)
        times = np.arange(len(noise["H1"].values)) / 2048 - 24
        ringing = (rng.normal(size=2) @ [1, 1j]) * np.exp(
            1j * angular.real * times - angular.imag * abs(times)
        )
        noise["H1"].values[:] += amplitude * ringing.real
        found = fit_ringdown(condition(noise, TIME).segment, [0.0], [amplitude], (50, 110))
        cell = np.argmin(abs(found.spins - spin)), np.argmin(abs(found.masses - mass))
        covered += found.probability[cell] >= found.level(0.9)
    return [["True remnant in the ringdown's 90% region", f"{covered} of {count}", "90%"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=20, help="cases at each SNR; others get 5x")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as folder:
        prior = learn(Path(folder))
        prior_against_projection(options.count, rng, prior)
        rows = prior_in_noise(5 * options.count, rng, prior)
    rows += filter_trials(5 * options.count, rng) + ringdown_trials(5 * options.count, rng)
    print_table(["Check", "Found", "Expected"], rows)


if __name__ == "__main__":
    main()
