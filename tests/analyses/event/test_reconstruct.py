import json

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries
from scipy import signal

QUICK = ["--time", 1e9, "--no-plots", "--draws", 20]
PROJECTION = [*QUICK, "--method", "projection"]


@pytest.fixture(scope="module")
def folder(injection):
    """Samples that fall between whole multiples of their step."""
    return injection("--detector H1 --snr 40 --mass 70 --gps-start 999999990.3 --rate 4096")


@pytest.fixture(scope="module")
def done(run, folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    options = ["--mass", 70, "--truth", folder / "truth.hdf5", "--format", "gwf", "--format", "txt"]
    return out, run("reconstruct", folder / "H1.hdf5", *PROJECTION, *options, "-o", out)


def test_every_series_opens_in_gwpy_at_the_right_times(folder, done):
    path = done[0] / "waveforms.hdf5"
    strain, true = (
        TimeSeries.read(path, path="H1/strain"),
        TimeSeries.read(folder / "truth.hdf5", path="H1/strain"),
    )
    offset = (strain.t0.value - true.t0.value) * 4096
    assert (strain.dt, offset) == (true.dt, pytest.approx(round(offset), abs=2e-3))
    assert strain.value[0] == strain.value[-1] == 0
    part = true.value[round(offset) :][: len(strain)]
    assert signal.correlate(strain.value, part).argmax() == len(strain) - 1

    names = ["", "_lower", "_upper", "_data", "_residual"]
    estimate, lower, upper, data, residual = (
        TimeSeries.read(path, path=f"H1/whitened{name}") for name in names
    )
    assert estimate.times.value[abs(estimate.value).argmax()] == pytest.approx(
        1e9 - 0.025, abs=0.02
    )
    assert (data - estimate).value == pytest.approx(residual.value)
    assert np.mean((lower.value <= estimate.value) & (estimate.value <= upper.value)) > 0.99
    assert np.linalg.norm(estimate.value) == pytest.approx(done[1].report["snr"], rel=0.08)
    psd = FrequencySeries.read(path, path="H1/psd")
    assert psd.value_at(100).value == pytest.approx(
        lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(100), rel=0.4, abs=0
    )
    with h5py.File(path) as file:
        draws = file["H1/draws"][()]
    assert draws.shape == (20, len(strain))
    assert np.corrcoef(draws.mean(axis=0), strain.value)[0, 1] > 0.99


def test_gwf_and_text_hold_the_same_strain(done):
    strain = TimeSeries.read(done[0] / "waveforms.hdf5", path="H1/strain")
    frame = TimeSeries.read(done[0] / "waveforms.gwf", "H1:STRAIN")
    first = round((strain.t0 - frame.t0).value * 4096)
    assert frame.times.value[first] == pytest.approx(strain.t0.value, abs=1e-6)
    assert np.array_equal(frame.value[first : first + len(strain)], strain.value)
    times, values = np.loadtxt(done[0] / "waveforms-H1.txt", unpack=True)
    assert times == pytest.approx(strain.times.value, abs=1e-6)
    assert np.array_equal(values, strain.value)


def test_the_report_and_summary(done):
    report = done[1].report
    assert report["detected"]
    assert report["snr"] == pytest.approx(37, abs=4)
    assert 0.83 < report["truth_overlap"] < report["fidelity"]["upper"]
    assert done[1].stdout.startswith("Found a signal with SNR")


def test_the_settings_repeat_the_run(run, done, tmp_path):
    again = run("reconstruct", "--config", done[0] / "report.json", "--no-plots", "-o", tmp_path)
    assert again.report["settings"]["band"] == pytest.approx([34.8, 377], rel=0.01)
    for key in ("snr", "bins", "fidelity", "detectors"):
        assert again.report[key] == done[1].report[key]


def test_subtracting_the_estimate_leaves_nothing_to_find(run, folder, done, tmp_path):
    data = TimeSeries.read(folder / "H1.hdf5")
    strain = TimeSeries.read(done[0] / "waveforms.hdf5", path="H1/strain")
    first = round((strain.t0 - data.t0).value * 4096)
    data.value[first : first + len(strain)] -= strain.value
    data.write(tmp_path / "H1.hdf5", path="strain")
    left = run(
        "reconstruct",
        f"H1:{tmp_path / 'H1.hdf5'}",
        *PROJECTION,
        "--mass",
        70,
        "-o",
        tmp_path / "out",
    )
    assert left.stdout.startswith("Nothing was found in H1")
    assert (left.report["detected"], left.report["fidelity"], left.report["snr"]) == (
        False,
        None,
        0,
    )
    estimate = TimeSeries.read(tmp_path / "out/waveforms.hdf5", path="H1/whitened")
    assert np.linalg.norm(estimate.value) < 1


def test_a_window_that_misses_the_merger_says_so(run, folder, tmp_path):
    ran = run(
        "reconstruct",
        folder / "H1.hdf5",
        *PROJECTION,
        "--window",
        -0.2,
        -0.05,
        "--band",
        30,
        200,
        "-o",
        tmp_path,
    )
    assert ran.report["detectors"]["H1"]["residual_p"] < 1e-6
    assert "The residual does not look like noise in H1" in ran.stdout


def test_an_inspiral_from_a_file_raises_the_overlap(run, folder, tmp_path):
    true = TimeSeries.read(folder / "truth.hdf5", path="H1/strain").crop(None, 1e9 - 0.06)
    np.savetxt(tmp_path / "inspiral.txt", np.c_[true.times.value, true.value][-8192:], "%.17g")
    common = [
        folder / "H1.hdf5",
        *QUICK,
        "--method",
        "gaussian",
        "--mass",
        70,
        "--truth",
        folder / "truth.hdf5",
        "-o",
        tmp_path / "out",
    ]
    alone = run("reconstruct", *common).report
    joined = run("reconstruct", *common, "--inspiral", tmp_path / "inspiral.txt").report
    assert alone["truth_overlap"] + 0.03 < joined["truth_overlap"] > 0.98
    assert joined["inputs"][-1]["path"].endswith("inspiral.txt")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--time 1000000100", "outside the data"),
        ("--band 30 3000", "Nyquist"),
        ("--window 0.1 0.1", "empty"),
        ("--method projection --window -8 0 --band 20 1000", "over the limit of 4096"),
        ("--method projection --mass 1", "Check --mass"),
        ("--method projection --wavelet sym99", "--wavelet sym99"),
        ("--method bandpass --window 0 0.001 --band 100 110", "less than one bin"),
        ("--method gaussian", "needs a prior"),
        ("--inspiral x.txt", "Add --method gaussian"),
        ("--wavelet db4", "--method projection"),
        ("--draws 1000000", "20 to 5000"),
        ("--detector L1", "which holds H1"),
        ("--truth missing.hdf5", "missing.hdf5"),
    ],
)
def test_bad_input_leaves_earlier_results_alone(run, folder, done, options, message):
    before = {path: path.read_bytes() for path in done[0].iterdir()}
    ran = run("reconstruct", folder / "H1.hdf5", *QUICK, *options.split(), "-o", done[0], status=2)
    assert message in ran.stderr
    assert {path: path.read_bytes() for path in done[0].iterdir()} == before


