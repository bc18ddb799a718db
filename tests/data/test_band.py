"""The default band, against the SNR of LAL's waveforms in each noise curve."""

import re

import lal
import lalsimulation
import numpy as np
import pytest

from bbhtool.data.band import describe_late_start, describe_loss, lowest_frequency
from bbhtool.data.conditioning import condition
from bbhtool.data.named import named_curve
from bbhtool.injection.noise import simulate_noise


def share_outside(band, name, mass):
    """Of the SNR² of IMRPhenomD, for two equal holes."""
    half = mass / 2 * lal.MSUN_SI
    wave = lalsimulation.SimIMRPhenomDGenerateFD(
        0, 20, 1 / 16, half, half, 0, 0, 2, 2048, 1e25, None, lalsimulation.NoNRT_V
    ).data.data
    frequencies = np.arange(len(wave)) / 16
    power = np.abs(wave) ** 2 / named_curve(name).at(frequencies)
    return power[(frequencies < band[0]) | (frequencies > band[1])].sum() / power.sum()


@pytest.mark.parametrize("name", ["et", "ce"])
@pytest.mark.parametrize("supplied", [False, True])
def test_the_default_band_keeps_what_a_future_detector_hears(rng, name, supplied):
    curves = {"E1": named_curve(name)}
    noise = simulate_noise(curves, 1e9, 32, 1024, rng)
    data = condition(noise, 1e9 + 16, curves=curves if supplied else None)
    assert share_outside((20, 1024), name, 200) > 0.25
    assert share_outside(data.segment.band, name, 200) < 0.03
    assert data.warnings == ()


@pytest.mark.parametrize("name", ["aligo", "aplus", "advirgo", "kagra"])
def test_todays_detectors_start_at_20_hz(name):
    assert lowest_frequency([named_curve(name)], None) == 20
    assert describe_loss([named_curve(name)], (20, 1024), None) == []


def test_the_quiet_band_under_a_high_pass_is_not_taken_for_sensitivity(rng):
    noise = simulate_noise({"H1": named_curve("aligo")}, 1e9, 32, 1024, rng)["H1"]
    frequencies = np.fft.rfftfreq(len(noise.values), 1 / 1024)
    gain = frequencies**16 / (frequencies**16 + 15.0**16)
    noise.values[:] = np.fft.irfft(np.fft.rfft(noise.values) * gain)
    assert condition([noise], 1e9 + 16).segment.band[0] == 20


@pytest.mark.parametrize(
    ("name", "band", "mass"),
    [("et", (20, 1024), 200), ("aligo", (60, 512), 60), ("aligo", (20, 80), 30)],
)
def test_the_loss_of_a_band_is_given(name, band, mass):
    (warning,) = describe_loss([named_curve(name)], band, mass)
    percent = int(re.search(r"(\d+)%", warning)[1])
    assert percent / 100 == pytest.approx(share_outside(band, name, mass), abs=0.08)


def test_the_loss_of_a_late_start_is_given():
    """LAL gives the time that two holes of 10 M☉ take from 12 Hz."""
    lead = lalsimulation.SimIMRPhenomDChirpTime(10 * lal.MSUN_SI, 10 * lal.MSUN_SI, 0, 0, 12)
    (warning,) = describe_late_start([named_curve("et")], 5, lead, 20)
    percent = int(re.search(r"(\d+)%", warning)[1])
    assert percent / 100 == pytest.approx(share_outside((12, 2048), "et", 20), abs=0.05)
    assert describe_late_start([named_curve("aligo")], 20, lead, 20) == []


def test_the_commands_use_the_band_and_warn_of_a_narrower_one(run, tmp_path):
    source = ("--psd", "et", "--mass", 200, "--snr", 60, "--rate", 1024, "--duration", 32)
    at = ("--time", 1e9, "--no-plots", "-o")
    run("inject", "--detector", "E1", *source, *at, tmp_path)
    command = ("reconstruct", tmp_path / "E1.hdf5", "--method", "chirp", "--draws", 20)
    whole = run(*command, *at, tmp_path / "whole").report
    assert whole["snr"] == pytest.approx(60, abs=5) and whole["warnings"] == []
    narrow = run(*command, "--band", 20, 500, *at, tmp_path / "narrow").report
    assert "leaves out about" in narrow["warnings"][0]
