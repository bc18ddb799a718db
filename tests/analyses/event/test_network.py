from dataclasses import replace

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import bbhtool
from bbhtool.analyses.event.run import OneDetectorError, measure_event
from bbhtool.analyses.event.settings import NetworkSettings
from bbhtool.analyses.event.signals import read_known
from bbhtool.analyses.event.summary import event_summary, event_warnings
from bbhtool.analyses.strain import load_event
from bbhtool.data.named import named_curve
from bbhtool.data.network import as_network
from bbhtool.injection.binary import Binary

QUICK = ["--time", 1e9, "--no-plots", "--draws", 20, "--mass", 70]
TOWARD = ["--ra", 1.0, "--dec", 0.4, "--psi", 0.3]
THREE = "--detector H1 --detector L1 --detector V1 --ra 1 --dec 0.4 --psi 0.3 --inclination 0.8"
SHARED = "--detector H1 --detector H2 --correlation 0.6 --rate 2048"


def files(folder):
    return sorted(folder.glob("[A-Z]?.hdf5"))


@pytest.fixture(scope="module")
def pair(injection):
    folder = injection("--snr 25 --rate 2048")
    return measure_event(NetworkSettings(files(folder), 1e9, draws=20))


@pytest.mark.parametrize("method", ["auto", "gaussian"])
def test_each_ln_bayes_factor_has_its_error(method, run, injection, tmp_path):
    strain = files(injection("--snr 25 --rate 2048"))
    report = run("network", *strain, *QUICK, "--method", method, "-o", tmp_path).report
    errors = report["ln_bayes_error"]
    assert errors and list(errors) == list(report["ln_bayes"])
    # Nothing is sampled under a linear prior.
    assert all(error == 0 if method == "gaussian" else error > 0 for error in errors.values())


def test_gursel_tinto_returns_the_injected_polarizations(run, injection, tmp_path):
    folder = injection(f"{THREE} --no-noise --distance 1000 --rate 2048")
    options = ["--method", "gursel-tinto", "--psd", "aligo", "--format", "gwf", "-o", tmp_path]
    report = run("network", *files(folder), *QUICK[:-2], *TOWARD, *options).report
    wave = Binary(70, inclination=0.8, distance=1000).polarizations(2048, 8)
    for name, true in zip(("plus", "cross"), wave.values, strict=True):
        found = TimeSeries.read(tmp_path / "waveforms.hdf5", path=name).crop(1e9 - 0.1, 1e9 + 0.05)
        expected = np.interp(
            found.times.value - 1e9, wave.start + np.arange(len(true)) / 2048, true
        )
        assert np.linalg.norm(found.value - expected) < 0.05 * np.linalg.norm(expected)
        frame = TimeSeries.read(tmp_path / "waveforms.gwf", name.upper())
        assert np.array_equal(frame.crop(*found.span).value, found.value)
    assert report["null_energy"]["energy"] < 1e-3
    assert report["sky"] == {
        "ra": 1.0,
        "dec": 0.4,
        "area_50": None,
        "area_90": None,
        "maximum_likelihood": None,
    }
    assert not (tmp_path / "skymap.fits").exists()


def test_a_linear_method_finds_its_own_direction(run, injection, tmp_path):
    folder = injection(f"{THREE} --snr 35 --rate 2048")
    options = ["--method", "gaussian", "--truth", folder / "truth.hdf5", "-o", tmp_path]
    report = run("network", *files(folder), *QUICK, *options).report
    assert report["detected"] and report["coherent"]
    assert (report["sky"]["ra"], report["sky"]["dec"]) == pytest.approx((1.0, 0.4), abs=0.2)
    assert report["null_energy"]["passes"]
    assert report["truth_overlap"] > 0.9
    with h5py.File(tmp_path / "waveforms.hdf5") as file:
        assert file.attrs["ra"] == report["sky"]["ra"] == report["polarizations"]["ra"]
        assert np.all(file["cross_lower"][()] <= file["cross_upper"][()])
    assert (tmp_path / "skymap.fits").exists()


def test_a_wrong_direction_leaves_null_energy(run, injection, tmp_path):
    folder = injection(f"{THREE} --snr 35 --rate 2048")
    options = ["--method", "bandpass", "--ra", 2.5, "--dec", -0.4, "-o", tmp_path]
    ran = run("network", *files(folder), *QUICK, *options)
    assert not ran.report["null_energy"]["passes"]
    assert "Check --ra and --dec" in ran.stdout


def test_the_summary_and_no_warning_says_that_one_polarization_is_measured(pair):
    frame = pair.polarizations
    assert (frame.dominant.measured, frame.weak.measured) == (True, False)
    assert event_warnings(pair) == []
    assert "Only one polarization is measured" in event_summary(pair)[-1]


@pytest.mark.parametrize(
    ("evidences", "words", "surprise"),
    [
        ((80, 100, 97), "favours a chirp over a burst (ln Bayes factor 20.0)", False),
        ((80, 100, 101), "extra wavelets over a chirp, but only just", False),
        ((80, 100, 130), "extra wavelets over a chirp (ln Bayes factor 30.0)", True),
        ((140, 100, 130), "favours a burst over a chirp (ln Bayes factor 40.0)", True),
    ],
)
def test_the_summary_names_the_favoured_prior(pair, evidences, words, surprise):
    ln_bayes = dict(zip(("burst", "chirp", "chirp+wavelets"), evidences, strict=True))
    found = replace(pair.reconstruction, ln_bayes=ln_bayes, weights={})
    text = " ".join(event_summary(replace(pair, reconstruction=found)))
    assert words in text
    assert ("power that a chirp does not explain" in text) == surprise


