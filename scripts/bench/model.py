"""Time and memory of `match --samples`, with 100 trials on two detectors and two cores."""

import tempfile
from pathlib import Path

from measure import bbhtool, measure, print_table

SAMPLES = Path(__file__).resolve().parents[2] / "data-samples"


def main() -> None:
    strain = sorted(SAMPLES.glob("[HL]1-simulated.hdf5"))
    options = ["--samples", SAMPLES / "posterior.csv", "--trials", 100, "--jobs", 2]
    with tempfile.TemporaryDirectory() as folder:
        command = bbhtool("match", *strain, "--time", 1126259462.42, *options, "-o", folder)
        usage = measure(command, repeats=1)
    print_table(
        ["Command", "Time (s)", "Memory (MB)", "Target"],
        [["`match --samples`, 100 trials, `--jobs 2`", usage.seconds, usage.megabytes, "300 s"]],
    )


if __name__ == "__main__":
    main()
