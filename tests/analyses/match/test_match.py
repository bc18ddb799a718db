"""Templates, ringdowns and learned priors against signals that were put into noise."""

import json

import h5py
import lalsimulation
import numpy as np
import pytest
import waves
from scipy import linalg
from waves import SUN, save

from bbhtool.analyses.match.ringdown import MergerPeak, measure_ringdown
from bbhtool.data.named import named_curve
from bbhtool.data.segment import Grid, Segment
from bbhtool.gaussian import noise_weight, norm
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.simulations.kerr import mode_frequency
from bbhtool.simulations.matching import Filter
from bbhtool.simulations.ringdown import LateProduct, fit_ringdown
from bbhtool.simulations.spacing import widest_gap
from bbhtool.simulations.waveform import Waveform

CURVE = named_curve("aligo")
GRID = Grid(0.0, -1.5, 2048.0, 4096)
PSD = np.where(
    (GRID.frequencies >= 20) & (GRID.frequencies < 1024), CURVE.at(GRID.frequencies), np.inf
)
WEIGHT = noise_weight(PSD, 1 / GRID.duration)


def segment_of(*whitened):
    count = len(whitened)
    names = ("H1", "L1")[:count]
    return Segment(
        GRID, names, np.tile(PSD, (count, 1)), np.array(whitened), ((-1.5, 0.5),) * count
    )


def noise(rng):
    return rng.normal(size=(len(PSD), 2)) @ [1, 1j] * (WEIGHT > 0)


def binary(mass, snr, time=0.0):
    """Whitened, from LAL's polarizations and not through the template's own scaling."""
    curves = {"H1": CURVE}
    quiet = simulate_noise(
        curves, start=1e9 - 1.5, duration=2, rate=2048, rng=np.random.default_rng(0)
    )
    source = Binary(mass, 1.5, approximant="IMRPhenomT")
    strain = inject(quiet, source, 1e9 + time, curves).signal["H1"].values
    whitened = GRID.to_spectrum(strain) * WEIGHT
    return whitened * snr / norm(whitened)


def template(ratio=1.5, spin=0.0):
    times, strain = waves.model(ratio, spin, start=0.004)
    return Waveform(times, strain.conj())


def filter_of(*whitened):
    return Filter.of(template(), segment_of(*whitened), [0.0, 0.01][: len(whitened)], (-0.1, 0.1))


def test_mass_times_and_snrs_come_back_without_noise():
    signals = binary(65, 20, 0.0123), 1j * binary(65, 10, 0.0051)
    placed = filter_of(*signals)
    fit, _ = placed.search((20, 300))
    assert fit.mass == pytest.approx(65, rel=5e-4)
    assert fit.times == pytest.approx((0.0123, 0.0051), abs=5e-5)
    assert np.abs(fit.outputs) == pytest.approx([20, 10], rel=1e-3)
    assert norm(placed.signal(fit) - signals) < 0.5


def test_a_transient_beyond_the_light_travel_time_adds_nothing():
    assert filter_of(binary(65, 20), binary(65, 15, 0.08)).place(65).snr < 21


def test_the_mass_error_is_the_scatter_over_noise(rng):
    signal, pulls = binary(65, 25), []
    for _ in range(40):
        placed = filter_of(signal + noise(rng))
        fit, _ = placed.search((61, 69))
        pulls.append((fit.mass - 65) / placed.mass_error(fit))
    assert abs(np.mean(pulls)) < 0.5 and 0.7 < np.std(pulls) < 1.3


def test_the_halves_agree_unless_their_masses_differ(rng):
    whole, lighter = binary(65, 50), binary(52, 50)
    spliced = np.where(GRID.frequencies < 0.057 / (65 * SUN), whole, lighter)
    found = []
    for signal in (whole, spliced):
        placed = filter_of(signal + noise(rng))
        found.append(placed.halves(placed.search((50, 80))[0]))
    assert found[0].p_value > 0.01 and found[1].p_value < 1e-6
    assert found[1].before.best == pytest.approx(65, rel=0.03)
    assert found[1].after.best == pytest.approx(52, rel=0.05)


def test_a_part_that_noise_could_outshine_is_not_judged(rng):
    placed = filter_of(binary(50, 12) + noise(rng))
    halves = placed.halves(placed.search((40, 60))[0])
    assert halves.weak == ("after",) and halves.p_value is None


