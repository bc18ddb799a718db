"""Programs written against the first release keep working, and its files keep opening.

Everything expected is in tests/released/, which scripts/record_release.py made with that release.
"""

import hashlib
import inspect
import json
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import h5py
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from paths import ROOT, SAMPLES

import bbhtool
from bbhtool.cli import group

RELEASED = ROOT / "tests" / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
REPORTS = sorted(path.name for path in RELEASED.glob("report-*.json"))
H1, TIME = "data-samples/H1-simulated.hdf5", 1126259462.42
# Their keys are data, which a better analysis may change: the priors weighed, or libraries used.
OPEN_TABLES = ("ln_bayes", "prior_weights", "versions", "reasons")


@pytest.fixture
def released(tmp_path, monkeypatch):
    """The release's files as if it had written them here, beside the samples."""
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*"):
        if path.is_file() and path.suffix not in (".h5", ".hdf5"):
            text = path.read_text().replace("@ROOT@", str(tmp_path))
            path.write_text(text.replace("@PYTHON@", sys.executable))
    shutil.copytree(SAMPLES, tmp_path / "data-samples")
    monkeypatch.chdir(tmp_path)


def read(path):
    return json.loads(Path(path).read_text())


def keys_of(value, path=""):
    """Every key at every depth, as `.sky.ra`."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    if not isinstance(value, dict) or path.rpartition(".")[2] in OPEN_TABLES:
        return set()
    return {
        key for k, item in value.items() for key in {f"{path}.{k}", *keys_of(item, f"{path}.{k}")}
    }


def datasets(path):
    """The names of each dataset's attributes."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {
            name: set(file[name].attrs) for name in names if isinstance(file[name], h5py.Dataset)
        }


@pytest.mark.parametrize("name", INTERFACE["flags"])
def test_every_flag_takes_what_it_took(name):
    params = {flag: one for one in group.get_command(None, name).params for flag in one.opts}
    for flag, took in INTERFACE["flags"][name].items():
        assert (0 if params[flag].is_flag else params[flag].nargs) == took.count("VALUE"), flag
        assert params[flag].multiple or "..." not in took, flag


def test_every_choice_is_accepted():
    for place, choices in INTERFACE["choices"].items():
        name, flag = place.split()
        option = group.get_command(None, name).options[flag.removeprefix("--").replace("-", "_")]
        for choice in choices.split():
            assert option.parse(choice) in (choice, (choice,))


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_every_argument_is_in_its_place(name):
    was, now = INTERFACE["functions"][name], inspect.signature(getattr(bbhtool, name)).parameters
    positional = was["positional"].split()
    assert list(now)[: len(positional)] == positional
    assert all(now[each].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD for each in positional)
    assert set(was["keywords"].split()) - {"files"} <= set(now)


def test_the_classes_and_the_ways_of_calling():
    assert set(INTERFACE["names"]) <= set(bbhtool.__all__)
    assert issubclass(bbhtool.InputError, ValueError)
    names = [field.name for field in fields(bbhtool.GaussianPrior)]
    assert names[:4] == ["start", "rate", "mean", "covariance"]
    # None stands for a default, numbers may be text, and `files` is the strain.
    result = bbhtool.info(None, None, files=[str(ROOT / H1)], time=str(TIME), params=None)
    assert result.report["total_bits"] > 0
    assert (result.waveforms, result.figure_names) == ({}, [])
    assert callable(result.figure) and callable(result.save)


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_is_valid_and_repeats_with_all_its_keys(released, run, validator, name):
    old = read(name)
    validator.validate(old)
    ran = run(old["command"], "--config", name, "--no-plots", "-o", "again")
    assert keys_of(old) <= keys_of(ran.report)
    assert set(old["outputs"]) <= set(ran.report["outputs"])
    assert "are not those" not in ran.stderr  # the inputs' checksums are made as they were
    assert ran.report.get("snr", 0) == pytest.approx(old.get("snr", 0), rel=0.1)
    if name == "report-linear.json":
        now = datasets("again/waveforms.hdf5")
        assert all(names <= now[path] for path, names in datasets("waveforms.hdf5").items())


def test_info_reads_a_report(released, run):
    report = run("info", "report-network.json", "--json").report
    assert report["snr"] == read("report-network.json")["snr"]


def test_the_waveforms_open_in_gwpy_and_serve_as_a_truth(released):
    for path, attributes in datasets("waveforms.hdf5").items():
        if attributes:
            kind = FrequencySeries if path.endswith("psd") else TimeSeries
            assert kind.read("waveforms.hdf5", path=path).value.any()
    report = bbhtool.reconstruct(H1, TIME, truth="waveforms.hdf5").report
    assert report["truth_overlap"] > 0.8  # two estimates of one loud signal


def test_the_prior_finds_the_samples_signal(released):
    truth = "data-samples/truth/signal.hdf5"
    assert (
        bbhtool.reconstruct(H1, TIME, prior="prior.h5", truth=truth).report["truth_overlap"] > 0.9
    )


def test_a_batch_resumes_and_repeats(released, run, monkeypatch):
    # A record vouches for paths and modification times, so it is made out for this copy, by the
    # release's rule.
    (row,) = read("batch/_batch/slurm-1/plan.json")["rows"]
    path = Path("batch/_batch/rows/one.json")
    record, described = read(path), json.dumps(["0.1.0", row["options"]], sort_keys=True)
    record["fingerprint"] = hashlib.sha256(described.encode()).hexdigest()
    for name in record["stamps"]:
        record["stamps"][name] = [Path(name).stat().st_size, Path(name).stat().st_mtime_ns]
    path.write_text(json.dumps(record))
    monkeypatch.setattr("bbhtool.analyses.batch.rows._version", lambda: "0.1.0")
    old, (line,) = read("batch/report.json"), read("batch/summary.json")
    report = run("batch", "--config", "batch/report.json", "--no-plots", "-o", "batch").report
    assert (report["done"], report["skipped"]) == (1, 1)
    assert keys_of(old) <= keys_of(report)
    assert line.items() <= read("batch/summary.json")[0].items()


def test_a_queued_job_still_runs(released, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    (old,) = read("batch/summary.json")
    for task in ("0", "gather"):
        subprocess.run(["sh", "job.sh", task], cwd="batch/_batch/slurm-1", check=True)
    (new,) = read("batch/summary.json")
    assert (new["status"], new["snr"]) == ("done", pytest.approx(old["snr"], rel=0.1))
    assert read("batch/report.json")["job"]["engine"] == "slurm"
