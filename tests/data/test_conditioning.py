from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bbhtool.data.conditioning import condition
from bbhtool.data.named import named_curve
from bbhtool.data.sampling import to_grid
from bbhtool.errors import InputError
from bbhtool.gaussian import norm, overlap
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.injection.sources import Blip, SineGaussian
from bbhtool.io.strain import read_strain
from bbhtool.series import NoiseCurve, Strain

TIME = 1e9 + 18
CURVES = {"H1": named_curve("aligo")}


@pytest.fixture(scope="module")
def noise():
    return simulate_noise(CURVES, 1e9, 32, 4096, np.random.default_rng(1))["H1"]


@pytest.fixture(scope="module")
def lined(noise):
    """With lines a hundred times the noise, and a wall of 10^4, as real data has."""
    times = np.arange(len(noise.values)) / noise.rate
    lines = [(7.3, 3e-19), (36.1, 5e-22), (60, 3e-22), (501.7, 2e-21), (1019.2, 2e-20)]
    extra = sum(size * np.sin(2 * np.pi * frequency * times) for frequency, size in lines)
    return replace(noise, values=noise.values + extra)


def add(strain, source, offset, snr):
    made = inject({"H1": strain}, source, TIME + offset, CURVES, snr=snr, band=(20, 1000))
    return made.data["H1"]


def crop(strain, start, end):
    first, last = (round((TIME + edge - strain.start) * strain.rate) for edge in (start, end))
    return Strain("H1", strain.start + first / strain.rate, strain.rate, strain.values[first:last])


def blank(strain, start, end):
    times = strain.start - TIME + np.arange(len(strain.values)) / strain.rate
    return replace(strain, values=np.where((times > start) & (times < end), np.nan, strain.values))


def near(conditioned, start=-0.2, end=0.1):
    segment = conditioned.segment
    times = segment.grid.times
    return segment.grid.to_sigmas(segment.whitened)[:, (times > start) & (times < end)]


def variance(segment, low, high):
    frequencies = segment.grid.frequencies
    return np.mean(abs(segment.whitened[:, (frequencies > low) & (frequencies < high)]) ** 2) / 2


@pytest.mark.parametrize("curves", [None, CURVES])
def test_whitened_coloured_noise_has_unit_variance(noise, curves):
    found = condition([noise], TIME, curves=curves)
    for low, high in [(20, 40), (40, 100), (100, 400), (400, 1000)]:
        scatter = 1 / np.sqrt(8 * (high - low))
        assert variance(found.segment, low, high) == pytest.approx(1, abs=3.5 * scatter)
    assert found.warnings == ()


def test_the_estimated_psd_wastes_under_two_percent_of_the_snr_squared(noise):
    """A filter with weights 1/Ŝ keeps <r>²/<r²> of the SNR², where r = S/Ŝ."""
    segment = condition([noise], TIME).segment
    frequencies = segment.grid.frequencies
    ratio = CURVES["H1"].at(frequencies)[160:2400] / segment.psd[0, 160:2400]
    assert ratio.mean() == pytest.approx(1, abs=0.04)
    assert ratio.mean() ** 2 / np.mean(ratio**2) > 0.98


def test_lines_are_kept_in_the_psd_and_gone_from_the_data(lined):
    found = condition([lined], TIME)
    segment = found.segment
    assert segment.psd[0, 8 * 60] > 300 * segment.psd[0, 8 * 65]
    assert abs(segment.whitened).max() < 5.5
    assert found.gates == ()


def test_neither_the_event_nor_a_glitch_biases_the_psd(noise):
    loud = add(add(noise, Binary(60), 0, 100), Blip(80), -4, 500)
    clean, found = condition([noise], TIME), condition([loud], TIME)
    ratio = found.segment.psd[0, 240:4000] / clean.segment.psd[0, 240:4000]
    assert np.median(ratio) == pytest.approx(1, abs=0.03)
    assert np.quantile(ratio, 0.99) < 1.4
    (glitch,) = found.gates
    assert glitch.time == pytest.approx(-4, abs=0.02)
    assert "A glitch in H1" in found.warnings[0]
    assert abs(near(found, -6, -2)).max() < 5


def test_the_time_of_a_glitch_analyses_it(noise):
    found = condition([add(noise, Blip(80), 0.02, 300)], TIME, curves=CURVES)
    assert found.gates == ()
    assert np.linalg.norm(near(found)) == pytest.approx(300, rel=0.02)


@pytest.mark.parametrize(("mass", "snr"), [(15, 100), (15, 1000), (40, 3000)])
def test_a_loud_inspiral_is_not_gated(noise, mass, snr):
    assert condition([add(noise, Binary(mass), 0, snr)], TIME).gates == ()


