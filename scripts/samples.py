"""Remake data-samples/: a simulated binary like GW150914 in simulated noise."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from bbhtool.cli import execute
from bbhtool.data.named import SOURCES, named_curve

FOLDER = Path(__file__).resolve().parent.parent / "data-samples"
DETECTORS = ("H1", "L1", "V1")
OPTIONS = """
    --detector H1 --detector L1 --detector V1 --psd aligo --psd V1:advirgo
    --gps-start 1126259448 --time 1126259462.42 --duration 28 --rate 2048
    --mass 70 --mass-ratio 1.2 --inclination 2.6 --low-frequency 15
    --ra 1.95 --dec -1.0 --psi 0.8 --snr 25 --seed 0 --format hdf5 --format gwf
"""


def main() -> None:
    (FOLDER / "truth").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        outcome = execute(["inject", *OPTIONS.split(), "--no-plots", "-o", scratch])
        for name in DETECTORS:
            for form in ("hdf5", "gwf"):
                shutil.copyfile(
                    Path(scratch, f"{name}.{form}"), FOLDER / f"{name}-simulated.{form}"
                )
        shutil.copyfile(Path(scratch, "truth.hdf5"), FOLDER / "truth" / "signal.hdf5")

    frequencies = np.geomspace(10, 1024, 400)
    np.savetxt(
        FOLDER / "aligo-psd.txt",
        np.column_stack([frequencies, named_curve("aligo").at(frequencies)]),
        fmt="%.6e",
        header=f"The simulated noise of H1 and L1: {SOURCES['aligo']}\nfrequency psd",
    )
    print("\n".join(outcome.summary[:2]))


if __name__ == "__main__":
    main()
