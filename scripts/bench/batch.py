"""Throughput, scaling and memory of `batch`, on binaries injected into H1 and L1.

Other arguments go to `bbhtool batch`:  python scripts/bench/batch.py --rows 20 --method burst
"""

import argparse
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measure import Usage, bbhtool, measure, print_table

from bbhtool.cli import execute

TIME = 1400000000
CAMPAIGN = 10**5  # events


def inject_events(folder: Path, count: int) -> list[str]:
    """Manifest lines for 30 to 140 solar masses at SNR 10 to 25, from all over the sky."""
    rng = np.random.default_rng(0)
    lines = []
    for index in range(count):
        options = {
            "--time": TIME,
            "--mass": math.exp(rng.uniform(math.log(30), math.log(140))),
            "--snr": rng.uniform(10, 25),
            "--ra": rng.uniform(0, 2 * math.pi),
            "--dec": math.asin(rng.uniform(-1, 1)),
            "--seed": index,
            "--output": folder / f"e{index}",
        }
        execute(["inject", "--no-plots", *(f"{key}={value}" for key, value in options.items())])
        lines.append(f"e{index},{TIME},e{index}/H1.hdf5 e{index}/L1.hdf5")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200)
    arguments, extra = parser.parse_known_args()
    count, few = arguments.rows, max(arguments.rows // 10, 2)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        lines = inject_events(folder, count)

        def batch(name: str, rows: list[str], jobs: int, plots: bool = False) -> Usage:
            manifest = folder / f"{name}.csv"
            manifest.write_text("\n".join(["name,time,files", *rows]))
            options = ["--jobs", jobs, *extra, *["--no-plots"] * (not plots)]
            return measure(bbhtool("batch", manifest, "-o", folder / name, *options), repeats=1)

        def disk_per_row(name: str, rows: int) -> float:
            return sum(path.stat().st_size for path in (folder / name).glob("e*/*")) / rows / 1e6

        small = batch("small", lines[:few], 2)
        drawn = batch("drawn", lines[:few], 2, plots=True)
        pooled = batch("pooled", lines, 2)
        with ThreadPoolExecutor() as threads:
            halves = list(threads.map(batch, ["even", "odd"], [lines[::2], lines[1::2]], [1, 1]))
        apart = Usage(max(one.seconds for one in halves), max(one.megabytes for one in halves))
        again = batch("pooled", lines, 2)
        lean, full = disk_per_row("pooled", count), disk_per_row("drawn", few)

    runs = [
        ("`--jobs 2 --no-plots`", few, small),
        ("`--jobs 2 --no-plots`", count, pooled),
        ("Two `--jobs 1` batches at once, half each", count, apart),
        ("`--jobs 2` with figures", few, drawn),
        ("A second run, all skipped", count, again),
    ]
    print_table(
        ["Batch", "Rows", "Seconds", "Largest process (MB)"],
        [[name, rows, usage.seconds, usage.megabytes] for name, rows, usage in runs],
    )
    core_seconds = 2 * pooled.seconds / count
    with_figures = core_seconds + 2 * (drawn.seconds - small.seconds) / few
    print_table(
        ["Figure", "Without figures", "With figures"],
        [
            ["Speed of `--jobs 2` over two batches", f"{apart.seconds / pooled.seconds:.0%}", ""],
            ["Events per core-hour", 3600 / core_seconds, 3600 / with_figures],
            [
                "Core-hours for 10^5 events",
                *(CAMPAIGN * seconds / 3600 for seconds in (core_seconds, with_figures)),
            ],
            ["Disk for 10^5 events (GB)", CAMPAIGN * lean / 1e3, CAMPAIGN * full / 1e3],
        ],
    )


if __name__ == "__main__":
    main()
