"""What `inject` writes, read back with gwpy."""

import runpy

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from paths import ROOT

from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.units import MEGAPARSEC, SOLAR_MASS

SHORT = "--duration", 8, "--rate", 2048


@pytest.fixture
def inject(run, tmp_path):
    def inject(folder, *options):
        return run("inject", *options, "--no-plots", "-o", tmp_path / folder).report

    return inject


@pytest.fixture
def read(tmp_path):
    def read(folder, detector="H1", truth=False):
        if truth:
            return TimeSeries.read(tmp_path / folder / "truth.hdf5", path=f"{detector}/strain")
        return TimeSeries.read(tmp_path / folder / f"{detector}.hdf5")

    return read


def snr(series, curve):
    step = series.dt.value
    psd = named_curve(curve).at(np.fft.rfftfreq(len(series), step))
    return np.sqrt(4 * step / len(series) * np.sum(abs(np.fft.rfft(series.value)) ** 2 / psd))


def test_data_is_the_seeds_noise_plus_the_truth(inject, read, tmp_path):
    report = inject(
        "both", *SHORT, "--snr", 15, "--time", 1200000000.25, "--format", "gwf", "--format", "hdf5"
    )
    inject("noise", *SHORT, "--signal", "none", "--time", 1200000000.25)
    inject("other", *SHORT, "--signal", "none", "--time", 1200000000.25, "--seed", 1)
    data, truth = read("both"), read("both", truth=True)
    assert tuple(data.span) == tuple(truth.span) == (1199999996, 1200000004)
    np.testing.assert_allclose((data - truth).value, read("noise").value, rtol=0, atol=1e-33)
    assert not np.any(read("other").value == read("noise").value)
    assert np.hypot(snr(truth, "aligo"), snr(read("both", "L1", True), "aligo")) == pytest.approx(
        15
    )
    peak = truth.times.value[np.argmax(abs(truth.value))]
    assert peak == pytest.approx(report["detectors"]["H1"]["peak_time"], abs=2e-3)
    frame = TimeSeries.read(tmp_path / "both/H1.gwf", "H1:STRAIN")
    np.testing.assert_array_equal(frame.value, data.value)


def test_the_reported_distance_gives_the_same_snr(inject):
    distance = inject("a", *SHORT, "--snr", 30)["distance"]
    assert inject("b", *SHORT, "--distance", distance)["snr"] == pytest.approx(30)


def test_the_lisa_case(inject, read):
    inject("lisa", "--psd", "lisa", "--mass", 1e6, "--snr", 1000)
    truth = read("lisa", "LISA", truth=True)
    assert (len(truth), truth.dt.value) == (3 * 8640, 10)
    assert snr(truth, "lisa") == pytest.approx(1000)


def test_a_glitch_is_in_one_detector_and_not_in_the_truth(inject, read):
    glitch = (
        "--glitch",
        "blip",
        "--glitch-detector",
        "L1",
        "--glitch-offset",
        -2,
        "--glitch-snr",
        50,
    )
    inject("a", *SHORT, "--signal", "none", "--no-noise", *glitch)
    glitched = read("a", "L1")
    assert snr(glitched, "aligo") == pytest.approx(50)
    assert glitched.times.value[np.argmax(glitched.value)] == 1_400_000_000 - 2
    assert not read("a").value.any()
    assert not read("a", "L1", truth=True).value.any()


def test_correlated_noise(inject, read):
    inject("a", *SHORT, "--signal", "none", "--detector", "H1,H2", "--correlation", 0.8)
    coherence = read("a").coherence(read("a", "H2"), fftlength=0.5, overlap=0.25)
    assert coherence.crop(100, 900).value.mean() == pytest.approx(0.64, abs=0.03)


def test_adding_to_files_counts_the_snr_in_their_own_noise(inject, read, tmp_path):
    inject("noise", "--signal", "none", "--detector", "V1", "--psd", "advirgo", "--rate", 2048)
    report = inject("sum", tmp_path / "noise/V1.hdf5", "--signal", "sine-gaussian", "--snr", 12)
    truth = read("sum", "V1", truth=True)
    assert snr(truth, "advirgo") == pytest.approx(report["snr"], rel=0.05)
    difference = read("sum", "V1") - truth - read("noise", "V1")
    assert abs(difference.value).max() < 1e-33


