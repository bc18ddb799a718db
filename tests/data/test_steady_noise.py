"""Stationary Gaussian noise holds no glitch, whatever its spectrum, right up to its ends."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

from bbhtool.data.conditioning import condition
from bbhtool.data.named import named_curve
from bbhtool.data.prediction import extended, reflection_coefficients
from bbhtool.inference.distant import without_distant
from bbhtool.io.strain import write_strain
from bbhtool.series import NoiseCurve, Strain

START, TIME, SECONDS = 1e9, 1e9 + 12, 20
FLOOR = named_curve("aligo")


def steady_noise(rng, rate):
    """Noise and its true PSD: up to 10⁷ times the floor's rms near 6 Hz, and lines up to 10⁴."""
    frequencies = np.fft.rfftfreq(64 * rate, 1 / rate)
    psd = FLOOR.at(np.clip(frequencies, 6, 4000))
    features = [(rng.uniform(0.5, 9), 10 ** rng.uniform(-17, -15), 0.4)]
    for low, high in (15, 17.5), (30, 90), (100, 500), (0.45 * rate, 0.5 * rate), (990, 1100):
        size, width = 10 ** rng.uniform(-20, -18), 10 ** rng.uniform(-2, -1)
        features.append((rng.uniform(low, high), size, width))
    for centre, size, width in features:
        psd = psd + size**2 / (2 * width) / (1 + ((frequencies - centre) / width) ** 12)
    white = np.fft.rfft(rng.standard_normal(64 * rate))
    values = np.fft.irfft(white * np.sqrt(psd * rate / 2))[: SECONDS * rate]
    # Published curves start where their analysis does.
    known = frequencies >= 20
    return Strain("H1", START, rate, values), NoiseCurve("true", frequencies[known], psd[known])


@pytest.mark.parametrize("seed", range(9))
def test_no_glitch_is_found_at_any_end_or_gap(seed):
    rng = np.random.default_rng(seed)
    strain, curve = steady_noise(rng, rate := (1024, 4096, 8192)[seed % 3])
    if seed % 2:
        strain.values[round(16.3 * rate) : round(16.5 * rate)] = np.nan
    data = condition([strain], TIME, curves={"H1": curve} if seed > 4 else None, gate=False)
    wide = data.surroundings
    assert data.warnings == () and wide.band[0] == pytest.approx(20, abs=0.1)
    assert wide.valid[0] == pytest.approx((-12, 8), abs=0.01)
    # Unit Gaussian noise passes 6 in one of 10⁴ such stretches.
    assert np.abs(wide.grid.to_sigmas(wide.whitened)).max() < 6
    assert without_distant(data)[1].glitches == ()


def test_cleaning_leaves_it_unchanged(run, tmp_path):
    strain = steady_noise(np.random.default_rng(10), 2048)[0]
    write_strain(tmp_path / "H1.hdf5", [strain], "hdf5")
    options = ("--time", TIME, "--method", "burst", "--draws", 20, "--clean", "--no-plots")
    report = run("reconstruct", tmp_path / "H1.hdf5", *options, "-o", tmp_path / "out").report
    assert (report["glitches"], report["warnings"], report["detected"]) == ([], [], False)
    assert np.array_equal(TimeSeries.read(tmp_path / "out/cleaned-H1.hdf5").value, strain.values)


@pytest.mark.parametrize("frequency", [60.0, 60.13])
def test_a_strong_line_costs_only_the_band_beside_it(rng, frequency):
    """An inspiral has 6% of its SNR² within 2.5 Hz of 60 Hz in the design curve."""
    frequencies = np.fft.rfftfreq(32 * 2048, 1 / 2048)
    colour = np.sqrt(FLOOR.at(np.clip(frequencies, 10, None)) * 1024)
    values = np.fft.irfft(np.fft.rfft(rng.standard_normal(32 * 2048)) * colour)
    line = 1e-18 * np.sin(2 * np.pi * frequency * np.arange(len(values)) / 2048)
    plain, lined = (
        condition([Strain("H1", START, 2048, each)], TIME).segment
        for each in (values, values + line)
    )
    spectrum = plain.grid.frequencies[1:] ** (-7 / 3)
    assert 0.92 < np.sum(spectrum / lined.psd[0, 1:]) / np.sum(spectrum / plain.psd[0, 1:]) < 1


def test_a_sinusoid_is_continued_on_both_sides():
    wave = np.sin(0.3 * np.arange(-2000, 3000) + 1)
    known = wave[2000:3000]
    longer = extended(known, reflection_coefficients(known, 16), 2000)
    assert longer[1950:3050] == pytest.approx(wave[1950:3050], abs=1e-3)
    assert np.abs(longer[[0, -1]]).max() < 1e-6