def test_a_transient_in_two_detectors_is_flagged_as_a_possible_wave(noise):
    first = add(noise, Blip(80), 3, 30)
    found = condition([first, replace(first, detector="L1")], TIME)
    assert "may be a wave" in found.warnings[-1]


@pytest.mark.parametrize("span", [(-18, 0.2), (-0.3, 14)])
def test_an_event_near_an_edge_is_not_corrupted(lined, span):
    whole, cut = near(condition([lined], TIME)), near(condition([crop(lined, *span)], TIME))
    assert np.std(cut - whole) < 0.15


def test_gaps_on_both_sides_of_the_event_do_no_harm(lined):
    gapped = condition([blank(blank(lined, -1.5, -0.6), 0.5, 0.51)], TIME)
    assert np.std(near(gapped) - near(condition([lined], TIME))) < 0.15
    assert np.std(near(gapped, -1.4, -0.7)) < 0.1


def test_a_gap_on_the_event_is_refused_or_drops_the_detector(noise):
    broken = blank(noise, -0.01, 0.0)
    with pytest.raises(InputError, match="H1 has no usable data on the event"):
        condition([broken], TIME)
    found = condition([broken, replace(noise, detector="L1")], TIME)
    assert found.segment.detectors == ("L1",)
    assert found.warnings[0].startswith("H1 was dropped")


def test_four_seconds_work_with_a_curve_and_not_without(noise):
    short = crop(noise, -2, 2)
    whole = condition([noise], TIME, curves=CURVES)
    assert np.std(near(condition([short], TIME, curves=CURVES)) - near(whole)) < 0.02
    with pytest.raises(InputError, match=r"needs about 8 s.*--psd"):
        condition([short], TIME)
    with pytest.raises(InputError, match="too short to whiten: that needs 2 s"):
        condition([crop(noise, -0.5, 0.5)], TIME, curves=CURVES)


@pytest.mark.parametrize(
    ("rate", "start"), [(4096, 0), (16384, 0.3), (1000, 1e-4), (1000 / 0.3, 2)]
)
def test_any_rate_and_start_give_the_same_whitened_signal(noise, rate, start):
    """Against the sine-Gaussian's own samples on the grid."""

    def wave(times):
        return 1e-21 * np.exp(-((times / 0.02) ** 2)) * np.sin(2 * np.pi * 150 * times)

    first = 1e9 + start
    strain = Strain("L1", first, rate, wave(first - TIME + np.arange(round(29 * rate)) / rate))
    segment = condition([noise, strain], TIME, curves={"L1": CURVES["H1"]}).segment
    expected = segment.grid.to_spectrum(wave(segment.grid.times)) * segment.weight[1]
    assert norm(segment.whitened[1] - expected) < 1e-5 * norm(expected)


def test_whitened_data_is_refused(rng):
    white = Strain("H1", 1e9, 2048, rng.standard_normal(32 * 2048))
    for curves in (None, CURVES):
        with pytest.raises(InputError, match="already whitened"):
            condition([white], TIME, curves=curves)
    level = NoiseCurve("white", np.array([1.0, 1024.0]), np.full(2, 2 / 2048))
    found = condition([white], TIME, curves={"H1": level})
    assert variance(found.segment, 20, 1000) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("curves", [None, CURVES])
def test_band_passed_data_is_recognised(noise, curves):
    sections = signal.butter(4, (35, 350), "band", fs=noise.rate, output="sos")
    filtered = replace(noise, values=signal.sosfiltfilt(sections, noise.values))
    found = condition([filtered], TIME, curves=curves)
    assert "looks band-passed" in found.warnings[0]
    assert found.segment.band == (pytest.approx(45, abs=15), pytest.approx(330, abs=50))


def test_data_without_noise_needs_a_curve(noise):
    bare = add(replace(noise, values=0 * noise.values), SineGaussian(100), 0, 20)
    with pytest.raises(InputError, match="holds no detector noise"):
        condition([bare], TIME)
    found = condition([bare], TIME, curves=CURVES)
    assert norm(found.segment.whitened) == pytest.approx(20, rel=1e-3)
    assert found.warnings == ()


def test_a_curve_far_from_the_data_warns(noise):
    curve = replace(CURVES["H1"], psd=CURVES["H1"].psd / 25)
    found = condition([noise], TIME, curves={"H1": curve})
    assert "far from the spectrum" in found.warnings[0]
    assert "overstated" in found.warnings[0]


