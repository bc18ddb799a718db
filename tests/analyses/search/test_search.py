"""`search` from files to its report, on each engine. The truth is what was injected."""

import csv
import json
import shutil
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from paths import SAMPLES
from stand_ins import killed_before

import bbhtool
from bbhtool.analyses.batch.scheduler import JOB_SCRIPT, WORKER_SCRIPT
from bbhtool.data.named import named_curve
from bbhtool.detectors.geometry import Direction
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.io.strain import write_strain
from bbhtool.series import Strain

START, RATE, MERGER = 1_300_000_000, 1024, 1_300_000_020.3
CURVES = dict.fromkeys(("H1", "L1"), named_curve("aligo"))
QUICK = ("--follow-up", 0, "--no-plots")


def piece(strain, first, seconds):
    values = strain.values[first * RATE : (first + seconds) * RATE]
    return replace(strain, start=START + first, values=values)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """Files of 20 s, in three blocks, of which H1 has one alone. The merger spans a join."""
    folder = tmp_path_factory.mktemp("search") / "a b"
    folder.mkdir()
    data = simulate_noise(CURVES, START, 160, RATE, np.random.default_rng(4))
    data = inject(data, Binary(60), MERGER, CURVES, direction=Direction(2.0, 0.7), snr=16).data
    lines = []
    for name, firsts in (("H1", (0, 20, 40, 140)), ("L1", (0, 20, 140))):
        for first in firsts:
            path = folder / f"{name[0]}-{name}_TEST-{START + first}-20.hdf5"
            write_strain(path, [piece(data[name], first, 20)], "hdf5")
            lines.append(f"{name[0]} {name}_TEST {START + first} 20 {path.name}\n")
    (folder / "both.lcf").write_text("".join(lines))
    return folder / "both.lcf"


@pytest.fixture(scope="module")
def local(run, cache):
    output = cache.parent / "local"
    return output, run("search", cache, "--jobs", 1, "-o", output).report


def numbers(report):
    keys = ("time", "snr", "statistic", "far", "far_is_limit")
    return [[one[key] for key in keys] for one in report["candidates"]], report["background_time"]


def test_the_merger_comes_first_and_is_analysed(local):
    output, report = local
    first = report["candidates"][0]
    assert first["time"] == pytest.approx(MERGER, abs=0.04)
    assert first["snr"] == pytest.approx(16, abs=2.5)
    assert first["far_is_limit"]
    assert first["far"] == pytest.approx(1 / report["background_time"])
    segments = np.subtract(report["segments"], START)
    assert segments == pytest.approx(np.array([[0, 40], [140, 160]]), abs=0.04)
    assert report["livetime"] == pytest.approx(np.diff(segments).sum())
    assert report["livetimes"] == pytest.approx({"H1 L1": 60, "H1": 20}, abs=0.2)
    analysed = json.loads((output / first["follow_up"]["folder"] / "report.json").read_text())
    assert (analysed["command"], analysed["detected"]) == ("network", True)
    assert f"{first['follow_up']['folder']}/index.html" in (output / "index.html").read_text()


def test_batch_takes_the_candidates_as_a_manifest(run, local, tmp_path):
    output, report = local
    with (output / "candidates.csv").open() as file:
        times = [float(line["time"]) for line in csv.DictReader(file)]
    assert times == pytest.approx([one["time"] for one in report["candidates"]], abs=1e-3)
    planned = run("batch", output / "candidates.csv", "--dry-run", "-o", tmp_path).report
    assert planned["pending"] == len(times)


def test_a_killed_search_finishes_on_the_next_run(run, cache, local, tmp_path):
    arguments = [str(word) for word in ("search", cache, "--jobs", 1, *QUICK, "-o", tmp_path)]
    assert killed_before(f"rows/{START + 40}.0.json", arguments) == -signal.SIGKILL
    assert not (tmp_path / "report.json").exists()
    report = run(*arguments).report
    assert report["blocks"]["skipped"] == 1
    assert numbers(report) == numbers(local[1])


def test_htcondors_workers_give_the_same_candidates(run, cache, local, tmp_path):
    engine = ("--engine", "htcondor", "--transfer", "--dry-run")
    report = run("search", cache, *engine, *QUICK, "-o", tmp_path).report
    assert (report["candidates"], report["blocks"]["pending"]) == ([], 3)
    for script, task in ((WORKER_SCRIPT, "0"), (JOB_SCRIPT, "gather")):
        subprocess.run(["sh", script, task], cwd=report["job"]["folder"], check=True)
    assert numbers(json.loads((tmp_path / "report.json").read_text())) == numbers(local[1])


def test_slurm_gives_the_same_candidates(run, cache, local, tmp_path):
    ping = ["scontrol", "ping"]
    if not shutil.which("scontrol") or subprocess.run(ping, capture_output=True).returncode:
        pytest.skip("needs a running Slurm: see .ci/with-slurm")
    engine = ("--engine", "slurm", "--rows-per-task", 1, "--memory", 900, "--wait")
    assert numbers(run("search", cache, *engine, *QUICK, "-o", tmp_path).report) == numbers(
        local[1]
    )


def test_a_damaged_file_costs_only_its_block(run, cache, tmp_path):
    shutil.copytree(cache.parent, tmp_path / "data", ignore=shutil.ignore_patterns("local"))
    (tmp_path / "data" / f"L-L1_TEST-{START + 140}-20.hdf5").write_bytes(b"\x89HDF\r\n\x1a\n")
    report = run("search", tmp_path / "data/both.lcf", "--jobs", 1, "--json", status=1).report
    assert ["L1_TEST" in failure["error"] for failure in report["failures"]] == [True]
    assert report["livetime"] == pytest.approx(40, abs=0.1)
    assert report["candidates"][0]["time"] == pytest.approx(MERGER, abs=0.04)


def noise(name, first, seconds):
    curves, rng = {name: CURVES[name]}, np.random.default_rng(ord(name[0]))
    return simulate_noise(curves, START + first, seconds, RATE, rng)[name]


@pytest.mark.parametrize(
    ("strain", "options", "cause"),
    [
        ([noise("H1", 0, 16)], {}, "H1 alone"),
        ([noise("H1", 0, 16), noise("L1", 16, 16)], {}, "no time in common"),
        ([noise("H1", 0, 16), noise("L1", 0, 16)], {"start": START + 50}, "leave none"),
        ([noise("H1", 0, 16), noise("L1", 0, 3)], {}, "Too little data"),
        ([Strain("H1", START, RATE, np.ones(9))], {"band": (600, 900)}, "20 to 500 Hz"),
        ([SAMPLES / "H1-simulated.hdf5"], {"engine": "slurm"}, "-o DIR"),
    ],
)
def test_what_cannot_be_searched_is_refused(strain, options, cause):
    with pytest.raises(bbhtool.InputError, match=cause):
        bbhtool.search(strain, **options)


def test_a_merger_among_scattered_light(real_data):
    # GW191109_010717, at the time that 4-OGC gives.
    files = sorted((real_data / "strain/o3").glob("GW191109*"))
    first = bbhtool.search(files).report["candidates"][0]
    assert first["time"] == pytest.approx(1257296855.215, abs=0.05)
    assert first["far_is_limit"]
