"""What glitches and hard signals cost, from the processor time of each case of the scorecard.

The scorecard adds signals and glitches to real noise. It is looked for beside BBHTOOL_TEST_DATA.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import ONE_THREAD, print_table

CLEAN = "binaries"
SUITES = (CLEAN, "glitches", "hard", "bursts", "timing", "noise", "sky")


def seconds_of(scorecard: Path, suite: str) -> list[float]:
    """Run a suite, which prints its own table, and exits with 1 where it misses a target."""
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "cases.jsonl")
        command = [sys.executable, scorecard, suite, "--save", saved]
        subprocess.run(command, env=os.environ | ONE_THREAD, stdout=sys.stderr)
        return [json.loads(line)["seconds"] for line in saved.read_text().splitlines()]


def main() -> None:
    data = os.environ.get("BBHTOOL_TEST_DATA")
    if not data or not (scorecard := Path(data).resolve().with_name("scorecard")).is_dir():
        print("Skipped: there is no scorecard beside BBHTOOL_TEST_DATA.\n")
        return
    seconds = {suite: seconds_of(scorecard, suite) for suite in SUITES}
    clean = np.median(seconds[CLEAN])
    print_table(
        ["Suite", "Cases", "Median (s)", "Over a clean one", "Slowest (s)", "Over a clean one"],
        [
            [suite, len(own), np.median(own), np.median(own) / clean, max(own), max(own) / clean]
            for suite, own in seconds.items()
        ],
    )


if __name__ == "__main__":
    main()
