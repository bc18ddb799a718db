"""Injected signals and noise against LAL, SciPy and closed forms."""

import lal
import lalsimulation
import numpy as np
import pytest
from scipy import signal

from bbhtool.data.named import named_curve
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.errors import InputError
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject, optimal_snr, overhead
from bbhtool.injection.sources import Blip, SineGaussian, Tabulated
from bbhtool.series import NoiseCurve, Strain

START = 1_200_000_000
CURVES = {name: named_curve("aligo") for name in ("H1", "L1", "V1")}
SKY = Direction(1.3, -0.7, 0.4)


def silence(names=("H1",), rate=2048, duration=8):
    return {name: Strain(name, START, rate, np.zeros(int(duration * rate))) for name in names}


def test_projection_agrees_with_lal():
    """LAL's own time-domain projection of the same polarizations."""
    binary = Binary(60, 2, (0.5, 0, 0.2), inclination=1.0, low_frequency=25)
    time = START + 5.123
    made = inject(silence(CURVES, 4096), binary, time, CURVES, direction=SKY)
    wave = binary.polarizations(4096, 5.1)
    series = []
    for row in wave.values:
        epoch = lal.LIGOTimeGPS(time) + wave.start
        one = lal.CreateREAL8TimeSeries("h", epoch, 0, 1 / wave.rate, lal.StrainUnit, len(row))
        one.data.data = row
        series.append(one)
    for name, ours in made.signal.items():
        site = lal.cached_detector_by_prefix[name]
        seen = lalsimulation.SimDetectorStrainREAL8TimeSeries(*series, *vars(SKY).values(), site)
        theirs = np.zeros(len(ours.values))
        first = round(float(seen.epoch - START) * 4096)
        theirs[first : first + seen.data.length] = seen.data.data
        assert np.linalg.norm(ours.values - theirs) < 5e-3 * np.linalg.norm(theirs)


def test_snr_at_a_distance_agrees_with_lal_at_the_true_mass():
    """A frequency-domain model of another family, overhead and face-on."""
    masses = (80 * lal.MSUN_SI, 40 * lal.MSUN_SI)
    plus, _ = lalsimulation.SimInspiralChooseFDWaveform(
        *(*masses, 0, 0, 0, 0, 0, 0, 2e9 * lal.PC_SI, 0, 0, 0, 0, 0),
        *(1 / 8, 10, 1024, 20, None, lalsimulation.IMRPhenomXAS),
    )
    psd = CURVES["H1"].at(np.arange(plus.data.length) / 8)
    expected = np.sqrt(4 / 8 * np.sum(abs(plus.data.data) ** 2 / psd))
    zenith = overhead(Network.at(["H1"], START + 6))
    made = inject(silence(), Binary(120, 2, distance=2000), START + 6, CURVES, direction=zenith)
    assert made.snr == pytest.approx(expected, rel=0.02)


def test_sine_gaussian_between_samples_has_its_closed_form_and_snr():
    white = {"H1": NoiseCurve("white", np.array([1.0, 2000.0]), np.full(2, 1e-46))}
    made = inject(silence(), SineGaussian(150, 9), START + 4 + 2**-13, white, snr=30)
    times, width = np.arange(8 * 2048) / 2048 - 4 - 2**-13, 9 / (np.sqrt(2) * np.pi * 150)
    amplitude = 30 * np.sqrt(1e-46 / (width * np.sqrt(np.pi / 2)))  # rho² = 2 ∫ h² dt / S
    expected = amplitude * np.exp(-((times / width) ** 2)) * np.cos(2 * np.pi * 150 * times)
    np.testing.assert_allclose(made.signal["H1"].values, expected, atol=1e-6 * amplitude)


def test_detectors_of_different_rates_see_the_same_wave():
    data = {"H1": silence(rate=1024)["H1"], "L1": silence(["L1"], 4096)["L1"]}
    made = inject(data, Binary(100), START + 6, CURVES, snr=20)
    slow, fast = made.signal["H1"].values, made.signal["L1"].values[::4]
    assert np.linalg.norm(slow - fast) < 0.01 * np.linalg.norm(fast)
    assert made.snrs == pytest.approx({"H1": 20 / np.sqrt(2), "L1": 20 / np.sqrt(2)}, rel=1e-3)


