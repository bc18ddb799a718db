"""Known errors are put into a waveform, and must come back."""

import lal
import lalsimulation
import numpy as np
import pytest
import waves
from scipy.optimize import minimize_scalar
from waves import SUN, save, toy

TIMES = np.arange(-1500, 150, waves.STEP)
STRAIN = toy(TIMES)


@pytest.fixture
def compare(run, tmp_path):
    """Run `accuracy` on (times, strain) pairs, and return the finished command."""

    def compare(*runs, options=("--mass", 100), status=0):
        paths = [save(tmp_path / f"strain{n}.txt", *one) for n, one in enumerate(runs)]
        return run("accuracy", *paths, *options, "--json", status=status)

    return compare


def first(ran):
    return ran.report["comparisons"][0]


def test_an_amplitude_error_counts_in_delta_alone(compare):
    row = first(compare((TIMES, 1.1 * STRAIN), (TIMES, STRAIN)))
    assert row["delta"] == pytest.approx(0.005, rel=1e-6)  # 0.1² / 2
    assert row["delta_perp"] < 1e-15 and row["mismatch"] < 1e-12 and row["rate_loss"] < 1e-11
    assert row["max_snr"] == pytest.approx(10)
    assert row["biases"]["amplitude"]["bias"] == pytest.approx(-0.1, rel=1e-6)
    assert abs(row["biases"]["mass"]["bias"]) < 1e-9
    # 9.16 with λ = 2 Δ ρ² / N = 1/30, for 10 parameters at SNR 10.
    assert row["bits_lost"] == pytest.approx(5 * np.log2(11 / (1 + 10 / (1 + 1 / 30))))


@pytest.mark.parametrize("end", [150, -300], ids=["through the merger", "stopping early"])
def test_a_shift_in_time_and_phase_aligns_away(compare, end):
    times = np.arange(-1300, end, 0.37)
    shifted = times, toy(times - 13.21) * np.exp(2.0j)
    fine = TIMES[end > TIMES], STRAIN[end > TIMES]
    row = first(compare(shifted, fine))
    assert row["delta"] < 1e-10
    assert row["alignment"]["delay"] == pytest.approx(-13.21, abs=1e-3)
    assert first(compare(shifted, fine, options=("--mass", 100, "--no-align")))["delta"] > 0.1


def test_no_align_counts_a_phase_but_not_an_opposite_sign(compare):
    options = ("--mass", 100, "--no-align")
    turned = first(compare((TIMES, STRAIN * np.exp(0.1j)), (TIMES, STRAIN), options=options))
    assert turned["delta"] == pytest.approx(1 - np.cos(0.1))
    assert turned["biases"]["phase"]["bias"] == pytest.approx(np.sin(0.1))
    assert first(compare((TIMES, -STRAIN), (TIMES, STRAIN), options=options))["delta"] < 1e-20


def test_the_bias_in_mass_is_the_stretch_put_in(compare):
    row = first(compare((TIMES, 1.001 * toy(TIMES / 1.001)), (TIMES, STRAIN)))
    assert row["biases"]["mass"]["bias"] == pytest.approx(-0.001, rel=0.01)
    # An error along one parameter has SNR² = (bias / statistical error)².
    sigmas = row["biases"]["mass"]["bias"] / row["biases"]["mass"]["error"]
    assert sigmas**2 == pytest.approx(2 * row["delta_perp"] * 10**2, rel=0.02)


def test_the_mismatch_agrees_with_one_from_lal_spectra(compare, tmp_path):
    """The same two binaries from LAL's own conditioning and transform, with nothing of ours."""
    mass, step, spins = 80.0, 1 / 16, (0.0, 0.05)
    heavy = 0.6 * mass * lal.MSUN_SI
    first_one, second_one = (
        lalsimulation.SimInspiralFD(
            *(heavy, heavy / 1.5, 0, 0, spin, 0, 0, spin, 1e25, 0, 0, 0, 0, 0),
            *(step, 12.0, 1024.0, 12.0, lal.CreateDict(), lalsimulation.IMRPhenomT),
        )[0].data.data[int(25 / step) : int(700 / step)]
        for spin in spins
    )
    frequencies = 25 + step * np.arange(len(first_one))
    psd = np.array([lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f) for f in frequencies])
    np.savetxt(tmp_path / "psd.txt", np.transpose([frequencies, psd]))
    norms = np.sqrt(np.sum(abs(first_one) ** 2 / psd) * np.sum(abs(second_one) ** 2 / psd))

    def mismatch(delay):
        shift = np.exp(2j * np.pi * frequencies * delay)
        return 1 - abs(np.sum(first_one * second_one.conj() * shift / psd)) / norms

    near = min(np.arange(-0.02, 0.02, 2e-4), key=mismatch)
    expected = minimize_scalar(mismatch, bounds=(near - 2e-4, near + 2e-4), options={"xatol": 1e-9})
    runs = [waves.model(1.5, spin, start=12 * mass * SUN) for spin in spins]
    row = first(compare(*runs, options=("--mass", mass, "--psd", tmp_path / "psd.txt")))
    assert expected.fun > 1e-3
    assert row["mismatch"] == pytest.approx(expected.fun, rel=0.01)
    assert row["rate_loss"] == pytest.approx(3 * expected.fun, rel=0.03)


