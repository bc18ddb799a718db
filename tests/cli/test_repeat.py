"""Real commands: repeating a run from its report, and being stopped while they write."""

import json
import signal
import subprocess
import sys

import pytest
from paths import SAMPLES

H1, L1 = (SAMPLES / f"{name}-simulated.hdf5" for name in ("H1", "L1"))
AT = ["--time", "2015-09-14T09:50:45.42"]
PROJECTION = ["reconstruct", H1, *AT, "--method", "projection", "--mass", 70]


@pytest.mark.parametrize(
    "arguments",
    [
        [*PROJECTION, "--psd", SAMPLES / "aligo-psd.txt", "--format", "txt"],
        ["reconstruct", H1, *AT, "--method", "burst", "--seed", 3],
        ["network", H1, L1, *AT, "--method", "gaussian", "--mass", 70, "--ra", 1.95, "--dec", -1],
        ["visibility", "--mass", 30, "--mass", 70, "--distance", 440, "--model", "fh98"],
        ["visibility", H1, *AT, "--mass", 70],
        ["info", "--snr", 10, "--bins", 30, "--delta", 0.001],
        ["info", H1, *AT],
        ["inject", "--duration", 16, "--rate", 2048, "--glitch", "blip", "--seed", 4],
        ["inject", H1, *AT, "--signal", "sine-gaussian", "--snr", 9],
        ["inspect", H1],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_report_repeats_its_run_exactly(run, tmp_path, arguments):
    first = run(*arguments, "--no-plots", "-o", tmp_path / "first").report
    config = ["--config", tmp_path / "first" / "report.json"]
    assert run(arguments[0], *config, "--no-plots", "-o", tmp_path / "again").report == first


# Each runs before the command. The first two strike as the second file is moved into place.
SIGNAL_IN_SWAP = """
def strike(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("index.html"):
        os.kill(os.getpid(), {})
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(strike)
"""
FULL_DISK = "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"


@pytest.mark.parametrize(
    ("fault", "status", "keeps_old"),
    [
        (SIGNAL_IN_SWAP.format(signal.SIGKILL), -signal.SIGKILL, False),
        (SIGNAL_IN_SWAP.format(signal.SIGINT), 130, False),
        (FULL_DISK, 2, True),
    ],
    ids=["kill", "ctrl-c", "full disk"],
)
def test_a_run_stopped_while_writing_leaves_the_old_results_or_no_report(
    run, tmp_path, fault, status, keeps_old
):
    arguments = [*map(str, PROJECTION), "--no-plots", "-o", str(tmp_path)]
    run(*arguments)
    old = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    script = f"import os, resource, signal, sys\n{fault}\nfrom bbhtool.cli import main\nmain()"
    stopped = subprocess.run(
        [sys.executable, "-B", "-c", script, *arguments, "--seed", "1"],
        capture_output=True,
        text=True,
    )
    assert stopped.returncode == status, stopped.stderr
    assert "Traceback" not in stopped.stderr
    if keeps_old:
        assert "Free some space" in stopped.stderr
        assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == old
    else:
        assert (tmp_path / "waveforms.hdf5").read_bytes() != old["waveforms.hdf5"]
        assert not (tmp_path / "report.json").exists()
    run(*arguments)
    assert json.loads((tmp_path / "report.json").read_text())["settings"]["seed"] == 0
    assert {path.name for path in tmp_path.iterdir()} == set(old)
