"""One injection, saved in many ways, gives one SNR from `reconstruct`."""

import numpy as np
import pytest
import strain_files as make
from scipy.signal import resample_poly
from strain_files import START

from bbhtool.data.named import named_curve
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.injection.sources import SineGaussian

RATE, TIME = 2048, START + 16.25


@pytest.fixture(scope="module")
def values():
    curves = {"H1": named_curve("aligo")}
    noise = simulate_noise(
        curves, start=START, duration=32, rate=RATE, rng=np.random.default_rng(7)
    )
    return inject(noise, SineGaussian(120, 8), TIME, curves, snr=25).data["H1"].values


@pytest.fixture(scope="module")
def analyse(run, tmp_path_factory):
    def analyse(*arguments, time=TIME, status=0):
        options = ["--method", "projection", "--window", -0.1, 0.1, "--band", 30, 400]
        options += ["--time", time, "--no-plots", "-o", tmp_path_factory.mktemp("out")]
        return run("reconstruct", *arguments, *options, status=status)

    return analyse


@pytest.fixture(scope="module")
def clean(values, tmp_path_factory):
    return make.gwosc(tmp_path_factory.mktemp("clean") / "a.hdf5", values, rate=RATE)


@pytest.fixture(scope="module")
def snr(analyse, clean):
    snr = analyse(clean).report["snr"]
    assert snr == pytest.approx(25, abs=3)
    return snr


EQUIVALENT = {
    "gwf": lambda path, x: [make.gwf(path, {"H1:X": x}, seconds=32, frames=range(32))],
    "text": lambda path, x: [make.gwosc_text(f"{path}.gz", x, rate=RATE)],
    "rounded times": lambda path, x: [make.columns(path, x, rate=RATE, time_format="%.6f")],
    "rounded step": lambda path, x: [make.hdf5(path, {"x": x}, x0=START, dx=0.000488281)],
    "single precision": lambda path, x: [make.series(path, np.float32(x), rate=RATE)],
    "no start": lambda path, x: [make.series(path, x, 0, RATE), "--gps-start", START],
    "two pieces": lambda path, x: [
        make.series(path, x[16 * RATE :], START + 16, RATE),
        make.gwosc(f"{path}b", x[: 17 * RATE], rate=RATE),
    ],
}


@pytest.mark.parametrize("form", EQUIVALENT)
def test_equivalent_files_agree_to_a_part_in_a_million(analyse, values, snr, tmp_path, form):
    report = analyse(*EQUIVALENT[form](tmp_path / "H1", values)).report
    assert report["snr"] == pytest.approx(snr, rel=1e-6)


def test_utc_and_an_asd_agree_with_gps_and_a_psd(analyse, clean, tmp_path):
    curve = named_curve("aligo")
    rows = [
        f"{f:.17g};{psd**0.5:.17g}" for f, psd in zip(curve.frequencies, curve.psd, strict=True)
    ]
    text = "\r\n".join(["Fréquence;ASD", *reversed(rows)]).replace(".", ",")
    (tmp_path / "asd.csv").write_bytes(text.encode("utf-16"))
    theirs = analyse(clean, "--asd", tmp_path / "asd.csv", time="2015-09-14 09:50:45.25").report
    assert theirs["snr"] == pytest.approx(analyse(clean, "--psd", "aligo").report["snr"], rel=1e-6)


def test_resampled_and_gapped_files_agree_once_the_psd_is_the_same(
    analyse, values, clean, tmp_path
):
    expected = analyse(clean, "--psd", "aligo").report["snr"]
    odd = resample_poly(values, 375, 256, window=("kaiser", 14))[:-1]
    gapped = values.copy()
    gapped[3 * RATE : 5 * RATE], gapped[25 * RATE : 26 * RATE] = np.nan, 0
    for series, rate in (odd, 3000), (gapped, RATE):
        report = analyse(make.series(tmp_path / "a", series, rate=rate), "--psd", "aligo").report
        assert report["snr"] == pytest.approx(expected, rel=1e-3)


def test_a_bad_flag_warns_away_from_the_event_and_refuses_on_it(analyse, values, snr, tmp_path):
    def flagged(second):
        quality = np.where(np.arange(32) == second, 1, 127)
        return make.gwosc(tmp_path / "a", values, rate=RATE, quality=quality)

    report = analyse(flagged(3)).report
    assert report["snr"] == pytest.approx(snr, rel=0.03)  # the PSD is from less data
    assert any("CBC_CAT1" in warning for warning in report["warnings"])
    assert "CBC_CAT1" in analyse(flagged(16), status=2).stderr