def test_a_glitch_is_not_a_wave_for_a_linear_method(run, injection, tmp_path):
    folder = injection("--signal none --glitch blip --glitch-detector L1 --rate 2048")
    ran = run("network", *files(folder), *QUICK, "--method", "projection", "-o", tmp_path)
    assert (ran.report["detected"], ran.report["coherent"]) == (False, False)
    assert ran.stdout.startswith("No wave: this looks like a glitch in L1.")


def test_shared_noise_is_not_counted_twice(run, injection, tmp_path):
    """Two equal detectors with correlation c give sqrt(2 / (1 + c)) times the SNR of one."""
    folder = injection(f"{SHARED} --snr 30")
    frequencies = np.geomspace(15, 1024, 400)
    np.savetxt(tmp_path / "csd.txt", np.c_[frequencies, 0.6 * named_curve("aligo").at(frequencies)])
    common = [
        *files(folder),
        *QUICK,
        "--method",
        "gaussian",
        "--psd",
        "aligo",
        "-o",
        tmp_path / "out",
    ]
    for extra in ([], ["--csd", f"H2H1:{tmp_path / 'csd.txt'}"]):
        report = run("network", *common, *extra).report
        (site,) = report["sites"]
        assert site["correlation"] == pytest.approx(0.6, abs=0.02)
        assert site["null"]["passes"] and report["detected"]
        gain = report["snr"] / report["detectors"]["H1"]["snr"]
        assert gain == pytest.approx(np.sqrt(2 / 1.6), rel=0.02)


@pytest.mark.parametrize("first", [1.0, None])
def test_a_site_takes_the_calibration_of_each_detector(injection, tmp_path, first):
    """Equal noises weigh a half each: the gains 1 and 0.8 average, and 5% errors add in squares."""
    envelopes = []
    for name, size in {"H1": first, "H2": 1 / 0.8}.items():
        if size:
            row = f"{size} 0 {0.95 * size} -0.05 {1.05 * size} 0.05"
            (tmp_path / name).write_text(f"10 {row}\n2000 {row}\n")
            envelopes.append(f"{name}:{tmp_path / name}")
    strain = files(injection(f"{SHARED} --signal none"))
    settings = NetworkSettings(strain, 1e9, psd="aligo", calibration=envelopes)
    (site,) = read_known(settings, as_network(load_event(settings, None))).calibrations.values()
    inside = (site.frequencies > 30) & (site.frequencies < 900)
    assert site.gain[inside].real == pytest.approx(0.9, abs=0.002)
    expected = 0.05 * np.hypot(0.5 * bool(first), 0.4) / 0.9
    assert site.amplitude_error[inside] == pytest.approx(expected, rel=0.05)


def test_a_sites_null_term_vetoes_a_glitch(run, injection, tmp_path):
    folder = injection(f"{SHARED} --signal none --glitch blip --glitch-detector H2")
    ran = run("network", *files(folder), *QUICK, "--method", "projection", "-o", tmp_path)
    assert (ran.report["detected"], ran.report["coherent"]) == (False, False)
    assert "glitch in H2" in ran.stdout


def test_a_described_detector_stands_in_for_a_known_one(run, injection, tmp_path):
    folder = injection(f"{THREE} --snr 35 --rate 2048")
    (tmp_path / "site.toml").write_text(
        "[detectors.Z1]\nlatitude = 43.63141\nlongitude = 10.50450\nelevation = 51.9\n"
        "x_azimuth = 19.4326\ny_azimuth = 289.4326\n"
    )
    options = [*QUICK, *TOWARD, "--method", "bandpass", "-o", tmp_path / "out"]
    given = [folder / "H1.hdf5", f"Z1:{folder / 'V1.hdf5'}", folder / "L1.hdf5"]
    assert "[detectors.Z1]" in run("network", *given, *options, status=2).stderr
    report = run("network", *given, *options, "--config", tmp_path / "site.toml").report
    assert report["coherent"]
    assert report["null_energy"]["p_value"] > 0.01


def test_a_detector_without_data_on_the_event_is_dropped(run, injection, tmp_path):
    folder = injection(f"{THREE} --snr 35 --rate 2048")
    TimeSeries.read(folder / "L1.hdf5").crop(None, 1e9 - 2).write(tmp_path / "L1.hdf5", path="s")
    given = [folder / "H1.hdf5", f"L1:{tmp_path / 'L1.hdf5'}"]
    options = [*QUICK, *TOWARD, "--method", "bandpass", "--psd", "L1:aligo", "-o", tmp_path / "out"]
    report = run("network", *given, folder / "V1.hdf5", *options).report
    assert list(report["detectors"]) == ["H1", "V1"]
    assert report["warnings"][0].startswith("L1 was dropped")
    assert "usable strain of H1 only" in run("network", *given, *options, status=2).stderr


def test_one_detector_twice_is_not_a_network(injection):
    path = str(injection("--snr 25 --rate 2048") / "H1.hdf5")
    with pytest.raises(OneDetectorError, match="bbhtool reconstruct"):
        bbhtool.network([path, path], 1e9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--ra 1", "both --ra and --dec"),
        ("--ra 1 --dec 45", "in radians"),
        ("--method projection --slides 5", "makes none"),
        ("--csd file.txt", "H1H2:FILE"),
    ],
)
def test_bad_options(run, injection, tmp_path, options, message):
    given = files(injection("--snr 25 --rate 2048"))
    assert (
        message in run("network", *given, *QUICK, *options.split(), "-o", tmp_path, status=2).stderr
    )
