"""What a search says that it searched. The truth is the gaps, flags and chirp that were put in."""

import csv

import h5py
import numpy as np
import pytest

import bbhtool
from bbhtool.analyses.search.flags import Flags
from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.io.strain.quality import Stretch

START, RATE = 1_300_000_000, 1024
CURVES = dict.fromkeys(("H1", "L1", "V1"), named_curve("aligo"))
QUICK = ("--jobs", 1, "--follow-up", 0, "--no-plots")


def noise(seconds):
    return simulate_noise(CURVES, START, seconds, RATE, np.random.default_rng(5))


def write_gwosc(path, strain, quality=(), injections=()):
    """Masks are given as (first second, last second, value), and are clear elsewhere."""
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = strain.detector
        file["strain/Strain"] = strain.values
        file["strain/Strain"].attrs.update(Xstart=START, Xspacing=1 / RATE)
        masks = {"simple/DQmask": (127, quality), "injections/Injmask": (31, injections)}
        for name, (clear, spans) in masks.items():
            mask = np.full(round(strain.duration), clear)
            for first, last, value in spans:
                mask[first:last] = value
            file[f"quality/{name}"] = mask
            file[f"quality/{name}"].attrs.update(Xstart=START, Xspacing=1.0)
    return path


def test_a_flagged_chirp_is_found_while_the_other_detector_fails_category_1(run, tmp_path):
    data = noise(24)
    data |= inject({"H1": data["H1"]}, Binary(40), START + 18.5, CURVES, snr=18).data
    files = [
        write_gwosc(tmp_path / "H1", data["H1"], injections=[(17, 20, 0b11110)]),
        write_gwosc(tmp_path / "L1", data["L1"], quality=[(12, 24, 0b1)]),
    ]
    ran = run("search", *files, *QUICK, "-o", tmp_path / "out")
    (single,) = ran.report["single_detector"]
    assert single["time"] - START == pytest.approx(18.5, abs=0.03)
    assert single["flags"] == [{"detector": "H1", "flag": "hardware injection CBC_HW_INJ"}]
    assert "FLAGGED: H1 hardware injection" in ran.stdout
    with (tmp_path / "out/candidates.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["name"] == single["name"])
    assert (row["detector"], row["notes"]) == ("H1", "H1 hardware injection CBC_HW_INJ")
    assert not any(one["flags"] for one in ran.report["candidates"])
    assert ran.report["livetimes"] == pytest.approx({"H1 L1": 12, "H1": 12}, abs=0.1)
    assert "12 s of H1 alone" in ran.stdout
    (warning,) = (line for line in ran.report["warnings"] if line.startswith("L1"))
    assert f"CBC_CAT1 at GPS {START + 12}.000 to {START + 24}.000. That data is left out" in warning


def test_a_long_gap_inside_a_file_is_one_warning_and_no_failure(run, tmp_path):
    with h5py.File(tmp_path / "all.hdf", "w") as file:
        for name, strain in noise(20).items():
            starts = [START + 500] if name == "V1" else [START, START + 1000]
            for start, values in zip(starts, strain.values.reshape(2, -1), strict=False):
                file[f"{name}/{start}"] = values
                file[f"{name}/{start}"].attrs.update(start_time=start, delta_t=1 / RATE)
    ran = run("search", tmp_path / "all.hdf", *QUICK, "-o", tmp_path / "out")
    assert ran.report["livetimes"] == pytest.approx({"H1 L1": 20, "V1": 10}, abs=0.2)
    assert ran.stdout.splitlines()[0].endswith("s of H1, L1.")
    assert ran.report["warnings"] == [
        "V1 has no good data while another detector has, so it is in no candidate.",
        f"H1, L1: a gap at GPS {START + 10}.000 to {START + 1000}.000. That data is left out.",
    ]


def test_the_parts_of_a_flag_that_blocks_saw_are_joined():
    flags = Flags(unread=[(200, 300)])
    first = [Stretch(90, 100, "zeros"), Stretch(80, 100, "CAT2", "doubtful")]
    flags.add({"H1": first}, {"H1": (0, 108)})
    flags.add({"H1": [Stretch(100, 110, "zeros")]}, {"H1": (92, 200)})
    flags.add({}, {"H1": (300, 400)})
    assert flags.warnings() == [
        "H1: zeros at GPS 90.000 to 110.000. That data is left out.",
        "H1: CAT2 at GPS 80.000 to 90.000. That data is used, but may hold a glitch.",
    ]
    assert flags.covering(85, ["H1"]) == [{"detector": "H1", "flag": "CAT2"}]
    assert flags.covering(85, ["L1"]) == flags.covering(70, ["H1"]) == []


def test_strain_in_memory_resumes_until_its_samples_change(tmp_path):
    strain = list(noise(10).values())[:2]

    def search():
        return bbhtool.search(strain, output=tmp_path, follow_up=0, plots=False).report

    first, again = search(), search()
    assert (first["blocks"]["skipped"], again["blocks"]["skipped"]) == (0, 1)
    assert (again["candidates"], again["livetime"]) == (first["candidates"], first["livetime"])
    strain[0].values[-RATE:] = np.nan
    changed = search()
    assert changed["blocks"]["skipped"] == 0
    assert changed["livetime"] == pytest.approx(first["livetime"] - 1, abs=0.01)
