"""`search` through two detectors at 2048 Hz, with a glitch a minute in each, on one core.

Needs 0.7 GB of temporary disk. The target is 50 times real time, in under 1 GB at any length.
"""

import resource
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import bbhtool, measure, print_table

from bbhtool.arrays import smooth_step
from bbhtool.data.named import named_curve
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.injection.sources import Blip
from bbhtool.io.strain import write_strain
from bbhtool.series import Array, Strain

RATE, FILE, START = 2048, 1000, 1_400_000_000


def noise(name: str, rng: np.random.Generator) -> Array:
    """One file's strain, whose end runs smoothly into its start, so that it can be repeated."""
    curves = {name: named_curve("aligo")}
    values = simulate_noise(curves, START, FILE + 4, RATE, rng)[name].values
    rise = smooth_step(np.arange(4 * RATE) / (4 * RATE)) * np.pi / 2
    values[: 4 * RATE] = values[: 4 * RATE] * np.sin(rise) + values[FILE * RATE :] * np.cos(rise)
    for second in rng.integers(FILE - 4, size=FILE // 60):
        part = Strain(name, 0, RATE, values[second * RATE : (second + 4) * RATE])
        glitch, snr = Blip(rng.uniform(40, 250)), 6 / rng.uniform(0.02, 1)
        part.values[:] = inject({name: part}, glitch, 2.0, curves, snr=snr).data[name].values
    return values[: FILE * RATE]


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(lengths: list[int]) -> None:
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("H1", "L1"):
            strain = Strain(name, START, RATE, noise(name, rng))
            for start in range(START, START + max(lengths), FILE):
                path = Path(folder, f"{name}-{start}.hdf5")
                write_strain(path, [replace(strain, start=start)], "hdf5")
        for seconds in lengths:
            options = ["--end", START + seconds, "--jobs", 1, "--follow-up", 0]
            command = bbhtool("search", f"{folder}/*.hdf5", *options, "-o", f"{folder}/{seconds}")
            before = processor_seconds()
            usage = measure(command, repeats=1)
            spent = processor_seconds() - before
            rows.append([seconds, usage.seconds, spent, seconds / spent, usage.megabytes])
    print_table(["Data (s)", "Time (s)", "Processor (s)", "Times real time", "Memory (MB)"], rows)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [2000, 20_000])
