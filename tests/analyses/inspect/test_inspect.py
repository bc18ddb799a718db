import numpy as np
import pytest
import strain_files as make
from strain_files import RATE, START

from bbhtool.io.strain import describe

VALUES = make.noise()


def test_strain_with_gaps_and_flags(run, tmp_path, monkeypatch):
    monkeypatch.setattr(describe, "_BLOCK", 1000)  # so that a gap spans blocks
    values, injections = VALUES.copy(), np.full(16, 31)
    values[RATE : 5 * RATE], injections[9] = np.nan, 30
    path = make.gwosc(tmp_path / "a", values, detector="L1", injections=injections)
    (file,) = run("inspect", path, "--json").report["contents"]
    (channel,) = file["channels"]
    assert (file["kind"], file["format"], file["detectors"]) == ("strain", "GWOSC HDF5", ["L1"])
    assert (channel["start"], channel["end"], channel["rate"]) == (START, START + 16, RATE)
    assert [(gap["start"], gap["end"]) for gap in channel["gaps"]] == [(START + 1, START + 5)]
    assert [(flag["start"], flag["end"]) for flag in channel["flags"]] == [(START + 9, START + 10)]
    printed = run("inspect", path).stdout
    assert "16 s at 512 Hz" in printed and "from 1126259447 to 1126259451" in printed


def test_what_a_file_lacks_is_said_with_the_way_out(run, tmp_path):
    printed = run("inspect", make.hdf5(tmp_path / "a", {"x": VALUES}, dx=1 / RATE)).stdout
    assert "--gps-start" in printed and "H1:" in printed


def test_each_kind_is_told_apart(run, tmp_path):
    times = np.arange(1.0, 400)
    np.savetxt(tmp_path / "curve", np.c_[times, 1e-23 * times])
    np.savetxt(tmp_path / "wave", np.c_[times, np.cos(times / 9), np.sin(times / 9)])
    (tmp_path / "cache").write_text(f"H X {START} 4 a.gwf\nH X {START + 6} 4 b.gwf\n")
    paths = [
        *(tmp_path / name for name in ("curve", "wave", "cache")),
        make.columns(tmp_path / "gps", VALUES),
        make.columns(tmp_path / "relative", VALUES, start=0),
        make.gwf(tmp_path / "a.gwf", {"H1:X": VALUES}, frames=[0, 1, 3]),
        make.hdf5(tmp_path / "other", {"masses": np.ones((3, 4))}),
    ]
    files = run("inspect", *paths, "-o", tmp_path / "out").report["contents"]
    kinds = ["noise curve", "simulation", "cache", "strain", "strain", "strain", "other"]
    assert [file["kind"] for file in files] == kinds
    assert files[0]["curves"][0]["quantity"] == "asd"
    assert files[2]["missing"] == [str(tmp_path / "b.gwf")]
    assert files[2]["gaps"][0]["start"] == START + 4
    assert files[5]["channels"][0]["gaps"][0]["start"] == START + 2
    assert files[6]["datasets"] == {"masses": [3, 4]}


def test_a_bad_file_or_none(run, tmp_path):
    assert "no such file" in run("inspect", tmp_path / "gone", status=2).stderr
    assert "No file" in run("inspect", status=2).stderr


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        ("strain/*.gwf", "strain"),
        ("noise-curves/*", "noise curve"),
        ("simulations/etk", "simulation"),
        ("simulations/G*", "simulation"),
        ("simulations/ncsa/*", "simulation"),
    ],
)
def test_real_files(run, real_data, pattern, kind):
    files = run("inspect", *real_data.glob(pattern), "--json").report["contents"]
    assert {file["kind"] for file in files} == {kind}