@pytest.mark.parametrize("geometric", [False, True])
def test_a_waveform_file_gives_the_binary_that_it_holds(inject, read, tmp_path, geometric):
    binary = Binary(70, distance=500, approximant="IMRPhenomT", low_frequency=10)
    wave = binary.polarizations(8192, 3)
    columns = np.array([np.arange(wave.values.shape[1]) / wave.rate, *wave.values])
    scaling = ()
    if geometric:  # face-on, h+ − i hx is the (2,2) mode times sqrt(5 / 4π)
        mode = 500 * MEGAPARSEC / (70 * SOLAR_MASS) / np.sqrt(5 / (4 * np.pi))
        columns *= np.array([[1 / (70 * SOLAR_MASS)], [mode], [-mode]])
        scaling = "--mass", 70, "--distance", 500, "--quantity", "strain"
    np.savetxt(tmp_path / "wave.txt", columns.T)
    sky = *SHORT, "--ra", 1, "--dec", 0.5, "--psi", 0.3
    inject("file", *sky, "--waveform", tmp_path / "wave.txt", *scaling)
    inject("model", *sky, "--distance", 500, "--approximant", "IMRPhenomT", "--phase", 0)
    found, expected = (read(name, truth=True).value[7000:] for name in ("file", "model"))
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


def test_a_run_can_be_repeated_from_its_report(run, inject, read, tmp_path):
    run("inject", *SHORT, "--spin", 0.5, "--distance", 900, "--seed", 3, "-o", tmp_path / "a")
    inject("b", "--config", tmp_path / "a/report.json")
    np.testing.assert_array_equal(read("a").value, read("b").value)
    assert (tmp_path / "a/signal.png").exists()


def test_what_is_cut_from_a_light_binary_is_said(inject):
    warnings = inject("a", "--mass", 8, "--duration", 4, "--rate", 2048)["warnings"]
    assert "leaves out" in warnings[0]
    assert "Nyquist" in warnings[1]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--gps-start 1e9 --time 1000000100", "outside the H1 data"),
        ("--glitch blip --glitch-offset 100", "outside the H1 data"),
        ("--snr 10 --distance 100", "--distance"),
        ("--signal sine-gaussian --distance 100", "--distance"),
        ("--signal sine-gaussian --frequency 3000", "Nyquist"),
        ("--signal none --snr 5", "--snr"),
        ("--spin1 0.8 0.8 0", "spin"),
        ("--approximant Nothing", "Nothing"),
        ("--mass 3000 --psd fh98-initial", "no power in the detectors' band"),
        ("--mass 70 --psd lisa", "Raise --mass"),
        ("--signal sine-gaussian --quality 1e-9", "--quality"),
        ("--snr 1e300", "SNR"),
        ("--ra 1", "--dec"),
        ("--correlation 0.5", "one site"),
        ("--detector H1 --detector H1", "once"),
        ("--detector Q7", "Q7"),
        ("--detector H1 --psd lisa --duration 0.5", "--duration"),
        ("--glitch-snr 5", "--glitch blip"),
        ("--glitch blip --glitch-detector V1", "V1"),
        ("--duration 1e9", "limit"),
        ("--mass 1e9", "outside"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(run, tmp_path, options, named):
    assert named in run("inject", *options.split(), "-o", tmp_path / "a", status=2).stderr
    assert not list(tmp_path.glob("a/*"))


def test_the_samples_are_small_and_what_their_script_makes(inject, read):
    samples = ROOT / "data-samples"
    assert sum(path.stat().st_size for path in samples.rglob("*") if path.is_file()) < 3e6
    inject("a", *runpy.run_path(str(ROOT / "scripts/samples.py"))["OPTIONS"].split())
    kept = TimeSeries.read(samples / "V1-simulated.hdf5")
    np.testing.assert_allclose(kept.value, read("a", "V1").value, rtol=0, atol=1e-24)
