"""The measured band-pass SNR against forecasts, noise and GW150914."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bbhtool import forecast, measure_visibility
from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.io.strain import read_strain

TIME = 1_200_000_008.0
CURVES = {"H1": named_curve("aligo")}
BOX = {"window": (-0.12, 0.03), "band": (35, 300)}


def noise(rng, duration=16):
    return simulate_noise(CURVES, TIME - duration / 2, duration, 2048, rng)


def measured(data, time=TIME, **options):
    return measure_visibility(list(data.values()), time, **options).report["detectors"]["H1"]


@pytest.mark.parametrize(("mass", "distance"), [(30, 500), (70, 2500), (200, 6000)])
def test_injections_reach_the_forecast(mass, distance, rng):
    """The injection is another waveform family, face-on, made in the time domain."""
    outcome = forecast([mass], distance=distance, orientation="optimal")
    merger = SimpleNamespace(**outcome.report["forecasts"][0]["merger"])
    box = {"window": merger.window, "band": merger.band, "psd": "aligo"}
    binary = Binary(mass, distance=distance, low_frequency=15)
    signal = inject(noise(rng, 4), binary, TIME, CURVES).signal["H1"]
    found = [
        measured({"H1": replace(signal, values=signal.values + noise(rng, 4)["H1"].values)}, **box)
        for _ in range(25)
    ]
    snrs = np.array([one["band_pass_snr"] for one in found])
    scatter = np.sqrt((4 * merger.snr**2 + 2 * merger.bins) / merger.bins) / (2 * merger.snr)
    assert found[0]["bins"] == pytest.approx(merger.bins, rel=0.01)
    assert abs(snrs.mean() - merger.band_pass_snr) < scatter
    assert snrs.std() == pytest.approx(scatter, rel=0.4)


def test_p_values_of_noise_are_uniform(rng):
    found = [measured(noise(rng), **BOX) for _ in range(60)]
    assert not any(one["visible"] for one in found)
    assert stats.kstest([one["p_value"] for one in found], "uniform").pvalue > 0.01


def test_gaps_are_not_counted_as_quiet_neighbours(rng):
    data = noise(rng, 32)
    whole = measured(data, **BOX)
    data["H1"].values[2048 * 3 : 2048 * 9] = np.nan
    lost = whole["neighbours"] - measured(data, **BOX)["neighbours"]
    assert 6 / 0.15 <= lost <= 6 / 0.15 + 4


def test_gw150914_is_visible_in_both_detectors(run, real_data, tmp_path):
    """With templates it has SNR 19.4 and 13.1, nearly all inside these 80 bins."""
    files = sorted(real_data.glob("strain/GW150914/*.hdf5"))
    box = "--window", -0.12, 0.03, "--band", 35, 300
    ran = run("visibility", *files, "--time", 1126259462.42, *box, "-o", tmp_path)
    for name, snr in (("H1", 19.4), ("L1", 13.1)):
        one = ran.report["detectors"][name]
        assert one["band_pass_snr"] == pytest.approx(snr / np.sqrt(79.5), rel=0.08)
        assert one["visible"]
        assert one["p_value"] == 1 / (one["neighbours"] + 1) < 0.01
        assert (tmp_path / f"band-passed-{name}.png").exists()


def test_quiet_real_data_is_not_visible(real_data):
    strains = read_strain(sorted(real_data.glob("strain/noise/*.hdf5")), None).strains
    found = [
        one
        for time in strains["H1"].start + np.linspace(10, 118, 12)
        for one in measure_visibility([*strains.values()], time, **BOX).report["detectors"].values()
    ]
    assert not any(one["visible"] for one in found)
    assert stats.kstest([one["p_value"] for one in found], "uniform").pvalue > 0.01


def test_less_than_one_bin_is_refused(rng):
    with pytest.raises(ValueError, match="Widen --window"):
        measured(noise(rng), window=(0, 0.001), band=(50, 100))
