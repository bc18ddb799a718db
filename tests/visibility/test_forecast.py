"""Forecasts against values worked out from the paper, closed forms and LAL."""

import runpy

import lal
import lalsimulation
import numpy as np
import pytest
from paths import ROOT

from bbhtool.data.named import named_curve

YEAR = 365.25 * 86400


@pytest.fixture
def forecast(run):
    def forecast(mass, distance, *options):
        ran = run("visibility", "--mass", mass, "--distance", distance, *options, "--json")
        return ran.report["forecasts"][0]

    return forecast


def paper(curve):
    return "--model", "fh98", "--psd", f"fh98-{curve}"


def lal_wave(masses, spin, distance, step, inclination=0):
    """IMRPhenomD, a model that shares no fit with the forecast's, at the true mass."""
    return lalsimulation.SimInspiralChooseFDWaveform(
        *(masses[0] * lal.MSUN_SI, masses[1] * lal.MSUN_SI, 0, 0, spin, 0, 0, spin),
        *(distance * 1e6 * lal.PC_SI, inclination, 0, 0, 0, 0),
        *(step, 80 * step, 2**16 * step, 80 * step, None, lalsimulation.IMRPhenomD),
    )


@pytest.mark.parametrize(
    ("curve", "mass", "distance", "expected"),
    [
        ("initial", 15, 200, (2.256, 0.551, 0.964)),
        ("advanced", 20, 1000, (16.94, 1.695, 2.967)),
        ("lisa", 1e5, 1000, (4218, 185.1, 323.8)),
    ],
)
def test_the_papers_model(forecast, curve, mass, distance, expected):
    one = forecast(mass, distance, *paper(curve))
    found = one["inspiral"]["snr"], one["inspiral"]["band_pass_snr"], one["merger"]["snr"]
    assert found == pytest.approx(expected, rel=0.003)
    assert one["merger"]["bins"] == pytest.approx(25)
    assert one["merger"]["band_pass_snr"] == pytest.approx(expected[2] / 5, rel=0.003)
    assert one["merger"]["visible"] == (curve == "lisa")


@pytest.mark.parametrize(
    ("phase", "key", "of_mass", "of_distance"),
    [
        ("inspiral", "band_pass_snr", 5 / 2, -1),  # 4.9
        ("inspiral", "snr", 5 / 6, -1),  # 4.10
        ("inspiral", "band_pass_snr_at_threshold", 5 / 3, 0),  # 4.11
        ("merger", "band_pass_snr_at_threshold", 5 / 3, 0),  # 4.17
        ("merger", "visible_distance", 5 / 2, 0),
        ("inspiral", "time_in_band", -5 / 3, 0),  # 3.1
    ],
)
def test_the_papers_scaling_laws(forecast, phase, key, of_mass, of_distance):
    first, second = (
        forecast(*case, *paper("advanced"))[phase][key] for case in [(6, 100), (12, 300)]
    )
    assert second / first == pytest.approx(2**of_mass * 3**of_distance, rel=0.01)


def test_the_papers_ringdown_and_its_errors(forecast):
    """On the curve's floor f S = h_m², so rho² = 2 E / (5 π² D² f h_m²)."""
    one = forecast(400, 1000, "--mass-ratio", 3, *paper("advanced"))["ringdown"]
    seconds, distance = 400 * lal.MTSUN_SI, 1e9 * lal.PC_SI / lal.C_SI
    snr = np.sqrt(2 * 0.03 * 0.75**2 / (5 * 0.13)) * seconds / (np.pi * distance * 1.4e-23)
    assert one["snr"] == pytest.approx(snr, rel=1e-6)
    assert one["mass_error"] * snr == pytest.approx(0.3440, rel=1e-3)  # 3.2 at spin 0.98
    assert one["spin_error"] * snr == pytest.approx(0.09490, rel=1e-3)


