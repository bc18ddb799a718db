"""What the figures add to a run (at most 3 s), and how fast the light commands answer."""

import sys
import tempfile
from pathlib import Path

from measure import bbhtool, compare, measure, print_table

SAMPLES = Path(__file__).resolve().parents[2] / "data-samples"


def main() -> None:
    strain = sorted(SAMPLES.glob("*-simulated.hdf5"))
    at = ["--time", 1126259462.42]
    cases = {
        "reconstruct": ["reconstruct", strain[0], *at],
        "network, 2 detectors": ["network", *strain[:2], *at],
        "network, 3 detectors": ["network", *strain, *at],
        "visibility forecast": ["visibility", "--mass", 70, "--distance", 440],
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in cases.items():
            command = bbhtool(*arguments, "-o", folder)
            bare, full = compare([[*command, "--no-plots"], command])
            count = len(list(Path(folder).glob("*.png")))
            size = Path(folder, "index.html").stat().st_size / 1e6
            rows.append([name, count, bare.seconds, full.seconds - bare.seconds, size])
    print_table(["Command", "Figures", "Without (s)", "Added by figures (s)", "Page (MB)"], rows)

    starts = {
        "`import bbhtool`": [sys.executable, "-c", "import bbhtool"],
        "`bbhtool --help`": bbhtool("--help"),
        "`bbhtool network --help`": bbhtool("network", "--help"),
    }
    print_table(
        ["Start", "Time (s)"], [[key, measure(argv).seconds] for key, argv in starts.items()]
    )


if __name__ == "__main__":
    main()
