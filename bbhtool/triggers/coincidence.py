"""Triggers of one template in two or more detectors, as they are and slid in time.

The statistic is the log of the rate of waves over that of chance, up to a constant: the sum of the
detectors' scores, the template's prior, and the consistency of delay, phase and amplitude.

The time in which two detectors or more have data is closed into a ring. Slide s turns detector k
by k s `STEP` around it, and slide 0 is the data as it is. Any two triggers meet in one slide at
most, so all slides are found at once, from the pairs, by the same arithmetic.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bbhtool.series import Array
from bbhtool.triggers.consistency import Consistency
from bbhtool.triggers.filtering import Columns
from bbhtool.triggers.ranking import DetectorTriggers, Triggers, ln_priors

STEP = 0.1  # seconds: over twice the longest light travel time
LONGEST_SLIP = 0.02  # seconds that a window may allow beyond the light travel time
WINDOW = 1.0  # seconds within which only the best coincidence is kept
# At the statistic's zero, two detectors' Gaussian noise gives a coincidence every few minutes.
ZERO = -3.5
MOST_PAIRS = 1 << 18  # at once

Consistencies = Mapping[tuple[int, int], Consistency]


@dataclass(frozen=True)
class Coincidences(Columns):
    """`times` and `snrs` have a column for each detector, with NaN where it has no trigger."""

    statistic: Array
    slide: Array
    template: Array
    times: Array  # GPS
    snrs: Array

    @property
    def time(self) -> Array:
        """GPS, in the detector where each is loudest."""
        return self.times[np.arange(len(self)), np.nan_to_num(self.snrs).argmax(axis=1)]

    @classmethod
    def none(cls, detectors: int) -> "Coincidences":
        empty = np.zeros((0, detectors))
        return cls(np.zeros(0), np.zeros(0, int), np.zeros(0, int), empty, empty)


class Ring:
    """Stretches of GPS time, as rows of start and end, laid end to end."""

    def __init__(self, stretches: Array) -> None:
        self._stretches = stretches
        self._before = np.append(0, np.cumsum(stretches[:, 1] - stretches[:, 0]))
        self.length = float(self._before[-1])

    def position(self, times: Array) -> Array:
        """Seconds along the ring, or NaN for a time that is not on it."""
        index = np.searchsorted(self._stretches[:, 0], times, side="right") - 1
        start, end = self._stretches[index].T
        return np.where((index >= 0) & (times < end), self._before[index] + (times - start), np.nan)

    def slides(self, detectors: int) -> int:
        """The most steps either way that bring no two detectors back together."""
        return max(0, int((self.length / (2 * STEP) - 0.5) / (detectors - 1)))


def find_coincidences(
    detectors: Sequence[DetectorTriggers],
    consistencies: Consistencies,
    ring: Ring,
    slides: int,
    least: float = 0.0,
) -> Coincidences:
    """The best above `least` in each `WINDOW` of each slide from -`slides` to `slides`."""
    network = _SlidNetwork(detectors, consistencies, ring, least)
    found, places = [Coincidences.none(len(detectors))], [np.zeros(0)]
    for pair in combinations(range(len(detectors)), 2):
        for rows in network.promising(*pair):
            coincidences, place = network.coincide(pair, rows, slides)
            found.append(coincidences)
            places.append(place)
    joined = Coincidences.join(found)
    apart = joined.slide * (ring.length + 2 * WINDOW)
    return joined.take(best_in_window(np.concatenate(places) + apart, joined.statistic))


def best_in_window(times: Array, statistic: Array) -> Array:
    """The indices of those with no better one within `WINDOW`."""
    order = np.lexsort((-statistic, times))
    times, statistic = times[order], statistic[order]
    beaten, early = np.zeros(len(order), bool), np.arange(len(order))
    for gap in range(1, len(order)):
        early = early[early + gap < len(order)]
        early = early[times[early + gap] - times[early] < WINDOW]
        if not len(early):
            break
        later_wins = statistic[early + gap] > statistic[early]
        beaten[np.where(later_wins, early, early + gap)] = True
    return order[~beaten]


class _SlidNetwork:
    def __init__(
        self,
        detectors: Sequence[DetectorTriggers],
        consistencies: Consistencies,
        ring: Ring,
        least: float,
    ) -> None:
        self._detectors, self._consistencies, self._length = detectors, consistencies, ring.length
        self._least = least
        self._triggers: list[Triggers] = []
        self._places: list[Array] = []
        self._keys: list[Array] = []  # by template, and then along the ring
        for detector in detectors:
            place = ring.position(detector.triggers.time)
            key = detector.triggers.template * 2 * ring.length + place
            order = np.flatnonzero(np.isfinite(place))
            if len(detectors) > 2:  # only `_support` looks triggers up
                order = order[np.argsort(key[order], kind="stable")]
            self._triggers.append(detector.triggers.take(order))
            self._places.append(place[order])
            self._keys.append(key[order])
        self._ln_sensitivity = np.log([np.maximum(d.sensitivity, 1e-30) for d in detectors])
        self._ln_sensitivity -= np.sort(self._ln_sensitivity, axis=0)[-2:].mean(axis=0)

    def promising(self, first: int, second: int) -> list[tuple[Array, Array]]:
        """Batches of the pairs of triggers with one template whose scores could be enough."""
        one, other = self._triggers[first], self._triggers[second]
        best_case = self._prior(first, second) + self._consistencies[first, second].ceiling
        needed = ZERO + self._least - best_case[one.template] - one.score
        least = np.full(len(best_case), np.inf)
        np.minimum.at(least, one.template, needed)
        # The second detector's triggers that could serve, by template and then by falling score.
        order, limit = np.flatnonzero(other.score > least[other.template]), 1e3
        key = other.template[order] * 4 * limit - np.minimum(other.score[order], limit)
        order, key = order[np.argsort(key)], np.sort(key)
        begins = np.searchsorted(other.template[order], np.arange(len(best_case) + 1))
        best = np.append(other.score[order], -np.inf)[begins[:-1]]
        rows = np.flatnonzero(needed < best[one.template])
        begin, counts = begins[one.template], np.zeros(len(one), int)
        last = one.template[rows] * 4 * limit - np.clip(needed[rows], -limit, limit)
        counts[rows] = np.searchsorted(key, last, side="right") - begin[rows]
        rows = np.flatnonzero(counts > 0)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts[rows]) // MOST_PAIRS)) + 1
        return [
            (np.repeat(part, counts[part]), order[_ranges(begin[part], counts[part])])
            for part in np.split(rows, cuts)
        ]

    def coincide(
        self, pair: tuple[int, int], rows: tuple[Array, Array], slides: int
    ) -> tuple[Coincidences, Array]:
        """Those of the pairs that meet in a slide, and where on the ring they do."""
        (first, second), (i, j) = pair, rows
        lag = self._around(self._places[second][j] - self._places[first][i])
        slide = np.rint(lag / ((second - first) * STEP)).astype(int)
        delay = lag - slide * (second - first) * STEP
        window = self._window(first, second)[self._triggers[first].template[i]]
        met = (np.abs(slide) <= slides) & (np.abs(delay) < window)
        slide, delay = slide[met], delay[met]
        one, other = self._triggers[first].take(i[met]), self._triggers[second].take(j[met])
        statistic = one.score + other.score + self._prior(first, second)[one.template] - ZERO
        statistic += self._consistency(first, second, one, other, delay)

        kept = statistic > self._least
        statistic, slide, one, other = (
            statistic[kept],
            slide[kept],
            one.take(kept),
            other.take(kept),
        )
        place = self._places[first][i[met][kept]] - first * slide * STEP
        times, snrs = np.full((2, len(one), len(self._detectors)), np.nan)
        for column, triggers in ((first, one), (second, other)):
            times[:, column], snrs[:, column] = triggers.time, np.abs(triggers.snr)
        for third in range(len(self._detectors)):
            if third not in pair and len(self._triggers[third]):
                triggers, gain = self._support(first, one, third, place + third * slide * STEP)
                helps = gain > 0
                statistic[helps] += gain[helps]
                times[helps, third] = triggers.time[helps]
                snrs[helps, third] = np.abs(triggers.snr[helps])
        return Coincidences(statistic, slide, one.template, times, snrs), place % self._length

    def _support(
        self, first: int, one: Triggers, third: int, place: Array
    ) -> tuple[Triggers, Array]:
        """A further detector's nearest trigger to `place`, and what it adds to the statistic."""
        keys, wanted = self._keys[third], one.template * 2 * self._length + place % self._length
        after = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        nearest = np.where(
            abs(keys[after - 1] - wanted) < abs(keys[after] - wanted), after - 1, after
        )
        other, delay = self._triggers[third].take(nearest), keys[nearest] - wanted
        if first < third:
            gain = self._consistency(first, third, one, other, delay)
        else:
            gain = self._consistency(third, first, other, one, -delay)
        # Given the first detector's SNR, this one's is no longer drawn from the volume.
        gain += other.score + 1.5 * np.log(np.abs(other.snr))
        window = self._window(min(first, third), max(first, third))[one.template]
        return other, np.where(np.abs(delay) < window, gain, 0)

    def _window(self, first: int, second: int) -> Array:
        """By template: the light travel time, and three timing errors at an SNR of 4."""
        errors = [1 / (8 * np.pi * self._detectors[each].bandwidth) for each in (first, second)]
        slip = np.minimum(3 * np.hypot(*errors), LONGEST_SLIP)
        return self._consistencies[first, second].light_time + slip

    def _consistency(
        self, first: int, second: int, one: Triggers, other: Triggers, delay: Array
    ) -> Array:
        template, a, b = one.template, self._detectors[first], self._detectors[second]
        # Past an SNR of 10 the template's own error sets the timing.
        errors = [
            1 / (2 * np.pi * detector.bandwidth[template] * np.minimum(np.abs(triggers.snr), 10))
            for detector, triggers in ((a, one), (b, other))
        ]
        relative = np.exp(self._ln_sensitivity[first] - self._ln_sensitivity[second])
        return self._consistencies[first, second].ln_ratio(
            delay,
            other.snr / one.snr * relative[template],
            (a.frequency + b.frequency)[template] / 2,
            np.hypot(*errors),
        )

    def _prior(self, first: int, second: int) -> Array:
        """By template: its prior, and the volume that this pair sees over that of the best."""
        return ln_priors() + 1.5 * (self._ln_sensitivity[first] + self._ln_sensitivity[second])

    def _around(self, lag: Array) -> Array:
        return lag - self._length * np.rint(lag / self._length)


def _ranges(begins: Array, counts: Array) -> Array:
    """The concatenation of arange(begin, begin + count)."""
    return np.arange(counts.sum()) + np.repeat(begins - (np.cumsum(counts) - counts), counts)
