"""`network` beside a gwpy script, and its growth with detectors, SNR and the signal's length.

Uses GW150914 where BBHTOOL_TEST_DATA names the real data, and the simulated samples otherwise.
"""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from measure import bbhtool, compare, measure, print_table
from threadpoolctl import threadpool_limits

from bbhtool.analyses.strain import load_event
from bbhtool.detectors.geometry import Network
from bbhtool.inference.posterior import reconstruct
from bbhtool.injection.binary import Binary
from bbhtool.models.reconstruction import Hints
from bbhtool.settings.shared import StrainSettings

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
GROWTH = [  # detectors, SNR and mass
    *[(2, snr, 70) for snr in (10, 20, 50, 100)],
    *[(count, 20, 70) for count in (3, 5)],
    *[(2, 20, mass) for mass in (200, 30, 16, 10)],
]


def analysis_seconds(files: list[Path]) -> tuple[float, float]:
    """From whitened data to draws and map on one core, and the sky's part of that."""
    segment = load_event(StrainSettings(files, TIME), None).segment
    network = Network.at(segment.detectors, TIME)

    def analyse() -> None:
        reconstruct(segment, network, "auto", Hints(), np.random.default_rng(0))

    with threadpool_limits(1):
        seconds = min(timeit.repeat(analyse, number=1, repeat=5))
        with cProfile.Profile() as profile:
            analyse()
    calls = pstats.Stats(profile)
    in_sky = sum(
        cumulative
        for (file, *_), (*_, callers) in calls.stats.items()
        for (caller, *_), (*_, cumulative) in callers.items()
        if Path(file).parent.name == "sky" != Path(caller).parent.name
    )
    return seconds, seconds * in_sky / calls.total_tt


def command(files: list[Path], folder: Path) -> list[str]:
    return bbhtool("network", *files, "--time", TIME, "--no-plots", "-o", folder / "results")


def against_gwpy(folder: Path) -> None:
    if data := os.environ.get("BBHTOOL_TEST_DATA"):
        name, kind = "GW150914", "hdf5.gwosc"
        files = sorted(Path(data, "strain", name).glob("*.hdf5"))
    else:
        name, kind = "Simulated samples", "hdf5"
        files = sorted((Path(__file__).parents[2] / "data-samples").glob("[HL]1-simulated.hdf5"))
    script = [sys.executable, "-c", BY_HAND, folder, kind, *files]
    by_hand, whole = compare([script, command(files, folder)])
    alone, _ = analysis_seconds(files)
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
    for count, snr, mass in GROWTH:
        names, made = DETECTORS[:count], folder / f"{count}-{snr}-{mass}"
        options = ["--mass", mass, "--snr", snr, "--time", TIME, "--ra", 1.0, "--dec", -0.6]
        options += [word for name in names for word in ("--detector", name)]
        subprocess.run(bbhtool("inject", *options, "--no-plots", "--quiet", "-o", made), check=True)
        files = [made / f"{name}.hdf5" for name in names]
        whole = measure(command(files, folder))
        signal = [count, snr, mass, Binary(mass).time_left(20.0)]
        rows.append([*signal, whole.seconds, *analysis_seconds(files), whole.megabytes])
    header = [
        "Detectors",
        "SNR",
        "M☉",
        "Length (s)",
        "Command (s)",
        "Analysis (s)",
        "Sky (s)",
        "MB",
    ]
    print_table(header, rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        against_gwpy(Path(folder))
        growth(Path(folder))


if __name__ == "__main__":
    main()
