"""`match --samples`, on the simulated merger and bilby's samples of it."""

import csv
import json
import shutil

import numpy as np
import pytest
from paths import ROOT, SAMPLES

import bbhtool
from bbhtool.analyses.match import model as model_analysis

STRAIN = [SAMPLES / f"{name}-simulated.hdf5" for name in ("H1", "L1")]
TIME = 1126259462.42
EVENT = ("match", *STRAIN, "--time", TIME)


def edited(path, **changes):
    """The first few samples. A change is a function of the column's value, or None to drop it."""
    with (SAMPLES / "posterior.csv").open() as file:
        rows = list(csv.DictReader(file))[:8]
    for row in rows:
        for name, change in changes.items():
            value = row.pop(name)
            if change:
                row[name] = change(float(value))
    with path.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_the_right_model_passes_on_any_number_of_cores(run, tmp_path):
    samples = edited(tmp_path / "samples.csv", phase=None)
    ran = run(*EVENT, "--samples", samples, "--trials", 2, "--jobs", 2, "-o", tmp_path / "out")
    model = ran.report["model"]
    assert (model["approximant"], model["trials"], model["maximised"]) == (
        "IMRPhenomD",
        2,
        ["phase"],
    )
    assert any("has no phase" in line for line in ran.report["warnings"])
    # data-samples/README.md gives an SNR of 22.9 in these two detectors.
    assert model["snr"] == pytest.approx(22.9, abs=2)
    assert model["overlap"] > 0.93 and model["residual_snr_90"] < 8
    assert "No verdict" in ran.stdout
    assert len(list(tmp_path.glob("out/model*.png"))) == 4
    assert bbhtool.match(STRAIN, TIME, samples=samples, trials=2, jobs=1).report["model"] == model


def test_a_batch_tests_each_rows_samples_and_a_wrong_model_fails(run, tmp_path):
    edited(tmp_path / "heavy.csv", chirp_mass=lambda mass: 2.5 * mass)
    shutil.copy(ROOT / "tests/io/posteriors/files/pesummary.h5", tmp_path)
    files = " ".join(shutil.copy(path, tmp_path).rsplit("/")[-1] for path in STRAIN)
    (tmp_path / "events.csv").write_text(
        f"name,time,files,samples\nheavy,{TIME},{files},heavy.csv\nplain,{TIME},{files},\n"
        f"label,{TIME},{files},pesummary.h5#C02\n"
    )
    options = ("--method", "bandpass", "--detector", "H1", "--jobs", 1)
    output = tmp_path / "out"
    run("batch", tmp_path / "events.csv", *options, "--trials", 1, "-o", output, status=1)
    heavy, plain, label = json.loads((output / "summary.json").read_text())
    assert heavy["overlap"] < 0.5 and heavy["residual_snr_90"] > 20
    assert (heavy["overlap_p"], heavy["residual_p"]) == (0.5, 0.5)  # the least, with one trial
    assert (plain["status"], plain["overlap_p"]) == ("done", None)
    assert "no analysis C02" in label["error"]
    assert (output / "model_pp.png").exists() and (output / "heavy/model.png").exists()


def test_a_shifted_convention_is_pointed_out(tmp_path):
    samples = edited(tmp_path / "late.csv", geocent_time=lambda time: time + 0.004)
    report = bbhtool.match(STRAIN, TIME, samples=samples, trials=1, jobs=1).report
    (warning,) = (line for line in report["warnings"] if "--maximise time" in line)
    assert np.isclose(float(warning.split("moved by ")[1].split()[0]), -4, atol=0.5)


def test_the_data_holds_the_inspiral_from_the_noise_curves_band(run, tmp_path, monkeypatch):
    # These samples take some 30 s from 5 Hz to merger, at leading order, and under 1 s from 20 Hz.
    class Examined(Exception):
        pass

    def examine(samples, surroundings, *_):
        raise Examined(surroundings)

    monkeypatch.setattr(model_analysis, "examine", examine)
    options = ["--detector", "H1", "--psd", "et", "--time", TIME, "--duration", 80, "--rate", 512]
    run("inject", *options, "--no-plots", "-o", tmp_path)
    with pytest.raises(Examined) as raised:
        bbhtool.match(
            tmp_path / "H1.hdf5", TIME, samples=SAMPLES / "posterior.csv", psd="et", trials=1
        )
    (surroundings,) = raised.value.args
    assert surroundings.band[0] == pytest.approx(5, abs=0.1) and surroundings.grid.start < -25


def test_refusals(run, tmp_path, monkeypatch):
    monkeypatch.delenv("LAL_DATA_PATH", raising=False)
    given = ("--samples", SAMPLES / "posterior.csv")
    other = edited(tmp_path / "other.csv", geocent_time=lambda time: time + 5)
    for options, cause in [
        (("--samples", other), "of another event"),
        ((*given, "--approximant", "SEOBNRv9"), "SEOBNRv9 is unknown"),
        ((*given, "--approximant", "NRSur7dq4"), "needs data files that are missing"),
        (("--ringdown", "--trials", 5), "no use without --samples"),
    ]:
        assert cause in run(*EVENT, *options, status=2).stderr
