"""Glitches, rough times, calibration and odd binaries, through the command, against injections."""

import lal
import lalframe
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

TIME = 1e9
AT = ["--time", TIME, "--no-plots", "-o"]
BLIP, FAR = 0.01, -12.0  # seconds from the merger


def inject(run, folder, source):
    run("inject", *source.split(), "--rate", 2048, *AT, folder)
    return [folder / "H1.hdf5", folder / "L1.hdf5"], ["--truth", folder / "truth.hdf5"]


def read(path, name=None):
    return TimeSeries.read(path, path=name) if name else TimeSeries.read(path)


def whitened_snr(series, psd):
    """From NumPy's transform, apart from the package's inner product."""
    spectrum = np.fft.rfft(series.value) * series.dt.value
    frequencies = np.fft.rfftfreq(len(series), series.dt.value)
    level = np.interp(frequencies, psd.frequencies.value, psd.value)
    return np.sqrt(4 * np.sum((np.abs(spectrum) ** 2 / level)[frequencies > 20]) * frequencies[1])


@pytest.fixture(scope="module")
def glitchy(run, tmp_path_factory):
    """A blip of SNR 25 on a merger in L1, and one of SNR 300 long before it."""
    folder = tmp_path_factory.mktemp("glitchy")
    files, truth = inject(run, folder, "--mass 70 --snr 20 --ra 1 --dec -0.6")
    data = read(files[1])
    glitch, psd = data * 0, data.psd(4, 2, method="median")
    for offset, snr in (BLIP, 25), (FAR, 300):
        times = data.times.value - TIME - offset
        pulse = data * 0 + 1e-21 * np.exp(-((times / 0.003) ** 2)) * np.sin(2 * np.pi * 130 * times)
        glitch += pulse * snr / whitened_snr(pulse, psd)
    dirty = data + glitch
    dirty.name = dirty.channel = "L1:TEST-STRAIN"
    files[1] = folder / "L1-dirty.hdf5"
    dirty.write(files[1])
    ran = run("network", *files, *truth, "--clean", *AT, folder / "out")
    return folder / "out", ran, dirty, glitch, psd


def test_a_wave_is_measured_under_a_glitch(glitchy):
    out, ran, _, glitch, psd = glitchy
    report = ran.report
    assert report["detected"] and report["favoured_prior"] == "chirp"
    assert report["truth_overlap"] > 0.96
    assert report["fidelity"]["lower"] - 0.01 < report["truth_overlap"]
    assert [one["detector"] for one in report["glitches"]] == ["L1", "L1"]
    assert [one["time"] - TIME for one in report["glitches"]] == pytest.approx(
        [FAR, BLIP], abs=0.03
    )
    assert [one["snr"] for one in report["glitches"]] == pytest.approx([300, 25], rel=0.15)
    assert "2 glitches from L1" in ran.stdout
    assert sum("glitch in L1 lies on the wave's peak" in line for line in report["warnings"]) == 1
    left = glitch.inject(-read(out / "waveforms.hdf5", "L1/glitch"))
    assert whitened_snr(left, psd) < 12


def test_cleaned_strain_keeps_its_channel_and_its_distant_samples(glitchy):
    out, _, dirty, _, _ = glitchy
    cleaned = read(out / "cleaned-L1.hdf5")
    assert (cleaned.name, cleaned.span, cleaned.dt) == (dirty.name, dirty.span, dirty.dt)
    distant = np.abs(dirty.times.value[:, None] - TIME - [FAR, BLIP]).min(axis=-1) > 3
    assert np.array_equal(cleaned.value[distant], dirty.value[distant])
    assert np.array_equal(TimeSeries.read(out / "cleaned-L1.gwf", dirty.name).value, cleaned.value)