@pytest.mark.parametrize(
    ("masses", "spin", "curve"),
    [((35, 35), 0, "aligo"), ((12, 4), 0.4, "aplus"), ((120, 80), -0.3, "et")],
)
def test_imr_snr_agrees_with_lal(forecast, masses, spin, curve):
    plus, _ = lal_wave(masses, spin, 500, 1 / 16)
    psd = lal.CreateREAL8FrequencySeries("psd", 0, 0, 1 / 16, lal.SecondUnit, plus.data.length)
    psd.data.data = named_curve(curve).at(np.arange(plus.data.length) / 16)
    plus.sampleUnits = lal.SecondUnit
    expected = lalsimulation.MeasureSNRFD(plus, psd, 5, 4000)
    options = "--mass-ratio", masses[0] / masses[1], "--spin", spin, "--psd", curve
    optimal = forecast(sum(masses), 500, *options, "--orientation", "optimal")
    phases = [optimal[phase]["snr"] for phase in ("inspiral", "merger", "ringdown")]
    assert np.linalg.norm(phases) == pytest.approx(expected, rel=0.02)
    assert forecast(sum(masses), 500, *options)["snr"] == pytest.approx(0.4 * optimal["snr"])


def test_lisa_is_averaged_over_the_sky_once(forecast):
    """Its curve is defined by rho² = 4 ∫ (|h+|² + |hx|²) / S df. Average that over inclination."""
    step = 1e-6
    cosines, weights = np.polynomial.legendre.leggauss(3)
    psd = named_curve("lisa").at(step * np.arange(2**16 + 1))
    powers = [
        sum(4 * step * np.sum(abs(h.data.data) ** 2 / psd) for h in waves)
        for waves in (lal_wave((1e6, 1e6), 0, 1e4, step, angle) for angle in np.arccos(cosines))
    ]
    expected = np.sqrt(np.average(powers, weights=weights))
    assert forecast(2e6, 1e4, "--psd", "lisa")["snr"] == pytest.approx(expected, rel=0.02)


def test_a_file_of_lisas_curve_needs_to_be_called_averaged(run, forecast, tmp_path):
    curve, path = named_curve("lisa"), tmp_path / "space.txt"
    np.savetxt(path, np.column_stack([curve.frequencies, np.sqrt(curve.psd)]))
    told = forecast(1e5, 1e4, "--asd", path, "--sky-averaged", "--mission-years", 4)
    assert told["snr"] == pytest.approx(forecast(1e5, 1e4, "--psd", "lisa")["snr"], rel=1e-3)
    assert (
        "--sky-averaged" in run("visibility", "--mass", 1e5, "--distance", 1, "--asd", path).stderr
    )


def test_the_mission_limits_a_long_inspiral(forecast):
    inspiral = forecast(1000, 1000, "--psd", "lisa")["inspiral"]
    chirp_mass = 1000 * 0.25**0.6 * lal.MTSUN_SI
    start = (5 / (256 * 4 * YEAR)) ** (3 / 8) * chirp_mass ** (-5 / 8) / np.pi
    assert inspiral["time_in_band"] == pytest.approx(4 * YEAR)
    assert inspiral["band"][0] == pytest.approx(start, rel=0.01)


def test_the_modern_model_has_the_frequencies_of_simulations(forecast):
    """Equal holes without spin leave spin 0.686 and ring at M f = 0.088."""
    one = forecast(70, 440)
    assert one["ringdown"]["final_spin"] == pytest.approx(0.686, abs=0.002)
    assert one["ringdown"]["frequency"] * 70 * lal.MTSUN_SI == pytest.approx(0.088, rel=0.005)
    duration = lalsimulation.SimIMRPhenomXASDuration(35 * lal.MSUN_SI, 35 * lal.MSUN_SI, 0, 0, 5)
    assert one["inspiral"]["time_in_band"] == pytest.approx(duration, rel=0.01)


def test_the_merger_is_just_visible_at_its_visible_distance(forecast):
    merger = forecast(70, forecast(70, 440)["merger"]["visible_distance"])["merger"]
    assert merger["band_pass_snr"] == pytest.approx(1)
    assert merger["expected_overlap"] == pytest.approx(np.sqrt(0.5))
    assert merger["snr"] == pytest.approx(merger["template_gain"])