def test_a_curve_that_lacks_the_lines_warns_even_for_short_data(lined):
    for strain in (lined, crop(lined, -2, 2)):
        assert "lacks the data's lines" in condition([strain], TIME, curves=CURVES).warnings[0]


def test_the_sagging_end_of_a_measured_curve_is_left_out(noise):
    frequencies = np.arange(15, 1024, 0.25)
    psd = CURVES["H1"].at(frequencies) / np.where(frequencies < 980, 1, 10)
    found = condition([noise], TIME, curves={"H1": NoiseCurve("sagging", frequencies, psd)})
    assert found.segment.band[1] == pytest.approx(980, abs=0.5)


def test_a_curve_is_never_extrapolated(noise):
    frequencies = np.geomspace(30, 500, 300)
    psd = CURVES["H1"].at(frequencies)
    psd[(frequencies > 100) & (frequencies < 110)] = np.inf
    found = condition([noise], TIME, curves={"H1": NoiseCurve("short", frequencies, psd)})
    assert found.segment.band == pytest.approx((30, 500), abs=0.2)
    assert not found.segment.weight[0, 8 * 100 : 8 * 110].any()
    assert "narrowed to 30-500 Hz" in found.warnings[0]
    with pytest.raises(InputError, match="covers only 30-500 Hz"):
        condition(
            [noise], TIME, curves={"H1": NoiseCurve("short", frequencies, psd)}, band=(600, 900)
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (30, 3000)}, "Nyquist"),
        ({"band": (0, 100)}, "not a band"),
        ({"window": (0.1, 0.1)}, "is empty"),
        ({"window": (-5000, 0)}, "the limit"),
        ({"window": (-20, 0)}, "past an end"),
        ({"mass": -3}, "not a mass"),
        ({"mass": 1e6}, "Check --mass"),
    ],
)
def test_impossible_requests(noise, options, message):
    with pytest.raises(InputError, match=message):
        condition([noise], TIME, **options)


def test_a_light_mass_or_a_long_window_lengthens_the_grid(noise):
    # Two holes of 6 solar masses take 13.9 s from 20 Hz, at leading order.
    assert condition([noise], TIME, mass=12).segment.grid.start < -13.9
    assert condition([noise], TIME, window=(-9, 0)).segment.grid.start < -9


def test_slow_data_is_scaled_and_stays_white(rng):
    curves, time = {"LISA": named_curve("lisa")}, 1e9 + 230_000
    quiet = simulate_noise(curves, 1e9, 259_200, 0.1, rng)
    found = condition(quiet, time, curves=curves, mass=1e6)
    assert found.warnings == ()
    assert found.segment.grid.duration > 0.9 * 259_200
    assert variance(found.segment, 1e-4, 1e-3) == pytest.approx(1, abs=0.2)
    assert variance(found.segment, 1e-3, 0.049) == pytest.approx(1, abs=0.04)

    made = inject(quiet, Binary(1e6), time, curves, snr=1000)
    loud = condition(made.data, time, curves=curves, mass=1e6)
    grid, true = loud.segment.grid, made.signal["LISA"]
    expected = to_grid(true.values, true.start - time, 0.1, grid) * loud.segment.weight
    assert loud.gates == ()
    assert overlap(loud.segment.whitened - found.segment.whitened, expected) > 0.9999


def test_real_noise_left_out_of_the_psd_is_white(real_data):
    strains = read_strain(sorted(map(str, real_data.glob("strain/noise/*.hdf5"))), None).strains
    powers = []
    for offset in range(20, 110, 10):
        segment = condition(strains, strains["H1"].start + offset, window=(-2, 2)).segment
        grid = segment.grid
        window = np.cos(np.pi * grid.times / 4) * (abs(grid.times) < 2) * (grid.times < 1.99)
        piece = grid.from_sigmas(grid.to_sigmas(segment.whitened) * window)
        powers.append(abs(piece) ** 2 / 2 / np.mean(window**2))
    # Bands without strong lines, beside which a steady tone leaves less than unit variance.
    for low, high in [(20, 33), (42, 58), (62, 150), (150, 480), (530, 980)]:
        inside = (grid.frequencies > low) & (grid.frequencies < high)
        scatter = 1 / np.sqrt(18 * 2.5 * (high - low))
        assert np.mean(np.array(powers)[..., inside]) == pytest.approx(1, abs=0.02 + 3 * scatter)


def test_the_glitch_before_gw170814_is_found(real_data):
    (path,) = real_data.glob("strain/GW170814/L-L1*.hdf5")
    found = condition(read_strain([str(path)], None).strains, 1186741861.53)
    assert [glitch.time for glitch in found.gates] == [pytest.approx(-5.76, abs=0.02)]
