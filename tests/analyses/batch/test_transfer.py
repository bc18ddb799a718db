"""HTCondor's jobs, each run in an empty folder that holds only its declared inputs."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from paths import ROOT, SAMPLES

TIME = 1126259462.42


def description(path):
    return dict(re.findall(r"^(\S+) = (.*)$", path.read_text(), re.MULTILINE))


def run_on_worker(folder, task, scratch):
    """As a worker would. Its copy of each link is the file itself."""
    job = {k: v.replace("$(task)", str(task)) for k, v in description(folder / "job.sub").items()}
    scratch.mkdir()
    for name in job["transfer_input_files"].split(", "):
        (shutil.copytree if (folder / name).is_dir() else shutil.copy)(
            folder / name, scratch / name
        )
    hidden = folder.parents[2].rename(scratch.with_suffix(".hidden"))
    try:
        command = [job["executable"], *job["arguments"].strip('"').split()]
        done = subprocess.run(command, cwd=scratch, env={}, capture_output=True, text=True)
    finally:
        hidden.rename(folder.parents[2])
    shutil.copy(scratch / job["transfer_output_files"], folder)
    return done.stdout + done.stderr


@pytest.fixture
def python(tmp_path):
    """What a site installs for its workers."""
    path = tmp_path / "python"
    path.write_text(f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" "$@"\n')
    path.chmod(0o755)
    return path


def test_a_task_needs_only_its_declared_inputs(run, catalogue, python, tmp_path, monkeypatch):
    home = shutil.copytree(SAMPLES, tmp_path / "a user's home, é")
    (home / "L1.lcf").write_text(
        f"L L1 1126259448 28 file://localhost{home}/L1-simulated.gwf\n"
        f"L L1 1126000000 28 {home}/V1-simulated.gwf\n"
    )
    (home / "events.csv").write_text(
        "name,time,files,band,event,psd\n"
        f"pair,{TIME},H1-simulated.hdf5 L1:L1.lcf,35 300\n"
        "named,,,,GW150914,H1:aligo-psd.txt#2\n"
        f"lost,{TIME},nowhere.hdf5\n"
    )
    found = TIME, [f"H1:{home}/H1-simulated.gwf"], []
    monkeypatch.setattr("bbhtool.io.gwosc.fetch_event", lambda *_, **__: found)
    output = home / "out"
    arguments = ["batch", home / "events.csv", *catalogue.options, "-o", output]
    site = "--engine", "htcondor", "--worker-python", python, "--dry-run"
    folder = Path(run(*arguments, *site).report["job"]["folder"])
    assert not list(folder.rglob("V1-*"))  # the cache's distant frames stay at home

    assert "pair: done" in run_on_worker(folder, 0, tmp_path / "first")
    retried = run_on_worker(folder, 0, tmp_path / "second")
    assert "lost: " in retried and "pair" not in retried
    assert description(folder / "gather.sub")["universe"] == "local"
    assert subprocess.run(["/bin/sh", "job.sh", "gather"], cwd=folder, env={}).returncode == 1

    numbers, local = catalogue.numbers(output), catalogue.numbers(catalogue.output)
    assert numbers["pair"]["snr"] == pytest.approx(local["pair"]["snr"], rel=1e-9)
    assert numbers["named"]["detected"]
    assert numbers["lost"]["error"].startswith(f"{home}/nowhere.hdf5: no such file")
    inputs = json.loads((output / "pair/report.json").read_text())["inputs"]
    assert all(Path(each["path"]).is_relative_to(home) for each in inputs)
    assert run(*arguments, "--dry-run").report["skipped"] == 2
    (home / "L1-simulated.gwf").touch()
    assert run(*arguments, "--dry-run").report["skipped"] == 1


def test_htcondors_bindings_read_a_container_job(run, catalogue, tmp_path, monkeypatch):
    monkeypatch.setenv("CONDOR_CONFIG", "ONLY_ENV")
    htcondor = pytest.importorskip("htcondor2", reason="HTCondor's wheel is for Linux only")
    image = "osdf:///igwn/images/bbhtool.sif"
    site = "--engine", "htcondor", "--container", image, "--dry-run", "-o", tmp_path
    folder = Path(run("batch", catalogue.manifest, *site).report["job"]["folder"])
    job = htcondor.Submit((folder / "job.sub").read_text())
    job["task"] = "0"
    assert (job["universe"], job["container_image"]) == ("container", image)
    assert job.expand("transfer_input_files") == "worker.sh, task-0, task-0.zip"
    assert job["should_transfer_files"] == "YES"
    assert int(job["request_disk"].removesuffix("MB")) > 500
    assert "exec python3 -m " in (folder / "worker.sh").read_text()
    assert "FINAL gather gather.sub" in (folder / "batch.dag").read_text()
