"""`network` beside a gwpy script, its growth with detectors and SNR, and the cost of the sky map.

Uses GW150914 where BBHTOOL_TEST_DATA names the real data, and the simulated samples otherwise.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from measure import bbhtool, measure, print_table
from threadpoolctl import threadpool_limits

from bbhtool.analyses.data import load_segment
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.reconstruction import adaptive
from bbhtool.reconstruction.result import Hints

BY_HAND = """
import sys
from gwpy.timeseries import TimeSeries
folder, kind, *paths = sys.argv[1:]
for index, path in enumerate(paths):
    series = TimeSeries.read(path, format=kind).whiten(4, 2).bandpass(35, 300)
    series.write(f"{folder}/{index}.hdf5", path="whitened", overwrite=True)
"""
TIME = 1126259462.42
DETECTORS = ("H1", "L1", "V1", "K1", "I1")
SOURCE = Direction(1.0, -0.6)


def analysis_seconds(files: list[Path], direction: Direction | None = None) -> float:
    """From whitened data to draws and map, on one core: the median of three runs."""
    segment = load_segment(list(map(str, files)), TIME).segment
    network, hints = Network.at(segment.detectors, TIME), Hints(direction=direction)

    def analyse() -> None:
        adaptive.reconstruct(segment, network, "auto", hints, np.random.default_rng(0))

    with threadpool_limits(1):
        return float(np.median(timeit.repeat(analyse, number=1, repeat=3)))


def command(files: list[Path], folder: Path) -> list[str]:
    return bbhtool("network", *files, "--time", TIME, "--no-plots", "-o", folder / "results")


def against_gwpy(folder: Path) -> None:
    if data := os.environ.get("BBHTOOL_TEST_DATA"):
        name, kind = "GW150914", "hdf5.gwosc"
        files = sorted(Path(data, "strain", name).glob("*.hdf5"))
    else:
        name, kind = "Simulated samples", "hdf5"
        files = sorted((Path(__file__).parents[2] / "data-samples").glob("[HL]1-simulated.hdf5"))
    by_hand = measure([sys.executable, "-c", BY_HAND, folder, kind, *files])
    whole, alone = measure(command(files, folder)), analysis_seconds(files)
    print_table(
        [name, "Seconds", "Times gwpy's", "MB"],
        [
            ["gwpy: read, whiten, band-pass, save", by_hand.seconds, 1.0, by_hand.megabytes],
            [
                "`network --no-plots`",
                whole.seconds,
                whole.seconds / by_hand.seconds,
                whole.megabytes,
            ],
            ["its analysis alone", alone, "", ""],
        ],
    )


def growth(folder: Path) -> None:
    rows = []
    for count, snr in [(2, 10), (2, 20), (2, 50), (2, 100), (3, 20), (4, 20), (5, 20)]:
        names, made = DETECTORS[:count], folder / f"{count}-{snr}"
        options = [
            "--mass",
            70,
            "--snr",
            snr,
            "--time",
            TIME,
            "--ra",
            SOURCE.ra,
            "--dec",
            SOURCE.dec,
        ]
        options += [word for name in names for word in ("--detector", name)]
        subprocess.run(bbhtool("inject", *options, "--no-plots", "--quiet", "-o", made), check=True)
        files = [made / f"{name}.hdf5" for name in names]
        whole, alone = measure(command(files, folder), repeats=1), analysis_seconds(files)
        sky = alone - analysis_seconds(files, SOURCE)
        rows.append([count, snr, whole.seconds, alone, round(sky, 2), whole.megabytes])
    print_table(
        ["Detectors", "SNR", "Command (s)", "Analysis (s)", "Of which the sky (s)", "MB"], rows
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        against_gwpy(Path(folder))
        growth(Path(folder))


if __name__ == "__main__":
    main()
