"""One series given as two detectors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.io.strain import read_strain, write_strain

CURVES = dict.fromkeys(["H1", "L1"], named_curve("aligo"))
COPIES = {
    "same": lambda one: one,
    "scaled and negated": lambda one: replace(one, values=-0.7 * one.values),
    "delayed": lambda one: replace(one, start=one.start + 0.0071),
    "single precision": lambda one: replace(one, values=one.values.astype("f4")),
    "downsampled": lambda one: replace(
        one, rate=1024, values=signal.resample_poly(one.values, 1, 2)
    ),
    "with a signal": lambda one: inject({"H1": one}, Binary(60), 1e9 + 8, CURVES, snr=50).data[
        "H1"
    ],
}


@pytest.fixture(scope="module")
def noise():
    return simulate_noise(CURVES, 1e9, 16, 2048, np.random.default_rng(3))


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_a_copy_is_warned_of(noise, copy):
    strains = [noise["H1"], noise["L1"], replace(copy(noise["H1"]), detector="V1")]
    (warning,) = read_strain(strains, None).warnings
    assert warning.startswith("H1 and V1 hold the same noise")


def test_a_shared_line_or_loud_wave_is_no_copy(noise):
    line = 1e-18 * np.sin(2 * np.pi * 60 * np.arange(16 * 2048) / 2048)
    wave = inject({"H1": noise["H1"]}, Binary(20), 1e9 + 12, CURVES, snr=3000).signal["H1"].values
    strains = [replace(one, values=one.values + line + wave) for one in noise.values()]
    assert read_strain(strains, None).warnings == []


@pytest.mark.parametrize("command", ["visibility", "inject"])
def test_the_warning_reaches_the_report(run, noise, tmp_path, command):
    write_strain(tmp_path / "both.hdf5", [noise["H1"], replace(noise["H1"], detector="L1")], "hdf5")
    ran = run(
        command, tmp_path / "both.hdf5", "--time", 1e9 + 8, "--no-plots", "-o", tmp_path / "out"
    )
    assert "hold the same noise" in ran.report["warnings"][0]
