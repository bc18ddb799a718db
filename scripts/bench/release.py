"""A clean event in a warm process, beside the first release, which is taken from git.

Uses GW150914 where BBHTOOL_TEST_DATA names the real data, and the simulated samples otherwise.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import ONE_THREAD, print_table

RELEASE, ROOT = "0e86a8c", Path(__file__).resolve().parents[2]
WARM = """
import os, sys, time
import bbhtool
seconds = []
for _ in range(5):
    start = time.perf_counter()
    bbhtool.network(sys.argv[1:], 1126259462.42).save("results", plots=False)
    seconds.append(time.perf_counter() - start)
print(min(seconds[1:]), sum(file.stat().st_size for file in os.scandir("results")) / 1e6)
"""


def warm(tree: Path, files: list[Path]) -> list[float]:
    """Seconds to read, analyse and save, and the megabytes written."""
    variables = os.environ | ONE_THREAD | {"PYTHONPATH": str(tree)}
    with tempfile.TemporaryDirectory() as folder:
        said = subprocess.check_output(
            [sys.executable, "-c", WARM, *files], cwd=folder, env=variables
        )
    return [float(word) for word in said.split()]


def main() -> None:
    if data := os.environ.get("BBHTOOL_TEST_DATA"):
        files = sorted(Path(data).resolve().glob("strain/GW150914/*.hdf5"))
    else:
        files = sorted(ROOT.glob("data-samples/[HL]1-simulated.hdf5"))
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "bbhtool"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        runs = {RELEASE: warm(Path(old), files), "This tree": warm(ROOT, files)}
    print_table(
        ["Version", "Seconds", "Over the release", "Written (MB)"],
        [[name, time, time / runs[RELEASE][0], size] for name, (time, size) in runs.items()],
    )


if __name__ == "__main__":
    main()
