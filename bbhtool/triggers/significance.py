"""False-alarm rates, from the time slides of all the blocks of a search."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bbhtool.series import Array
from bbhtool.triggers.block import BlockResult
from bbhtool.triggers.coincidence import WINDOW, Coincidences, best_in_window

CONFIDENT = 0.01  # false alarms expected in the whole search, at or above a confident candidate
# Weaker waves may hold a loud one just short of that, so the list is followed down to this many.
DOUBTFUL = 0.1


@dataclass(frozen=True)
class SlideBackground:
    """The rate of chance coincidences at or above each statistic."""

    statistic: Array  # falling
    rate: Array  # Hz
    duration: float  # seconds, summed over the slides

    def far(self, statistic: Array) -> tuple[Array, Array]:
        """False-alarm rates in Hz, counting the candidate itself, and whether each is a limit."""
        louder = np.searchsorted(-self.statistic, -statistic, side="right")
        return np.append(0, self.rate)[louder] + 1 / self.duration, louder == 0


@dataclass(frozen=True)
class Ranking:
    """Candidates, most significant first."""

    candidates: Coincidences
    far: Array  # Hz
    far_is_limit: Array
    confident: Array  # these were taken out of the background of the others
    background: SlideBackground  # without the confident candidates
    livetime: float
    singles: Coincidences  # chirps in one detector, away from every confident candidate


def rank_candidates(blocks: Iterable[BlockResult]) -> Ranking:
    """Give each candidate its rate. The blocks must hold some slides between them.

    A wave's trigger in one detector meets the others' noise in the slides, and would hide weaker
    waves. So confident candidates leave the background, from the loudest down. Each keeps its own
    triggers in its own background: were it noise, taking them out would flatter it.
    """
    foregrounds, singles, statistics, times, weights = [], [], [], [], []
    livetime = duration = slid_time = 0.0
    for block in blocks:
        foregrounds.append(block.foreground)
        singles.append(block.singles)
        statistics.append(block.background.statistic)
        times.append(block.background.times)
        weights.append(block.counts / max(block.slides, 1))
        livetime += block.livetime
        duration += block.livetime * block.slides
        slid_time += block.livetime * (block.slides > 0)
    candidates = Coincidences.join(foregrounds)
    candidates = candidates.take(best_in_window(candidates.time, candidates.statistic))
    candidates = candidates.take(np.argsort(-candidates.statistic, kind="stable"))

    statistic = np.concatenate(statistics)
    order = np.argsort(-statistic, kind="stable")
    statistic, when = statistic[order], np.concatenate(times)[order]
    rates = np.concatenate(weights)[order] / slid_time
    # The two loudest candidates whose triggers each of the background's coincidences holds.
    first: Array = np.full(len(statistic), len(candidates))
    second: Array = first.copy()

    def background(removed: int, keeping: int = -1) -> SlideBackground:
        kept = np.where(first == keeping, second, first) >= removed
        return SlideBackground(statistic[kept], np.cumsum(rates[kept]), duration)

    count = 0
    for index, (value, time) in enumerate(zip(candidates.statistic, candidates.time, strict=True)):
        far, is_limit = background(index).far(value)
        if is_limit or far * livetime < CONFIDENT:
            count = index + 1
        elif far * livetime > DOUBTFUL:
            break
        holds = (np.abs(when - time) < WINDOW).any(axis=1)
        second[holds & (first < index)] = np.minimum(second[holds & (first < index)], index)
        first[holds] = np.minimum(first[holds], index)
    far, is_limit = background(count).far(candidates.statistic)
    for index in range(count):
        far[index], is_limit[index] = background(count, index).far(candidates.statistic[index])
    order = np.argsort(far, kind="stable")
    alone = Coincidences.join(singles)
    # A chirp on a seam peaks in both blocks. Detectors are set far apart, to keep each one's own.
    column = np.isfinite(alone.snrs).argmax(axis=1)
    alone = alone.take(best_in_window(alone.time + 1e10 * column, alone.statistic))
    alone = alone.take((np.abs(alone.time[:, None] - candidates.time[:count]) > WINDOW).all(axis=1))
    return Ranking(
        candidates.take(order),
        far[order],
        is_limit[order],
        order < count,
        background(count),
        livetime,
        alone.take(np.argsort(-alone.statistic, kind="stable")),
    )
