"""Time whole commands and print Markdown tables, for the benchmarks in this folder."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

# On Linux a child's peak memory starts at its parent's, so a bare interpreter is the parent.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Usage:
    """Wall-clock time, and the peak resident memory of the largest process (10^6 bytes)."""

    seconds: float
    megabytes: float


def bbhtool(*arguments: object) -> list[str]:
    """The command line that runs this environment's bbhtool."""
    return [sys.executable, "-m", "bbhtool", *map(str, arguments)]


def measure(argv: Sequence[object], repeats: int = 3) -> Usage:
    """Run a command with one BLAS thread: the least time and the largest memory of the runs."""
    return compare([argv], repeats)[0]


def compare(commands: Sequence[Sequence[object]], repeats: int = 5) -> list[Usage]:
    """The same for commands that take turns, so that a busy spell slows them all alike."""
    rounds = [[_run_once(list(map(str, argv))) for argv in commands] for _ in range(repeats)]
    return [
        Usage(min(run.seconds for run in runs), max(run.megabytes for run in runs))
        for runs in zip(*rounds, strict=True)
    ]


def _run_once(argv: list[str]) -> Usage:
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *argv],
        env=os.environ | ONE_THREAD,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(argv)} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, peak * _BYTES_PER_UNIT / 1e6)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table. Floats get three significant figures, or all their whole digits."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
