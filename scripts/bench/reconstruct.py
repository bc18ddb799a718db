"""`reconstruct` by projection, beside a gwpy script that reads, whitens and band-passes the file.

Uses GW150914 where BBHTOOL_TEST_DATA names the real data, and the simulated sample otherwise.
"""

import os
import sys
import tempfile
from pathlib import Path

from measure import bbhtool, compare, print_table

BY_HAND = """
import sys
from gwpy.timeseries import TimeSeries
TimeSeries.read(sys.argv[1], format=sys.argv[2]).whiten(4, 2).bandpass(35, 300)
"""
OPTIONS = "--time 1126259462.42 --method projection --window -0.12 0.03 --band 35 300"


def main() -> None:
    if data := os.environ.get("BBHTOOL_TEST_DATA"):
        path, kind = Path(data, "strain/GW150914/H-H1_LOSC_4_V2-1126259446-32.hdf5"), "hdf5.gwosc"
    else:
        path, kind = Path(__file__).parents[2] / "data-samples/H1-simulated.hdf5", "hdf5"
    with tempfile.TemporaryDirectory() as folder:
        command = bbhtool("reconstruct", path, *OPTIONS.split(), "-o", folder)
        commands = {
            "gwpy: read, whiten, band-pass": [sys.executable, "-c", BY_HAND, path, kind],
            "`reconstruct --no-plots`": [*command, "--no-plots"],
            "`reconstruct`": command,
        }
        runs = dict(zip(commands, compare(list(commands.values())), strict=True))
    baseline = next(iter(runs.values())).seconds
    print_table(
        [path.name, "Seconds", "Times gwpy's", "MB"],
        [[name, run.seconds, run.seconds / baseline, run.megabytes] for name, run in runs.items()],
    )


if __name__ == "__main__":
    main()