def test_a_loud_ringdown_is_fitted_after_the_overtones_have_died():
    signal = binary(70, 500)
    placed, warnings = filter_of(signal), []
    peak = MergerPeak.of_template(placed, placed.place(70))
    _, found = measure_ringdown(placed.segment, peak, None, warnings)
    # LAL's fits to horizons, for this mass ratio and no spin.
    mass = 70 * lalsimulation.SimIMRPhenomXFinalMass2017(0.24, 0, 0)
    width = found["mass"]["upper"] - found["mass"]["lower"]
    assert abs(found["mass"]["median"] - mass) < width < 0.1 * mass and not warnings
    measure_ringdown(placed.segment, peak, 0.003, warnings)
    assert "overtones" in warnings[0]


def test_spacing_finds_the_gap_between_two_tight_clusters():
    """A change of mass is no gap. A spin between the two is no nearer than midway to both."""
    low, high, midway = template(), template(spin=0.2), template(spin=0.1)
    twins = [Waveform(1.1 * wave.times, wave.values) for wave in (low, high)]
    assert widest_gap([low, twins[0]], CURVE, 100).mismatch < 1e-5
    gap = widest_gap([low, high, *twins], CURVE, 100)
    assert {index % 2 for index in gap.between} == {0, 1}
    assert gap.mismatch == pytest.approx(widest_gap([low, high], CURVE, 100).mismatch, rel=0.2)
    filled = widest_gap([low, high, midway], CURVE, 100)
    assert gap.midway_mismatch < filled.mismatch < gap.mismatch / 2


def test_the_late_product_is_the_inverse_covariance_of_the_remaining_samples(rng):
    """2.14 written out, on a grid small enough to invert."""
    grid = Grid(0.0, -0.25, 512.0, 256)
    psd = 1 + (40 / np.maximum(grid.frequencies, 10)) ** 4
    psd[[0, -1]] = np.inf
    series = rng.normal(size=256)
    whitened = grid.to_spectrum(series) * noise_weight(psd, 2.0)
    segment = Segment(grid, ("H1",), psd[None], whitened[None], ((-0.25, 0.25),))
    product = LateProduct.of(segment, 0, start=0.0, duration=32 / 512)
    covariance = linalg.circulant(np.fft.irfft(np.minimum(psd, 1e9) * 256))
    kept = np.r_[128:256, :64]  # all but the 64 samples before the start
    inverse = np.linalg.inv(covariance[np.ix_(kept, kept)])
    assert product.metric == pytest.approx(inverse[:32, :32], abs=1e-8)
    assert product.data == pytest.approx((inverse @ series[kept])[:32], abs=1e-8)


def test_a_ringdown_comes_back_whatever_came_before_it(rng):
    angular = complex(mode_frequency(0.7)) / (70 * SUN)
    times = GRID.times
    ringing = 1e-20 * np.exp(1j * angular * np.maximum(times, 0) + 1j).real * (times >= 0)
    merger = 1e-19 * np.exp(-(((times + 0.01) / 0.01) ** 2)) * np.sin(900 * times) * (times < 0)
    same_noise = noise(rng)
    alone, after_merger = (
        fit_ringdown(segment_of(GRID.to_spectrum(h) * WEIGHT + same_noise), [0], [1e-20], (40, 120))
        for h in (ringing, ringing + merger)
    )
    assert after_merger.probability == pytest.approx(alone.probability, abs=1e-6)
    _, low, high = min(alone.region(0.99), key=lambda row: abs(row[0] - 0.7))
    assert low < 70 < high
    # 3.2 gives the spin's error to within its own crudeness.
    spin = alone.quantiles(alone.spins[:, None])
    expected = 6 * 0.3**1.06 / alone.snrs[0]
    assert expected / 1.5 < (spin["upper"] - spin["lower"]) / 3.29 < 1.5 * expected


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    folder = tmp_path_factory.mktemp("family")
    binaries = [(1.0, 0.0), (2.0, 0.4), (3.0, -0.3)]
    return [save(folder / f"strain-{q}.txt", *waves.model(q, spin, 0.006)) for q, spin in binaries]


