"""Stand-ins for testing the bookkeeping. Workers import them, so they are not in a test file."""

import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

from bbhtool.errors import InputError

KILLED = """
import os, runpy, signal, sys
name = sys.argv.pop(1)
def strike(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(name):
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(strike)
runpy.run_module("bbhtool", run_name="__main__")
"""


def killed_before(name, arguments):
    """The exit status of a command that is killed just as it would put the file `name` in place."""
    return subprocess.run([sys.executable, "-c", KILLED, name, *map(str, arguments)]).returncode


def analyse(row, folder):
    """Behaves as its input file says, and otherwise reports the file's number as the SNR."""
    (source,) = map(Path, row.sources)
    if not source.exists():
        raise InputError(f"{source}: no such file.")
    content = source.read_text()
    if content == "segfault":
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.kill(os.getpid(), signal.SIGSEGV)
    # Like a cache file, the input may name the file that holds the data.
    read = Path(content) if content.startswith("/") else source
    report = {
        "snr": float(read.read_text()),
        "detectors": {"H1": {}},
        "warnings": [],
        "inputs": [{"path": str(read)}],
    }
    folder.mkdir(exist_ok=True)
    (folder / "report.json").write_text(json.dumps(report))
    return report