def with_error(size):
    """Errors in amplitude and phase that no alignment removes."""
    return TIMES, STRAIN * np.exp(size * (0.02 + 0.1j * np.sin(TIMES / 150)))


@pytest.mark.parametrize(
    ("words", "spacings"),
    [(["1", "0.5", "0.25"], [1, 0.5, 0.25]), (["10,12,16"], [1, 10 / 12, 10 / 16])],
    ids=["spacings", "points"],
)
def test_a_fourth_order_series_gives_order_four(compare, words, spacings):
    runs = [with_error(spacing**4) for spacing in spacings]
    found = compare(*runs, options=("--resolutions", *words, "--mass", 100)).report["convergence"]
    assert found["order"] == pytest.approx(4, abs=0.05)
    true = first(compare(runs[-1], with_error(0)))["delta"]
    assert found["finest_delta"] == pytest.approx(true, rel=0.05)
    passing = found["passing_resolution"]
    passing = 10 / passing if found["resolutions_are"] == "points" else passing
    assert first(compare(with_error(passing**4), with_error(0)))["delta"] == pytest.approx(
        0.01, 0.1
    )


@pytest.mark.parametrize(
    ("sizes", "reason"), [((0.1, 0.3, 0.9), "do not shrink"), ((1, -0.3, 0.1), "changes sign")]
)
def test_runs_that_do_not_converge_say_so(compare, sizes, reason):
    options = ("--mass", 100, "--resolutions", 4, 2, 1)
    report = compare(*map(with_error, sizes), options=options).report
    assert report["convergence"]["order"] is None
    assert any(reason in warning for warning in report["warnings"])


def test_check_judges_the_last_pair_and_snr_tightens_it(compare):
    runs = [(TIMES, scale * STRAIN) for scale in (1.5, 1.1, 1.0)]
    report = compare(*runs, options=("--mass", 100, "--check")).report
    assert report["passes"] and [row["passes"] for row in report["comparisons"]] == [False, True]
    assert not compare(*runs, options=("--snr", 11)).report["passes"]
    compare(*runs, options=("--mass", 100, "--check", "--snr", 11), status=1)


def test_the_default_masses_fill_the_band_and_lighter_ones_warn(compare):
    runs = (TIMES, 1.01 * STRAIN), (TIMES, STRAIN)
    start = -np.diff(np.unwrap(np.angle(STRAIN[:2])))[0] / waves.STEP / (2 * np.pi)
    report = compare(*runs, options=("--band", 20, 1000)).report
    assert report["comparisons"][0]["mass"] == pytest.approx(start / (20 * SUN), rel=0.03)
    assert not report["warnings"]
    assert "inside the band" in compare(*runs, options=("--mass", 30)).report["warnings"][0]


def test_with_an_inclination_the_orbits_are_turned_to_match(run, tmp_path):
    times, modes = waves.model_modes(ratio=3.0)
    turned = {mode: values * np.exp(2.2j * mode[1]) for mode, values in modes.items()}
    del turned[4, 4], turned[4, -4]  # a mode that one run lacks is no error of the other
    paths = [
        waves.save_sxs(tmp_path / name / "rhOverM.h5", {"Extrapolated_N2": (times, given)})
        for name, given in (("a", turned), ("b", modes))
    ]
    assert (
        first(run("accuracy", *paths, "--mass", 100, "--inclination", 1.2, "--json"))["delta"]
        < 1e-7
    )


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        ([(TIMES[:1000], STRAIN[:1000]), (TIMES[2000:], STRAIN[2000:])], (), "share no time"),
        ([(TIMES + 5000, STRAIN), (TIMES, STRAIN)], ("--no-align",), "share no time"),
        ([(TIMES, STRAIN)], (), "two or more"),
        ([(TIMES, STRAIN)] * 2, ("--mass", 1e6), "outside the band"),
        ([(TIMES, STRAIN)] * 2, ("--resolutions", 2, 1), "three runs"),
        ([(TIMES, STRAIN)] * 3, ("--resolutions", 2, 1, 3), "must fall"),
    ],
)
def test_bad_input(compare, runs, options, message):
    assert message in compare(*runs, options=options, status=2).stderr


def test_the_page_and_a_repeat_from_the_report(run, tmp_path):
    paths = [save(tmp_path / f"strain{n}.txt", *with_error(0.5**n)) for n in range(3)]
    options = ("--resolutions", 4, 2, 1, "--mode", "2,2", "--mass", 90, "--mass", 200)
    report = run("accuracy", *paths, *options, "-o", tmp_path / "out").report
    assert len(list((tmp_path / "out").glob("*.png"))) == 3
    again = run("accuracy", "--config", tmp_path / "out/report.json", "--json").report
    assert again["comparisons"] == report["comparisons"]


def test_two_codes_agree_on_one_binary(run, real_data):
    """The values were found independently, from the last 750 M at r = 100."""
    runs = [real_data / "simulations" / name for name in ("etk", "bhah")]
    report = run(
        "accuracy", *runs, "--mass", 70, "--mass", 150, "--band", 20, 2048, "--json"
    ).report
    assert report["passes"]
    for row, expected in zip(report["comparisons"], (3e-5, 2e-6), strict=True):
        assert expected / 2 < row["delta"] < 2 * expected
