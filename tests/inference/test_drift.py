"""The noise level beside the event, against the variance with which the noise was drawn."""

from dataclasses import replace

import numpy as np
import pytest
from segments import at_snr, holding, pulse, silent

from bbhtool.data.named import named_curve
from bbhtool.data.segment import Grid
from bbhtool.inference.drift import noise_levels
from bbhtool.models.reconstruction import Hints
from bbhtool.models.region import Region
from bbhtool.units import SOLAR_MASS

GRID = Grid(1e9, -6.5, 512.0, 4096)
FREQUENCIES = GRID.frequencies.clip(1)
PSD = np.where((FREQUENCIES >= 5) & (FREQUENCIES < 250), named_curve("et").at(FREQUENCIES), np.inf)
# Each row is another draw of the noise.
QUIET = replace(silent(("E1",) * 30, GRID), psd=np.tile(PSD, (30, 1)))
REGION = Region.of(QUIET, Hints())


@pytest.mark.parametrize("level", [0.5, 1.0])
def test_the_level_of_plain_noise_is_found(level, rng):
    segment = holding(QUIET, rng=rng)
    found = noise_levels(replace(segment, whitened=segment.whitened * level**0.5), REGION)
    assert found.mean() == pytest.approx(level, rel=0.04)


@pytest.mark.parametrize(("chirp_mass", "snr"), [(80, 35), (80, 150), (40, 35)])
def test_a_long_wave_a_glitch_and_a_gap_leave_the_level_alone(chirp_mass, snr, rng):
    # A leading-order inspiral, over the last six seconds.
    cubes = np.pi * chirp_mass * SOLAR_MASS * FREQUENCIES
    left = 5 / 256 * chirp_mass * SOLAR_MASS * cubes ** (-8 / 3)
    wave = FREQUENCIES ** (-7 / 6) * np.exp(-3j / 128 * cubes ** (-5 / 3)) * np.clip(6 - left, 0, 1)
    glitch = pulse(GRID, 40, 0.02, time=-3)
    strain = at_snr(wave, QUIET.only(0), snr) + at_snr(glitch, QUIET.only(0), 40)
    segment = holding(QUIET, strain, rng)
    series = GRID.to_sigmas(segment.whitened) * (np.abs(GRID.times - 1) > 0.3)
    found = noise_levels(replace(segment, whitened=GRID.from_sigmas(series)), REGION)
    assert found.mean() == pytest.approx(1, abs=0.03)
