"""The survey's figures against closed forms, LAL and published remnants."""

import lal
import lalsimulation
import numpy as np
import pytest
import waves
from waves import save, toy

from bbhtool.simulations.kerr import mode_frequency

TIMES = np.arange(-2000, 150, waves.STEP)


@pytest.fixture
def measure(run, tmp_path):
    def measure(times, values):
        return run("survey", save(tmp_path / "strain.txt", times, values), "--json").report[
            "waveforms"
        ][0]

    return measure


def lal_frequency(spin, tone):
    """M ω from LAL's tables of Berti, Cardoso and Starinets."""
    found = lal.CreateCOMPLEX16Vector(3)
    lalsimulation.SimIMREOBGenerateQNMFreqV2fromFinal(found, 1.0, spin, *tone[:2], 3)
    return found.data[tone[2]] * lal.MTSUN_SI


@pytest.mark.parametrize("tone", [(2, 2, 0), (2, 2, 1), (2, 2, 2), (2, 1, 0), (3, 3, 0), (4, 4, 0)])
def test_quasinormal_frequencies_agree_with_lal(tone):
    for spin in (-0.5, 0.0, 0.69, 0.95):
        assert mode_frequency(spin, tone) == pytest.approx(lal_frequency(spin, tone), abs=1e-3)


@pytest.mark.parametrize(("mass", "spin"), [(0.95, 0.69), (0.99, 0.2), (0.9, 0.92)])
def test_a_known_remnant_comes_back(measure, mass, spin):
    angular = lal_frequency(spin, (2, 2, 0)) / mass
    late = np.maximum(TIMES, 0)
    early = toy(np.minimum(TIMES, 0), angular)
    found = measure(TIMES, early * np.exp(-1j * angular.conjugate() * late))
    assert found["final_mass"] == pytest.approx(mass, rel=2e-3)
    assert found["final_spin"] == pytest.approx(spin, abs=5e-3)
    # Both of m = ±2 radiate |ω|² A² / 16π, and that decays at twice the damping rate.
    start = found["peak_time"] + found["ringdown_start"]
    power = abs(angular * early[-1]) ** 2 / (8 * np.pi) * np.exp(-2 * angular.imag * start)
    if start > 0:
        assert found["ringdown_energy"] == pytest.approx(power / (2 * angular.imag), rel=0.01)


def test_the_figures_of_a_model_binary(measure):
    times, strain = waves.model(ratio=1.0, start=0.005)
    found = measure(times, strain)
    # Equal holes without spin leave 0.9516 M with spin 0.6864 (Scheel et al., 2009).
    assert found["final_mass"] == pytest.approx(0.9516, rel=0.015)
    assert found["final_spin"] == pytest.approx(0.6864, abs=0.02)
    # The rest went before the start (binding energy η v²/2), or is in other modes (about 3%).
    bound = (np.pi * 0.005) ** (2 / 3) / 8
    assert found["total_energy"] == pytest.approx(1 - 0.9516 - bound, rel=0.05)

    phase = -np.unwrap(np.angle(strain)) / (2 * np.pi)
    frequency = np.gradient(phase, times)
    start, end = found["peak_time"] + np.array([found["merger_start"], found["ringdown_start"]])
    rise = np.gradient(frequency, times) / frequency**2
    assert np.interp(start, times, rise) == pytest.approx(0.25, rel=0.02)
    assert found["cycles"] == pytest.approx(np.ptp(np.interp([start, end], times, phase)))
    assert found["f_adiabatic"] < found["band"][0] < found["f_peak"] < found["band"][1] < 0.1
    assert found["monotonicity"] > 0.9999 and found["modulation"] < 0.01
    assert found["sharp_feature"] is False


def test_a_large_mass_ratio_shows_the_last_stable_orbit(measure):
    """The energy falls from order η to η² at the plunge, near M f = 0.022 for a test mass."""
    found = measure(*waves.model(ratio=30.0, start=0.011))
    assert found["sharp_feature"] and 0.015 < found["f_feature"] < 0.03


def test_modulation_and_a_wavering_chirp(measure):
    wobble = np.sin(TIMES / 40) * (-40 * np.pi > TIMES)
    found = measure(TIMES, toy(TIMES) * (1 + 0.1 * wobble) * np.exp(0.3j * wobble))
    assert found["modulation"] == pytest.approx(0.1 / np.sqrt(2), rel=0.1)
    assert found["monotonicity"] < 0.9


def test_what_a_run_cannot_give_is_null_with_a_reason(measure):
    times, strain = waves.model(ratio=1.0)
    early, late = (measure(times[kept], strain[kept]) for kept in (times < -200, times > -15))
    assert early["f_ringdown"] is None and "stops before" in early["reasons"]["f_ringdown"]
    assert late["duration"] is None and "starts after" in late["reasons"]["duration"]
    assert late["f_ringdown"] == pytest.approx(0.0885, rel=0.01)
    for found in (early, late):
        assert {key for key in ("band", "cycles", "final_spin") if found[key] is None} <= set(
            found["reasons"]
        )


def test_ranges_and_export(run, tmp_path):
    paths = [
        waves.save_toolkit(tmp_path / "a/mp_psi4.h5", {100: waves.toolkit_psi4(100)}),
        save(tmp_path / "strain.txt", *waves.model()),
    ]
    assert "-o DIR" in run("survey", *paths, "--export", status=2).stderr
    report = run("survey", *paths, "--export", "-o", tmp_path / "out").report
    assert report["ranges"]["f_peak"] == sorted(row["f_peak"] for row in report["waveforms"])
    exported = [tmp_path / "out" / row["export"] for row in report["waveforms"]]
    times, real, imaginary = np.loadtxt(exported[0])[300:].T
    assert real + 1j * imaginary == pytest.approx(toy(times - 900), abs=waves.INTEGRATION_ERROR)
    again = run("survey", *exported, "--json").report
    assert again["ranges"]["duration"] == pytest.approx(report["ranges"]["duration"])


def test_real_ringdowns(run, real_data):
    """Against the horizon's own mass and spin in SXS's metadata, and published frequencies."""
    names = ["etk", "sxs-0305", "ncsa/J0040_N40_strain_at_100.dat"]
    names += ["ncsa/J0040_N40_radially_extrapolated_strain.dat"]
    names += ["ncsa/rhOverM_Asymptotic_GeometricUnits.h5", "kuibit"]
    report = run("survey", *(real_data / "simulations" / name for name in names), "--json").report
    etk, sxs, *ncsa, stopped, _ = report["waveforms"]
    assert etk["f_ringdown"] == pytest.approx(0.088, rel=0.03)
    assert etk["f_peak"] == pytest.approx(0.057, rel=0.01)
    assert etk["peak_amplitude"] == pytest.approx(0.39, rel=0.01)
    ringing = [mode["tone"] for mode in etk["quasinormal_modes"] if mode["rings"]]
    assert [3, 3, 0] in ringing and [2, 1, 0] in ringing
    assert sxs["final_mass"] == pytest.approx(0.952, rel=0.01)
    assert sxs["final_spin"] == pytest.approx(0.692, abs=0.02)
    for eccentric in ncsa:
        assert eccentric["f_ringdown"] == pytest.approx(0.087, rel=0.02)
        assert eccentric["modulation"] > 0.2 > 10 * etk["modulation"]
    assert stopped["f_ringdown"] is None and stopped["ringdown_energy"] is None
    assert any("kuibit" in warning and "--radius" in warning for warning in report["warnings"])
