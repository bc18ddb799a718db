import numpy as np
import pytest

from bbhtool.pages.time_frequency import QUALITY, TimeAxis, energy_map


def test_noise_has_mean_energy_one(rng):
    times = np.arange(2048) / 1024
    maps = [energy_map(times, rng.normal(size=2048), (0.7, 1.3), (40, 300))[2] for _ in range(20)]
    assert np.mean(maps) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scale", [1, 1e5], ids=["ground", "LISA"])
def test_a_sine_gaussian_shows_at_its_time_and_frequency_with_half_its_snr_squared(scale):
    times = np.arange(-2048, 2048) / 2048
    phase = 2 * np.pi * 120 * (times - 0.03)
    pulse = np.exp(-((phase / QUALITY) ** 2)) * np.cos(phase)
    pulse *= 10 / np.linalg.norm(pulse)
    columns, rows, energy = energy_map(
        times * scale, pulse, (-0.2 * scale, 0.1 * scale), (20 / scale, 500 / scale)
    )
    row, column = np.unravel_index(energy.argmax(), energy.shape)
    assert columns[column] / scale == pytest.approx(0.03, abs=1e-3)
    assert rows[row] * scale == pytest.approx(120, rel=0.03)
    assert energy.max() == pytest.approx(50, rel=0.02)


def test_the_time_unit_follows_the_span():
    assert TimeAxis(0, (-0.2, 0.1)).unit == ("s", 1)
    assert TimeAxis(0, (-40000, 2000)).unit == ("h", 3600)