def test_a_table_with_uneven_steps_is_resampled(rng):
    times = np.cumsum(rng.uniform(1e-4, 2e-4, 2000))
    times -= times[1000]
    wave = np.exp(-((times / (9 / (np.sqrt(2) * np.pi * 100))) ** 2) + 2j * np.pi * 100 * times)
    tabulated, exact = (
        inject(silence(), source, START + 4, CURVES, direction=SKY).signal["H1"].values
        for source in (Tabulated(times + 7, wave.real, wave.imag), SineGaussian(100, 9))
    )
    np.testing.assert_allclose(tabulated, exact, atol=1e-4)


def test_a_blip_is_short_and_broad():
    values = inject(silence(), Blip(100), START + 4, CURVES, snr=30).signal["H1"].values
    assert np.sum(values[8192 - 20 : 8192 + 21] ** 2) > 0.99 * np.sum(values**2)
    assert np.argmax(abs(np.fft.rfft(values))) / 8 == pytest.approx(100, abs=1)


@pytest.mark.parametrize(
    ("source", "offset"),
    [(Binary(70), -1), (Binary(70), 9), (Binary(70), 7.999), (SineGaussian(50, 30), 0.05)],
)
def test_an_injection_outside_the_data_is_refused(source, offset):
    with pytest.raises(InputError, match="outside the H1 data"):
        inject(silence(), source, START + offset, CURVES, snr=10)


def test_an_injection_in_a_gap_is_refused():
    data = silence()
    data["H1"].values[8000:9000] = np.nan
    with pytest.raises(InputError, match="gap"):
        inject(data, Binary(70), START + 4, CURVES, snr=10)


@pytest.mark.parametrize(
    ("name", "rate", "duration", "band"),
    [("aligo", 2048, 128, (20, 1000)), ("lisa", 0.1, 2_592_000, (3e-4, 0.049))],
)
def test_noise_has_the_spectrum_asked_for(name, rate, duration, band, rng):
    curve = named_curve(name)
    noise = simulate_noise({"X": curve}, START, duration, rate, rng)["X"]
    frequencies, psd = signal.welch(noise.values, rate, ("kaiser", 20), nperseg=16384)
    inside = (frequencies > band[0]) & (frequencies < band[1])
    for part in np.array_split((psd / curve.at(frequencies))[inside], 4):
        assert part.mean() == pytest.approx(1, abs=0.03)


def test_noise_is_loud_where_its_curve_ends(rng):
    noise = simulate_noise({"H1": named_curve("fh98-initial")}, START, 32, 1024, rng)["H1"]
    frequencies, psd = signal.welch(noise.values, 1024, nperseg=4096)
    assert psd[frequencies == 30] > 100 * psd[frequencies == 45]


def test_only_detectors_of_one_site_are_correlated(rng):
    curves = {"H1": named_curve("aligo"), "H2": named_curve("aplus"), "L1": named_curve("aligo")}
    noise = simulate_noise(curves, START, 64, 1024, rng, sites=[("H1", "H2")], correlation=-0.6)

    def correlation(first, second):
        frequencies, cross = signal.csd(
            noise[first].values, noise[second].values, 1024, nperseg=4096
        )
        scale = np.sqrt(curves[first].at(frequencies) * curves[second].at(frequencies))
        return np.mean((cross.real / scale)[frequencies > 30])

    assert correlation("H1", "H2") == pytest.approx(-0.6, abs=0.02)
    assert correlation("H2", "H2") == pytest.approx(1, abs=0.02)
    assert correlation("H1", "L1") == pytest.approx(0, abs=0.02)


def test_a_heavy_binary_is_a_light_one_slowed_down():
    """LISA's binary at 0.1 Hz against 50 M☉ at 2000 Hz: the same samples, by scale invariance."""
    curves = {"X": named_curve("lisa")}
    heavy = inject(silence("X", 0.1, 80_000), Binary(1e6, distance=2e7), START + 60_000, curves)
    light = inject(silence("X", 2000, 4), Binary(50), START + 3, curves)
    np.testing.assert_allclose(heavy.signal["X"].values, light.signal["X"].values, atol=1e-25)
    assert optimal_snr(heavy.signal["X"], curves["X"]) == heavy.snr