def test_redshift_sets_the_distance_and_not_the_mass(run, forecast):
    ran = run("visibility", "--mass", 60, "--redshift", 1, "--json")
    assert ran.report["distance"] == pytest.approx(6791, rel=1e-3)  # Planck 2018
    assert ran.report["forecasts"][0]["source_mass"] == 30
    assert ran.report["forecasts"][0]["snr"] == pytest.approx(forecast(60, 6791)["snr"], rel=1e-3)


def test_a_source_outside_a_named_curve_has_no_snr_and_a_reason(run, forecast):
    one = forecast(1e6, 100)
    assert (one["snr"], one["ringdown"]["mass_error"], one["merger"]["visible"]) == (0, None, False)
    assert "below the band of aligo" in run("visibility", "--mass", 1e6, "--distance", 100).stdout


def test_a_file_must_cover_the_merger(run):
    options = "--distance", 100, "--psd", ROOT / "data-samples/aligo-psd.txt"
    assert "covers 10-1024 Hz" in run("visibility", "--mass", 3, *options, status=2).stderr
    assert "Only what lies inside" in run("visibility", "--mass", 10, *options).stderr
    assert run("visibility", "--mass", 70, *options).stderr == ""


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--mass 0 --distance 1", "--mass"),
        ("--mass 1e300 --distance 1", "--mass"),
        ("--mass 70 --distance -1", "--distance"),
        ("--mass 70 --distance nan", "--distance"),
        ("--mass 70 --distance 1 --spin 1.1", "--spin"),
        ("--mass 70 --distance 1 --spin 0.5 --model fh98", "--spin"),
        ("--mass 70 --distance 1 --mass-ratio 1e6", "mass ratio"),
        ("--mass 70 --distance 1 --redshift 1", "--redshift"),
        ("--mass 70 --distance 1 --band 6000 7000", "--band"),
        ("--mass 70 --distance 1 --psd aligo --psd et", "one detector"),
        ("--mass 70 --distance 1 --time 1e9", "--time"),
        ("--mass 70", "--distance"),
        ("H1.hdf5 --distance 1", "--distance"),
        ("", "--mass"),
    ],
)
def test_bad_input_names_its_option(run, options, named):
    assert named in run("visibility", *options.split(), status=2).stderr


def test_a_sweep_writes_figures_and_can_be_repeated(run, tmp_path):
    first = run(
        "visibility", "--mass", 10, "--mass", 100, "--distance", 2000, "-o", tmp_path
    ).report
    assert [one["merger"]["visible"] for one in first["forecasts"]] == [False, True]
    assert len(list(tmp_path.glob("*.png"))) == 2
    again = run("visibility", "--config", tmp_path / "report.json", "--json").report
    assert again["forecasts"] == first["forecasts"]


def test_the_papers_numbers_are_reproduced():
    script = runpy.run_path(str(ROOT / "scripts/paper.py"))
    assert script["table"]() in (ROOT / "tests/visibility/paper_numbers.md").read_text(
        encoding="utf-8"
    )
    for row in script["rows"]():
        if row.where.startswith("4.") and not row.misprint:
            assert row.tool == pytest.approx(row.paper, rel=0.12 if row.where == "4.16" else 0.06)


def test_a_measured_curve_is_not_trusted_below_its_wall(run, tmp_path):
    """A high-pass filter at 12 Hz leaves a PSD that falls away, where there is no signal either."""
    curve = named_curve("aligo")
    frequencies = np.arange(0.25, 2048, 0.25)
    wall = curve.at(np.maximum(frequencies, 12))
    np.savetxt(tmp_path / "psd.txt", np.c_[frequencies, wall / (1 + (12 / frequencies) ** 16)])
    binary = "visibility", "--mass", 30, "--distance", 440, "--json"
    measured = run(*binary, "--psd", tmp_path / "psd.txt").report
    design = run(*binary, "--band", 12, 2048).report
    assert measured["forecasts"][0]["snr"] == pytest.approx(design["forecasts"][0]["snr"], rel=0.02)
    assert "filtered data" in measured["warnings"][0]
