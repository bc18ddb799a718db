"""Real analyses on each engine. The expected numbers are those of single runs."""

import csv
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from stand_ins import killed_before

LONE = "it's <b>é"


def slurm_is_up():
    ping = ["scontrol", "ping"]
    return shutil.which("scontrol") and b"UP" in subprocess.run(ping, capture_output=True).stdout


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def test_rows_give_the_numbers_of_single_runs(run, catalogue, tmp_path):
    data = catalogue.manifest.parent
    pair = [data / "H1-simulated.hdf5", data / "L1-simulated.hdf5"]
    singles = {
        "pair": ["network", *pair, "--band", 35, 300],
        LONE: ["reconstruct", data / "L1-simulated.gwf"],
    }
    for name, command in singles.items():
        single = run(*command, "--time", 1126259462.42, *catalogue.options, "-o", tmp_path).report
        row, line = report_in(catalogue.output / name), catalogue.numbers(catalogue.output)[name]
        assert row["command"] == line["command"] == command[0]
        assert row["settings"] == single["settings"]
        assert row["snr"] == line["snr"] == pytest.approx(single["snr"], rel=1e-9)
        assert row["fidelity"] == pytest.approx(single["fidelity"], rel=1e-9)


def test_the_summaries_and_the_page_cover_every_row(catalogue):
    with (catalogue.output / "summary.csv").open(encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    assert [(line["name"], line["status"], line["detectors"]) for line in lines] == [
        ("pair", "done", "H1 L1"),
        (LONE, "done", "L1"),
        ("lost", "failed", ""),
    ]
    assert "nowhere.hdf5: no such file" in lines[2]["error"]
    assert float(lines[0]["snr"]) == catalogue.numbers(catalogue.output)["pair"]["snr"]
    page = (catalogue.output / "index.html").read_text()
    assert "2 of 3 rows done, 1 failed." in page
    assert 'href="./pair/index.html"' in page
    assert "<b>é" not in page


def test_only_options_of_the_analysis_make_a_row_run_again(run, catalogue, tmp_path):
    def pending(*options):
        arguments = [catalogue.manifest, *options, "--dry-run", "-o", output]
        return run("batch", *arguments).report["pending"]

    output, config = catalogue.output, tmp_path / "site.toml"
    saved = {name: (output / name).read_bytes() for name in report_in(output)["outputs"]}
    try:
        config.write_text('method = "projection"\n[batch]\nmass = 70.0\nmemory = "8G"\njobs = 5\n')
        assert pending("--config", config, "--no-plots") == 1
        assert pending(*catalogue.options, "--band", 35, 300) == 2  # `pair` has that band
        assert pending(*catalogue.options, "--seed", 1) == 3
        config.write_text("[detectors.X1]\nlatitude = 0.1\n")
        assert pending(*catalogue.options, "--config", config) == 3
    finally:
        for name, content in saved.items():
            (output / name).write_bytes(content)


def test_a_batch_killed_half_way_finishes_on_the_next_run(run, catalogue, tmp_path):
    arguments = ["batch", catalogue.manifest, *catalogue.options, "--jobs", "1", "-o", tmp_path]
    assert killed_before(f"rows/{LONE}.json", arguments) == -signal.SIGKILL
    assert not (tmp_path / "report.json").exists()

    written = (tmp_path / "pair" / "report.json").stat().st_mtime_ns
    assert run(*arguments, status=1).report["skipped"] == 1
    assert (tmp_path / "pair" / "report.json").stat().st_mtime_ns == written
    assert catalogue.numbers(tmp_path) == catalogue.numbers(catalogue.output)


def test_slurm_gives_the_numbers_of_a_local_run(run, catalogue):
    if not slurm_is_up():
        pytest.skip("no Slurm answers here; `.ci/with-slurm make test` starts one")
    output = catalogue.manifest.with_name("slurm")
    arguments = ["batch", catalogue.manifest, *catalogue.options, "-o", output]
    on_slurm = [*arguments, "--engine", "slurm", "--rows-per-task", 1, "--walltime", "10m"]

    refused = run(*on_slurm, "--partition", "no-such-partition", status=2)
    assert "invalid partition" in refused.stderr.lower()

    # Three tasks would not fit the array limit of 2 that .ci/with-slurm sets.
    # The jobs are held, so that they are still queued however slowly this test runs.
    job = run(*on_slurm, "--directive=--hold").report["job"]
    assert run(*on_slurm).report["job"] == job  # nothing is submitted twice
    assert f"Slurm job {job['id']} is still writing" in run(*arguments, status=2).stderr
    array = Path(job["folder"], "array.id").read_text()
    subprocess.run(["scontrol", "release", f"{array},{job['id']}"], check=True)

    squeue = ["squeue", "--noheader", "--name=bbhtool-gather", "--format=%i"]
    while job["id"] in subprocess.check_output(squeue, text=True).split():
        time.sleep(0.3)
    assert report_in(output)["job"] == job
    assert catalogue.numbers(output) == catalogue.numbers(catalogue.output)
    assert "pair: done" in Path(job["folder"], "task-0.log").read_text()

    again = run(*on_slurm, "--wait", status=1).report
    assert (again["skipped"], again["failed"], again["pending"]) == (2, 1, 0)


def test_jobs_run_as_htcondor_would_start_them(run, catalogue):
    """With no environment, in the job folder. Task 1 is lost, as if it had been evicted."""
    output = catalogue.manifest.with_name("htcondor")
    options = [*catalogue.options, "--engine", "htcondor", "--rows-per-task", 2, "--dry-run"]
    folder = run("batch", catalogue.manifest, *options, "-o", output).report["job"]["folder"]
    # Equal numbers need the same BLAS kernels, which a machine may choose by these.
    blas = {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS_")}
    for task in ("0", "gather"):
        assert subprocess.run(["/bin/sh", "job.sh", task], cwd=folder, env=blas).returncode == 1

    numbers, local = catalogue.numbers(output), catalogue.numbers(catalogue.output)
    assert (numbers["pair"], numbers["lost"]) == (local["pair"], local["lost"])
    assert numbers[LONE]["status"] == "failed"
    assert "task-1.*log" in numbers[LONE]["error"]
    # The page offers this command to repeat the run.
    repeat = ["--config", output / "report.json", "--no-plots", "--dry-run", "-o", output]
    assert run("batch", *repeat).report["skipped"] == 1
