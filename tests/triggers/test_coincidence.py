"""Slides against data that was really moved, and rates against counts made by hand."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from bbhtool.detectors.geometry import Network
from bbhtool.triggers.block import BlockResult
from bbhtool.triggers.coincidence import STEP, Coincidences, Ring, best_in_window, find_coincidences
from bbhtool.triggers.consistency import Consistency
from bbhtool.triggers.ranking import DetectorTriggers, Triggers, ln_priors
from bbhtool.triggers.significance import rank_candidates

NETWORK = Network.at(["H1", "L1", "V1"], 1e9)
TABLES = {pair: Consistency(NETWORK, *pair) for pair in combinations(range(3), 2)}


def random_triggers(rng, count=300):
    snrs = rng.uniform(4, 6, count) * np.exp(2j * np.pi * rng.random(count))
    found = Triggers(
        rng.integers(180, 183, count), rng.uniform(0, 40, count), snrs, rng.normal(0, 2, count)
    )
    ones = np.ones(len(ln_priors()))
    return DetectorTriggers(found, 90 * ones, 30 * ones, ones, np.zeros(0))


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("slide", [-57, 8])
def test_a_slide_ranks_as_data_moved_by_that_much_does(count, slide):
    rng = np.random.default_rng(3)
    detectors, ring = [random_triggers(rng) for _ in range(count)], Ring(np.array([[0.0, 40.0]]))
    slid = find_coincidences(detectors, TABLES, ring, ring.slides(count))
    moved = [
        replace(d, triggers=replace(d.triggers, time=(d.triggers.time - k * slide * STEP) % 40))
        for k, d in enumerate(detectors)
    ]
    expected = np.sort(find_coincidences(moved, TABLES, ring, 0).statistic)
    assert len(expected) > 2
    assert np.sort(slid.statistic[slid.slide == slide]) == pytest.approx(expected, abs=1e-3)


def test_the_ring_skips_gaps():
    ring = Ring(np.array([[10.0, 14.0], [20.0, 21.0]]))
    places = ring.position(np.array([9, 11, 15, 20.5, 21]))
    np.testing.assert_array_equal(places, [np.nan, 1, np.nan, 4.5, np.nan])


def test_only_the_best_in_each_second_is_kept():
    times, values = np.array([5.0, 0.0, 0.4, 0.9, 2.5, 5.0]), np.array([2, 1, 3, 2, 1, 1])
    assert sorted(best_in_window(times, values)) == [0, 2, 4]


def test_the_ligo_detectors_expect_opposite_phases_and_a_short_delay():
    # Their arms are nearly parallel, with x and y swapped, and they are 10 ms apart.
    delays, ratios = np.array([0.003, 0.003, 0.016]), np.array([-1, 1, -1], complex)
    fits, wrong_phase, late = TABLES[0, 1].ln_ratio(
        delays, ratios, np.full(3, 90), np.full(3, 3e-4)
    )
    assert fits > max(wrong_phase, late) + 4


def block(foreground, background, slides=1000):
    """Rows of statistic, time in H1 and time in L1, in 100 s."""

    def table(rows):
        rows = np.array(rows, float).reshape(-1, 3)
        zeros = np.zeros(len(rows), int)
        return Coincidences(rows[:, 0], zeros, zeros, rows[:, 1:], np.ones((len(rows), 2)))

    counts, span = np.ones(len(background)), np.array([[0.0, 100.0]])
    return BlockResult(
        table(foreground), table(background), counts, table([]), slides, span, {}, []
    )


def test_a_confident_candidate_leaves_the_background_of_the_others():
    echoes = [(12, 10, 30 + k) for k in range(20)]
    noise = [(9, 70, 80), (3, 60, 85)]
    ranking = rank_candidates([block([(8, 50, 50), (30, 10, 10)], echoes + noise)])
    assert ranking.candidates.statistic.tolist() == [30, 8]
    assert ranking.far * 1e5 == pytest.approx([1, 2])
    assert ranking.far_is_limit.tolist() == [True, False]


def test_a_candidate_stays_in_its_own_background():
    ranking = rank_candidates([block([(10, 10, 10)], [(12, 10, 30), (11, 10, 40)])])
    assert ranking.confident[0]
    assert ranking.far[0] * 1e5 == pytest.approx(3)


def test_blocks_count_by_their_time_and_not_by_their_slides():
    # Once in 10 slides of one half of the data, and never in the other: once in 2000 s.
    blocks = [block([(5, 50, 50)], [(9, 1, 20)], slides=10), block([], [], slides=10**6)]
    assert rank_candidates(blocks).far[0] == pytest.approx(1 / 2000, rel=1e-3)


def test_a_weaker_wave_does_not_keep_a_louder_one_from_being_confident():
    # The weaker one's trigger outranks the louder candidate in 20 of 1000 slides.
    echoes = [(31, 50, 60 + k) for k in range(20)]
    ranking = rank_candidates([block([(30, 10, 10), (25, 50, 50), (20, 30, 30)], echoes)])
    assert ranking.confident.all()
    assert ranking.candidates.statistic.tolist() == [30, 20, 25]
    assert ranking.far * 1e5 == pytest.approx([1, 1, 21])