def test_cleaning_a_long_input_says_how_much_and_gives_a_frame(run, tmp_path):
    """PyCBC and bilby open frames through these calls of LALFrame."""
    made = ("--detector", "H1", "--signal", "none", "--duration", 100, "--rate", 1024)
    run("inject", *made, *AT, tmp_path)
    options = ("--time", TIME + 0.37, "--method", "burst", "--draws", 20, "--clean", "--no-plots")
    report = run("reconstruct", tmp_path / "H1.hdf5", *options, "-o", tmp_path / "out").report
    record = report["cleaned"]["H1"]
    (start, end), searched = record["written"], record["searched"]
    assert start == round(start) and start < searched[0] < TIME < searched[1] < end
    assert searched[1] - searched[0] == pytest.approx(32, abs=0.02)
    assert f"wrote {end - start:.0f} s of the 100 s of H1" in report["warnings"][0]
    stream = lalframe.FrStreamOpen(str(tmp_path / "out"), "cleaned-H1.gwf")
    series = lalframe.FrStreamReadREAL8TimeSeries(
        stream, record["channel"], lal.LIGOTimeGPS(TIME), 4, 0
    )
    assert np.array_equal(series.data.data, read(tmp_path / "H1.hdf5").crop(TIME, TIME + 4).value)


def test_a_second_run_on_cleaned_strain_finds_the_wave_and_no_glitch(run, glitchy, tmp_path):
    out, first = glitchy[:2]
    report = run("network", *sorted(out.glob("cleaned-*.hdf5")), *AT, tmp_path).report
    assert report["glitches"] == []
    assert report["snr"] == pytest.approx(first.report["snr"], abs=1)


def test_one_detector_says_what_its_signal_looks_like(run, glitchy, tmp_path):
    hanford, dirty = glitchy[0].parent / "H1.hdf5", glitchy[0].parent / "L1-dirty.hdf5"
    assert "looks like a merger" in run("reconstruct", hanford, *AT, tmp_path).stdout
    ran = run("reconstruct", dirty, "--time", TIME + FAR, "--no-plots", "-o", tmp_path)
    assert "could be a glitch" in ran.stdout


@pytest.mark.parametrize("late", [-0.95, 0.5])
def test_a_time_within_a_second_is_enough(run, late, tmp_path):
    files, truth = inject(run, tmp_path, "--mass 60 --snr 18")
    report = run(
        "network", *files, *truth, "--time", TIME + late, "--no-plots", "-o", tmp_path / "out"
    ).report
    assert report["truth_overlap"] > 0.96 and report["warnings"] == []
    assert report["peak_time"] == pytest.approx(TIME, abs=0.025)  # the Earth's radius is 21 ms
    assert report["merger"]["total_mass"]["median"] == pytest.approx(60, rel=0.1)


def test_two_neutron_stars_are_named_as_outside_the_family(run, tmp_path):
    files, _ = inject(run, tmp_path, "--mass 2.8 --snr 22")
    report = run("network", *files, *AT, tmp_path / "out").report
    assert report["detected"]
    assert any("outside the family" in line and "neutron" in line for line in report["warnings"])


def test_a_lopsided_binary_shows_its_harmonics(run, tmp_path):
    files, truth = inject(run, tmp_path, "--mass 50 --mass-ratio 7 --inclination 1 --snr 28")
    ran = run("network", *files, *truth, *AT, tmp_path / "out")
    assert ran.report["favoured_prior"] == "chirp" and ran.report["truth_overlap"] > 0.97
    assert ran.report["merger"]["ln_bayes"]["harmonics"] > 3 and "higher harmonics" in ran.stdout


def test_calibration_errors_widen_the_draws_and_keep_a_loud_wave_whole(run, tmp_path):
    files, truth = inject(run, tmp_path, "--mass 70 --snr 100 --ra 1 --dec -0.6")
    data = read(files[1])
    frequencies = np.fft.rfftfreq(len(data), data.dt.value)
    wobble = np.cos(2 * np.log(frequencies + 1))
    signal = (data * 0).inject(read(truth[1], "L1/strain"))
    error = np.fft.irfft(np.fft.rfft(signal.value) * (0.07 * wobble + 0.07j), len(data))
    files[1] = tmp_path / "L1-off.hdf5"
    (data + error).write(files[1])
    exact = run("network", *files, *AT, tmp_path / "out").report
    loose = run(
        "network", *files, *truth, "--calibration-error", 5, 3, *AT, tmp_path / "out"
    ).report
    assert loose["coherent"] and loose["favoured_prior"] == "chirp" and loose["glitches"] == []
    assert loose["bins"] > exact["bins"] + 10  # 5% of SNR 100 is 25 in SNR²
    assert loose["sky"]["area_90"] > exact["sky"]["area_90"]
    assert loose["fidelity"]["lower"] < loose["truth_overlap"]
