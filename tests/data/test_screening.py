"""Data and curves that are not raw noise in units of strain, made from noise that is."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bbhtool.data.conditioning import condition
from bbhtool.data.named import NAMES, named_curve
from bbhtool.data.screening import trusted_curve
from bbhtool.errors import InputError
from bbhtool.injection.noise import simulate_noise
from bbhtool.io.strain import read_strain
from bbhtool.series import NoiseCurve, Strain

TIME, RATE = 1e9 + 10, 2048
ALIGO = named_curve("aligo")


@pytest.fixture(scope="module")
def noise():
    return simulate_noise({"H1": ALIGO}, 1e9, 20, RATE, np.random.default_rng(3))["H1"]


def scaled(strain, factor, seconds=20):
    values = factor * strain.values[: seconds * RATE]
    return replace(strain, start=TIME - seconds / 2, values=values)


def filtered(strain, edges, kind="bandpass", order=8):
    sections = signal.butter(order, edges, kind, fs=RATE, output="sos")
    values = signal.sosfiltfilt(sections, strain.values)[2 * RATE : -2 * RATE]
    return replace(strain, start=strain.start + 2, values=values)


def measured(strain):
    frequencies, psd = signal.welch(strain.values, RATE, nperseg=4 * RATE)
    return NoiseCurve("measured", frequencies[1:], psd[1:])


@pytest.mark.parametrize("seconds", [2, 20])
def test_pycbcs_factor_is_removed_from_strain(noise, seconds):
    found = read_strain([scaled(noise, 2.0**69, seconds)], None)
    assert np.array_equal(found.strains["H1"].values, noise.values[: seconds * RATE])
    assert "2^69" in found.warnings[0]


def test_only_the_pieces_that_have_the_factor_lose_it(noise):
    early = replace(noise, values=noise.values[: 10 * RATE] * 2.0**69)
    late = replace(noise, start=TIME, values=noise.values[10 * RATE :])
    assert np.array_equal(read_strain([early, late], None).strains["H1"].values, noise.values)


def test_other_sizes_of_strain_are_named(noise):
    for factor in 1e-10, 1e15, 1e30:
        with pytest.raises(InputError, match=r"not in units of strain.*sqrt\(Hz\)"):
            condition(read_strain([scaled(noise, factor)], None).strains, TIME)
    for factor in 2e-3, 4000:  # the second is the arms' length in metres
        assert "not in units of strain" in condition([scaled(noise, factor)], TIME).warnings[0]


@pytest.mark.parametrize("band", [(30, 80), (50, 250), (100, 110), (400, 800)])
def test_whitened_data_is_refused_however_narrow(rng, band):
    white = filtered(Strain("H1", 1e9, RATE, rng.standard_normal(20 * RATE)), band)
    with pytest.raises(InputError, match="already whitened"):
        condition(read_strain([white], None).strains, TIME)


@pytest.mark.parametrize("seconds", [3, 20])
@pytest.mark.parametrize(("factor", "side"), [(100, "above"), (0.01, "below")])
def test_a_curve_orders_of_magnitude_off_is_refused(noise, factor, side, seconds):
    with pytest.raises(InputError, match=f"not the noise of H1.*times {side}"):
        condition([scaled(noise, factor, seconds)], TIME, curves={"H1": ALIGO})


@pytest.mark.parametrize(
    ("edges", "kind", "gone", "kept"),
    [
        (35, "highpass", (20, 28), (50, 900)),
        (80, "lowpass", (95, 900), (25, 65)),
        ((150, 300), "bandpass", (20, 135), (175, 270)),
        ((16, 30), "bandstop", (20, 28), (45, 900)),
        ((100, 200), "bandstop", (105, 190), (25, 90)),
    ],
)
def test_a_band_that_was_filtered_away_gets_no_weight(noise, edges, kind, gone, kept):
    strain = filtered(noise, edges, kind)
    found = condition([strain], TIME)
    frequencies, weight = found.segment.grid.frequencies, found.segment.weight[0]
    curve = trusted_curve(measured(strain))
    assert found.warnings and "filtered data" in curve.warnings[0]
    for (low, high), trusted in (gone, False), (kept, True):
        inside = (frequencies > low) & (frequencies < high)
        assert np.all((weight[inside] > 0) == trusted)
        assert np.all(np.isfinite(curve.at(frequencies[inside])) == trusted)


def test_a_measured_curve_is_not_trusted_in_a_notch(noise):
    curve = trusted_curve(measured(filtered(noise, (58, 62), "bandstop", 2)))
    assert np.isfinite(curve.at(np.array([55, 60, 65]))).tolist() == [True, False, True]


@pytest.mark.parametrize("name", NAMES)
def test_no_design_curve_is_taken_for_a_filtered_one(name):
    assert trusted_curve(named_curve(name)) is named_curve(name)


def test_real_data_keeps_its_band_and_a_real_curve_ends_at_its_wall(real_data):
    (path,) = real_data.glob("strain/GW200129/H-H1*.hdf5")
    strain = read_strain([path], None).strains["H1"]
    assert condition([strain], strain.start + 16).segment.band[0] == 20
    frequencies, psd = signal.welch(strain.values, strain.rate, nperseg=4 * int(strain.rate))
    low, high = trusted_curve(NoiseCurve("H1", frequencies[1:], psd[1:])).band
    # GWOSC's 4 kHz files are high-passed near 8 Hz, and low-passed near 1700 Hz.
    assert 6 < low < 11 and 1600 < high < 1850


def test_data_that_a_filters_ripple_left_under_its_curve_warns(noise):
    """Two passes of a Chebyshev filter with 2 dB of ripple, as in gwpy's `highpass`."""
    sections = signal.cheby1(6, 2, 15, "highpass", fs=RATE, output="sos")
    rippled = replace(noise, values=signal.sosfiltfilt(sections, noise.values))
    assert "understated" in condition([rippled], TIME, curves={"H1": ALIGO}).warnings[0]