def template_overlap(data, estimate, event):
    """With the best-fit IMRPhenomXAS template, weighted by SciPy's median Welch PSD."""
    rate, size = data.sample_rate.value, len(data)
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    psd = np.interp(
        frequencies, *signal.welch(data.value, rate, nperseg=4 * 4096, average="median")
    )
    weight = ((frequencies >= 20) & (frequencies < 1024)) / np.sqrt(psd)
    masses, spin = (event[key] * lal.MSUN_SI for key in ("mass1", "mass2")), event["spin"]
    plus, _ = lalsimulation.SimInspiralChooseFDWaveform(
        *masses,
        0,
        0,
        spin,
        0,
        0,
        spin,
        1e25,
        0,
        0,
        0,
        0,
        0,
        frequencies[1],
        15,
        rate / 2,
        20,
        None,
        lalsimulation.IMRPhenomXAS,
    )
    template = plus.data.data[: len(frequencies)] * weight
    whitened = np.fft.rfft(data.value * signal.windows.tukey(size, 1 / 8)) * weight
    matches = np.fft.ifft(whitened * template.conj(), size)
    best = abs(matches).argmax()
    template *= matches[best] * np.exp(-2j * np.pi * frequencies * best / rate)
    shift = np.exp(-2j * np.pi * frequencies * (estimate.t0 - data.t0).value)
    found = np.fft.rfft(estimate.value, size) * shift * weight
    return np.vdot(template, found).real / np.linalg.norm(template) / np.linalg.norm(found)


def test_gw150914_by_projection(run, real_data, tmp_path):
    event = json.loads((real_data / "catalogue.json").read_text())["events"]["GW150914"]
    path = real_data / event["files"]["H1"]
    options = "--time 1126259462.42 --method projection --window -0.12 0.03 --band 35 300"
    overlaps = []
    for file in (path, path.with_suffix(".gwf")):
        report = run("reconstruct", file, *options.split(), "--no-plots", "-o", tmp_path).report
        estimate = TimeSeries.read(tmp_path / "waveforms.hdf5", path="H1/strain")
        overlaps.append(
            template_overlap(TimeSeries.read(path, format="hdf5.gwosc"), estimate, event)
        )
        assert report["bins"] == pytest.approx(80, abs=4)
        assert report["detectors"]["H1"]["residual_p"] > 0.01
    assert overlaps[0] >= 0.84
    assert overlaps[1] == pytest.approx(overlaps[0], abs=1e-6)
