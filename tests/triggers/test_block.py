"""Whole blocks of simulated strain. The truth is what was injected, with LAL's waveforms."""

import numpy as np
import pytest

from bbhtool.data.named import named_curve
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.injection.sources import Blip, SineGaussian
from bbhtool.triggers.block import BlockSearch, split_into_blocks
from bbhtool.triggers.significance import rank_candidates

START, NAMES = 1_300_000_000, ("H1", "L1")
CURVES = dict.fromkeys(NAMES, named_curve("aligo"))
SEARCH = BlockSearch(NAMES, Network.at(NAMES, START))
SKY = Direction(2.0, 0.7, 0.3)


def noise(seconds, seed):
    return simulate_noise(CURVES, START, seconds, 1024.0, np.random.default_rng(seed))


def with_wave(data, source, time, snr):
    return inject(data, source, START + time, CURVES, direction=SKY, snr=snr).data


def with_glitch(data, name, time, snr):
    return data | inject({name: data[name]}, Blip(90), START + time, CURVES, snr=snr).data


def test_waves_outrank_louder_glitches():
    data = with_wave(noise(64, 1), Binary(60, 0.8), 20, 12)
    data = with_wave(data, SineGaussian(150), 30, 14)
    data = with_glitch(data, "L1", 20.6, 40)  # just after the merger
    data = with_glitch(data, "H1", 41, 2000)
    data = with_glitch(with_glitch(data, "H1", 52, 30), "L1", 52.06, 30)  # too far apart for light
    ranking = rank_candidates([SEARCH(data, (START, START + 64))])
    confident = ranking.candidates.take(ranking.confident)
    assert confident.time - START == pytest.approx([20, 30], abs=0.04)
    assert np.linalg.norm(confident.snrs, axis=1) == pytest.approx([12, 14], abs=2.5)
    assert len(ranking.singles) == 0


def test_a_chirp_in_one_detector_is_listed_and_is_not_confident():
    data = noise(32, 2)
    data |= inject({"L1": data["L1"]}, Binary(35), START + 16, CURVES, snr=14).data
    ranking = rank_candidates([SEARCH(data, (START, START + 32))])
    assert ranking.singles.times[:, 1] - START == pytest.approx([16], abs=0.02)
    assert not ranking.confident.any()


def test_a_wave_on_a_seam_is_found_once_and_a_gap_is_not_counted():
    data = with_wave(noise(48, 3), Binary(50), 24, 15)
    seam = SEARCH(data, (START + 20, START + 28)).foreground.times[0].mean()  # between the arrivals
    data["L1"].values[8 * 1024 : 11 * 1024] = np.nan
    ranking = rank_candidates(SEARCH(data, block) for block in ((START, seam), (seam, START + 48)))
    assert np.sum(np.abs(ranking.candidates.time - seam) < 1) == 1
    assert ranking.candidates.time[0] == pytest.approx(seam, abs=0.02)
    assert ranking.livetime == pytest.approx(45 - 4 / 32, abs=0.01)  # each end loses its taper


def test_blocks_tile_the_span():
    blocks = np.array(split_into_blocks((0.5, 1000.25)))
    assert (blocks[0, 0], blocks[-1, 1], len(blocks)) == (0.5, 1000.25, 4)
    assert (blocks[1:, 0] == blocks[:-1, 1]).all()
