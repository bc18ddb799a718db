"""The Python interface gives the numbers of the commands, from gwpy's series."""

import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
from astropy import units
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries, TimeSeriesDict
from paths import SAMPLES

import bbhtool

TIME = 1126259462.42
QUICK = {"method": "projection", "window": (-0.12, 0.03), "band": np.array([35, 300])}
FLAGS = ["--time", TIME, "--method", "projection", "--window", -0.12, 0.03, "--band", 35, 300]


def path(name):
    return SAMPLES / f"{name}-simulated.hdf5"


@pytest.fixture(scope="module")
def strain():
    return {name: TimeSeries.read(path(name)) for name in ("H1", "L1")}


@pytest.fixture(scope="module")
def psd():
    frequencies, values = np.loadtxt(SAMPLES / "aligo-psd.txt", unpack=True)
    return FrequencySeries(values, frequencies=frequencies)


def test_importing_the_package_imports_no_library():
    script = "import sys, bbhtool; sys.exit(bool({'numpy', 'click'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert all(callable(getattr(bbhtool, name)) for name in bbhtool.__all__)


def test_series_give_the_commands_numbers_and_files(run, strain, tmp_path, validator, capsys):
    where = ["--ra", 1.95, "--dec", -1, "--no-plots", "-o", tmp_path / "shell"]
    expected = run("network", path("H1"), path("L1"), *FLAGS, *where).report
    channels = TimeSeriesDict({f"{name}:STRAIN": series for name, series in strain.items()})
    result = bbhtool.network(channels, TIME, ra=1.95, dec=-1, **QUICK)
    assert capsys.readouterr() == ("", "")
    validator.validate(result.report)
    assert result.report["snr"] == pytest.approx(expected["snr"], rel=1e-9)
    assert result.report["settings"]["files"] == ["<H1 in memory>", "<L1 in memory>"]
    for name in ("L1/strain", "plus"):
        written = TimeSeries.read(tmp_path / "shell" / "waveforms.hdf5", path=name)
        assert result.waveforms[name].span == written.span
        assert result.waveforms[name].value * 1e21 == pytest.approx(written.value * 1e21, abs=1e-6)
    assert isinstance(result.waveforms["H1/psd"], FrequencySeries)
    assert result.figure("noise").axes[0].get_xlabel() == "Frequency [Hz]"
    result.save(tmp_path / "python", plots=False)
    assert {file.name for file in (tmp_path / "python").glob("[!.]*")} == set(expected["outputs"])


def test_a_curve_or_a_time_in_any_form_gives_the_same(strain, psd):
    expected = bbhtool.reconstruct(path("H1"), TIME, psd=SAMPLES / "aligo-psd.txt", **QUICK)
    for time, noise in [
        (datetime(2015, 9, 14, 9, 50, 45, 420000), {"psd": psd}),
        (TIME * units.s, {"asd": {"H1": psd**0.5}}),
    ]:
        result = bbhtool.reconstruct(strain["H1"], time, **noise, **QUICK)
        assert result.report["snr"] == pytest.approx(expected.report["snr"], rel=1e-6)


def test_a_prior_along_one_waveform_shrinks_its_matched_filter_amplitude(strain):
    """For h = a u with a ~ N(m, v), 5.16 gives a = m + (â - m) v ρ² / (1 + v ρ²)."""
    truth = TimeSeries.read(SAMPLES / "truth" / "signal.hdf5", path="H1/strain")
    piece = truth.crop(TIME - 0.2, TIME + 0.05)
    shape = piece.value * np.hanning(len(piece))

    def fitted(mean, variance):
        prior = bbhtool.GaussianPrior(
            piece.t0.value - TIME,
            1 / piece.dt.value,
            mean * shape,
            variance * np.outer(shape, shape),
        )
        result = bbhtool.reconstruct(strain["H1"], TIME, prior=prior, psd="aligo")
        return np.linalg.norm(result.waveforms["H1/whitened"].value)  # a ρ

    rho, free = fitted(1, 1e-12), fitted(0, 1e6)
    assert fitted(0.5, 1 / rho**2) == pytest.approx((0.5 * rho + free) / 2, rel=1e-3)


def test_the_other_analyses_agree_with_their_commands(run, strain, psd):
    report = run("visibility", "--mass", 70, "--distance", 440, "--model", "fh98", "--json").report
    assert bbhtool.forecast(70, distance=440, model="fh98").report == report
    own = bbhtool.forecast([70], distance=440, model="fh98", psd=psd).report["forecasts"][0]
    assert own["merger"]["snr"] == pytest.approx(report["forecasts"][0]["merger"]["snr"], rel=0.01)
    report = run("info", "--snr", 10, "--bins", 30, "--delta", 0.001, "--json").report
    assert bbhtool.info(10, 30, delta=0.001).report == report
    report = run("visibility", path("H1"), "--time", TIME, "--mass", 70, "--json").report
    seen = bbhtool.measure_visibility(strain["H1"], TIME, mass=70).report
    assert seen["detectors"]["H1"] == pytest.approx(report["detectors"]["H1"])


def test_simulations(real_data, strain):
    etk, bhah = real_data / "simulations" / "etk", real_data / "simulations" / "bhah"
    assert bbhtool.accuracy([etk, bhah], mass=150, mode=(2, 2)).report["passes"]
    # The fundamental mode of a remnant with mass 0.95 and spin 0.69.
    assert bbhtool.survey([etk]).report["waveforms"][0]["f_ringdown"] == pytest.approx(0.088, 0.03)
    # The samples hold a binary of 70 solar masses.
    assert bbhtool.match(strain, TIME, template=etk).report["best"]["mass"] == pytest.approx(
        70, 0.1
    )


def test_bad_input_says_what_to_do(strain, psd):
    h1 = strain["H1"]
    for arguments, message in [
        ({"strain": h1.value}, "has no times"),
        ({"strain": TimeSeries(h1.value, t0=h1.t0, dt=h1.dt)}, "does not name its detector"),
        ({"strain": {"first": h1}}, "names no detector"),
        ({"strain": strain}, "one"),
        ({"time": 5}, "outside|no data|cover"),
        ({"psd": psd.value}, "FrequencySeries"),
        ({"psd": psd**0.5}, "asd"),
        ({"psd": {"V1": psd}}, "V1 has no strain"),
        ({"mass": np.nan}, "mass"),
        ({"window": (0.1, 0)}, "is empty"),
        ({"window": [-120, 30] * units.ms}, "window"),
    ]:
        with pytest.raises(bbhtool.InputError, match=message):
            bbhtool.reconstruct(**{"strain": h1, "time": TIME} | arguments)
    with pytest.raises(TypeError, match="Did you mean 'seed'"):
        bbhtool.reconstruct(h1, TIME, sead=1)