@pytest.fixture(scope="module")
def injected(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("injected")
    options = ("--mass", 80, "--mass-ratio", 1.3, "--snr", 25, "--rate", 2048, "--no-plots")
    run("inject", *options, "-o", folder)
    return folder


def test_match_ranks_the_templates(run, family, injected, tmp_path):
    data = (injected / "H1.hdf5", injected / "L1.hdf5", "--time", 1400000000, "--mass", 80)
    templates = [word for path in family[::-2] for word in ("--template", path)]
    report = run("match", *data, *templates, "--ringdown", "-o", tmp_path).report
    best, other = report["templates"]
    assert report["best"]["template"] == best["template"] == str(family[0])
    assert best["snr"] == pytest.approx(25, abs=3) and other["snr"] < best["snr"]
    assert best["mass"] == pytest.approx(80, abs=3)
    assert best["residual_p"] > 0.01 and report["best"]["consistency"]["agree"]
    assert best["overlap"]["measured"] > 0.97
    spacing = report["spacing"]
    assert spacing["rate_loss"] == pytest.approx(1 - (1 - spacing["worst_mismatch"]) ** 3)
    assert report["ringdown"]["mass"]["lower"] < 0.95 * 80 < report["ringdown"]["mass"]["upper"]
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_a_short_simulation_is_judged_only_where_it_exists(run, tmp_path):
    """The injected waveform itself, from 250 M before its peak, must give the injected mass."""
    source = ("--mass", 70, "--mass-ratio", 1.5, "--approximant", "IMRPhenomT", "--snr", 100)
    run("inject", "--detector", "H1", *source, "--rate", 2048, "--no-plots", "-o", tmp_path)
    times, strain = waves.model(1.5, 0.0, 0.006)
    short = save(tmp_path / "strain.txt", times[times > -250], strain[times > -250])
    options = ("--time", 1400000000, "--mass", 70, "--junk-end", -250, "--method", "chirp")
    report = run("match", tmp_path / "H1.hdf5", *options, "--template", short, "--json").report
    best = report["best"]
    assert best["mass"] == pytest.approx(70, abs=3 * best["mass_error"]) and best["mass_error"] < 1
    assert best["residual_p"] > 0.01 and best["consistency"]["agree"]
    peak = best["detectors"]["H1"]["peak_time"] - 1400000000
    assert -250 < (best["judged_span"][0] - peak) / (70 * SUN) < -100
    assert any("judged only where it exists" in line for line in report["warnings"])


def test_match_claims_nothing_in_noise(run, family, injected):
    data = (injected / "H1.hdf5", "--time", 1400000004, "--mass", 80, "--method", "burst")
    said = run("match", *data, "--template", family[0], "--ringdown").stdout
    assert "No template fits" in said and "no ringdown to fit" in said
    assert "--template" in run("match", *data, status=2).stderr


def test_a_learned_prior_beats_projection_on_a_binary_outside_its_set(
    run, family, injected, tmp_path
):
    prior = tmp_path / "prior.h5"
    assert run("survey", *family, "--prior", prior, "--json").report["prior"]["simulations"] == 3
    data = (injected / "H1.hdf5", "--time", 1400000000, "--truth", injected / "truth.hdf5")

    def overlap(*options):
        ran = run("reconstruct", *data, *options, "--no-plots", "-o", tmp_path / "out")
        return ran.report["truth_overlap"]

    learned = overlap("--method", "gaussian", "--prior", prior)
    assert learned > 0.96 > overlap("--method", "projection", "--mass", 80)

    with h5py.File(prior, "r+") as file:
        file.attrs["format_version"] = 2
    options = ("--method", "gaussian", "--prior", prior, "-o", tmp_path / "out")
    assert "Upgrade" in run("reconstruct", *data, *options, status=2).stderr


def test_gw150914(run, real_data):
    """The published values are 71 M☉ before the merger, and 68 M☉ with spin 0.68 after."""
    event = json.loads((real_data / "catalogue.json").read_text())["events"]["GW150914"]
    data = (*(real_data / name for name in event["files"].values()), "--time", event["time"])
    best = run("match", *data, "--template", real_data / "simulations/etk", "--json").report["best"]
    assert 66 < best["mass"] < 76 and best["snr"] > 22
    assert best["consistency"]["agree"] and best["residual_p"] > 0.01
    found = run("match", *data, "--ringdown", "--after", 0.003, "--json").report["ringdown"]
    spin, low, high = min(found["region_90"], key=lambda row: abs(row[0] - 0.68))
    assert abs(spin - 0.68) < 0.01 and low < 68 < high
