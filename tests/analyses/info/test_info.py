import json

import numpy as np
import pytest
from paths import ROOT

SAMPLES = sorted(ROOT.glob("data-samples/?1-*.hdf5"))


def test_the_report_holds_the_papers_example(run):
    options = "--params", 10, "--delta", 0.001, "--grid-mismatch", 0.001
    report = run("info", "--snr", 10, "--bins", 30, *options, "--json").report
    expected = {
        "total_bits": 31.73,
        "total_bits_exact": 31.59,
        "source_bits": 5 * np.log2(11),
        "test_bits": 31.73 - 5 * np.log2(11),
        "bits_lost": 0.0436,
        "grid_bits_lost": 0.0436,
        "rate_loss": 0.003,
    }
    assert {key: report[key] for key in expected} == pytest.approx(expected, rel=0.002)
    assert report["warnings"] == []


def test_it_says_when_a_formula_is_out_of_range(run):
    faint = run("info", "--snr", 2, "--bins", 300, "--json").report
    assert "9.4" in faint["warnings"][0]
    assert not faint["approximation_holds"]
    assert faint["total_bits_exact"] > 0
    crowded = run("info", "--snr", 10, "--bins", 8, "--params", 15, "--json").report
    assert "9.12" in crowded["warnings"][0]
    assert crowded["source_bits"] == crowded["total_bits"]


def test_strain_and_its_report_give_the_same_bits(run, tmp_path):
    """The samples hold SNR 25, a little of it before the default window."""
    event = *SAMPLES, "--time", 1126259462.42
    direct = run("info", *event, "--json").report
    assert direct["snr"] == pytest.approx(24, abs=3)
    run("visibility", *event, "--no-plots", "-o", tmp_path)
    for earlier in (tmp_path, tmp_path / "report.json"):
        assert run("info", earlier, "--json").report["total_bits"] == direct["total_bits"]


def test_a_reconstruction_that_found_nothing_is_flagged(run, tmp_path):
    path = tmp_path / "report.json"
    path.write_text(json.dumps({"snr": 0, "bins": 80, "detected": False}))
    ran = run("info", path, "--json")
    assert (ran.report["total_bits"], ran.report["max_delta"]) == (0, None)
    assert "detected nothing" in ran.stderr


@pytest.mark.parametrize(
    "text", ["{", "[]", '{"snr": 5}', '{"snr": NaN, "bins": 3}', '{"snr": "5", "bins": 3}']
)
def test_a_report_without_the_numbers_is_refused(run, tmp_path, text):
    (tmp_path / "report.json").write_text(text)
    assert "report.json" in run("info", tmp_path / "report.json", status=2).stderr


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--snr 10 --bins 0", "--bins"),
        ("--snr -1 --bins 3", "--snr"),
        ("--snr 1e200 --bins 3", "--snr"),
        ("--snr 10", "--bins"),
        ("--snr 10 --bins 3 --params 1e-300", "--params"),
        ("--snr 10 --bins 3 --grid-mismatch 2", "--grid-mismatch"),
        ("--snr 10 --bins 3 --mass 70", "--mass"),
        ("H1.hdf5 --snr 10", "--snr"),
    ],
)
def test_bad_input_names_its_option(run, options, named):
    assert named in run("info", *options.split(), status=2).stderr
