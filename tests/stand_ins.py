"""A cheap analysis for testing the bookkeeping. Workers import it, so it is not in a test file."""

import json
import os
import resource
import signal
from pathlib import Path

from bbhtool.errors import InputError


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
