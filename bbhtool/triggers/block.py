"""The search of one block: a few minutes with one PSD for each detector, and its own slides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, compress, pairwise

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.data.screening import UnusableDetector
from bbhtool.detectors.geometry import Network
from bbhtool.series import Array, Interval, Strain
from bbhtool.triggers.bank import BAND, RATE, chirp_bank
from bbhtool.triggers.coincidence import (
    WINDOW,
    Coincidences,
    Ring,
    best_in_window,
    find_coincidences,
)
from bbhtool.triggers.conditioning import WhitenedBlock, whiten_block
from bbhtool.triggers.consistency import Consistency
from bbhtool.triggers.ranking import DetectorTriggers, find_triggers

LONGEST_BLOCK = 294.0  # seconds: with its margins, twelve of the matched filter's segments
# Below this statistic the background is plentiful, and a weighted sample of it is kept.
COMPLETE_ABOVE = 3.0
SINGLE_SCORE = 9.0  # a chirp of SNR 7 or more, that wavelets fit clearly worse


@dataclass(frozen=True)
class BlockResult:
    """What a block adds to a search. Coincidences have a column for each detector of the search."""

    foreground: Coincidences  # they reach a little past the block, so that none is lost at a seam
    background: Coincidences
    counts: Array  # the number of background coincidences that each stands for
    singles: Coincidences  # chirps that stand out in one detector, with their scores as statistic
    slides: int
    stretches: Array  # rows of GPS start and end: the time searched in coincidence
    transients: Mapping[str, int]  # the number in each detector that was used
    warnings: Sequence[str]
    # Seconds, by the detectors that had good data, as in "H1 L1" or "H1".
    livetimes: Mapping[str, float] = field(default_factory=dict)

    @property
    def livetime(self) -> float:
        return float(np.sum(self.stretches[:, 1] - self.stretches[:, 0]))


def least_statistic(seconds: float) -> float:
    """Zero, or for a short search so much less that noise still gives a few candidates."""
    return float(np.clip(np.floor(np.log(seconds / 600)), -4, 0))


def split_into_blocks(span: Interval) -> list[Interval]:
    """Equal blocks that meet on whole seconds."""
    count = int(np.ceil((span[1] - span[0]) / LONGEST_BLOCK))
    seams = np.linspace(*span, count + 1)[1:-1].round().tolist()
    return list(pairwise([span[0], *seams, span[1]]))


class BlockSearch:
    """Searches blocks of the detectors `names`, whose geometry is `network`.

    Coincidences with a statistic under `least` are dropped.
    """

    def __init__(
        self, names: Sequence[str], network: Network, band: Interval = BAND, least: float = 0.0
    ) -> None:
        self.names, self._band, self._least = list(names), band, least
        pairs = combinations(range(len(names)), 2)
        self._consistencies = {pair: Consistency(network, *pair) for pair in pairs}

    def __call__(self, strains: Mapping[str, Strain], block: Interval) -> BlockResult:
        """`strains` should cover `span_to_read(block)` wherever there is data."""
        whitened, warnings = [], []
        for name in (name for name in self.names if _has_data(strains.get(name), block)):
            try:
                data = whiten_block(strains[name], block, self._band)
            except UnusableDetector as error:
                warnings.append(f"GPS {block[0]:.0f} to {block[1]:.0f}: {error}")
                continue
            if len(_stretches([data], block, 1)):
                whitened.append(data)
                warnings += data.warnings
        stretches, none = _stretches(whitened, block, 2), Coincidences.none(len(self.names))
        result = BlockResult(none, none, np.zeros(0), none, 0, stretches, {}, warnings)
        if not whitened:
            return result

        columns = [self.names.index(data.detector) for data in whitened]
        triggers = [find_triggers(data) for data in whitened]
        own_times = [Ring(_stretches([data], block, 1)) for data in whitened]
        result = replace(
            result,
            singles=self._in_columns(_singles(triggers, own_times), columns),
            transients={
                data.detector: int(np.isfinite(own.position(found.transients)).sum())
                for data, found, own in zip(whitened, triggers, own_times, strict=True)
            },
            livetimes=_livetimes(whitened, block),
        )
        if not len(stretches):
            return result

        consistencies = {
            (i, j): self._consistencies[columns[i], columns[j]]
            for i, j in combinations(range(len(columns)), 2)
        }
        ring = Ring(stretches)
        slides = ring.slides(len(columns))
        slid = find_coincidences(triggers, consistencies, ring, slides, self._least)
        background, counts = _thinned(slid.take(slid.slide != 0))
        wider = Ring(_stretches(whitened, (block[0] - WINDOW / 4, block[1] + WINDOW / 4), 2))
        foreground = find_coincidences(triggers, consistencies, wider, 0, self._least)
        # The ring's ends meet, and so do the two sides of a gap.
        spread = np.nanmax(foreground.times, axis=1) - np.nanmin(foreground.times, axis=1)
        return replace(
            result,
            foreground=self._in_columns(foreground.take(spread < 0.1), columns),
            background=self._in_columns(background, columns),
            counts=counts,
            slides=2 * slides,
        )

    def _in_columns(self, found: Coincidences, columns: list[int]) -> Coincidences:
        times, snrs = np.full((2, len(found), len(self.names)), np.nan)
        times[:, columns], snrs[:, columns] = found.times, found.snrs
        return replace(found, times=times, snrs=snrs)


def _has_data(strain: Strain | None, block: Interval) -> bool:
    if strain is None:
        return False
    first, stop = (max(0, round((time - strain.start) * strain.rate)) for time in block)
    return bool(np.isfinite(strain.values[first:stop]).any())


def _live(whitened: Sequence[WhitenedBlock], span: Interval) -> Array:
    """Whether each detector has good data (detector, sample), from `span`'s first second."""
    origin = np.floor(span[0])
    live = np.zeros((len(whitened), int(np.ceil((span[1] - origin) * RATE))), bool)
    for row, data in zip(live, whitened, strict=True):
        for first, last in np.maximum(
            find_runs(data.usable) + int((data.start - origin) * RATE), 0
        ):
            row[first:last] = True
    return live


def _spans(mask: Array, span: Interval) -> Array:
    """Rows of GPS start and end, for a mask on the samples of `_live`."""
    stretches = np.clip(np.floor(span[0]) + find_runs(mask) / RATE, *span)
    return stretches[stretches[:, 1] > stretches[:, 0]]


def _stretches(whitened: Sequence[WhitenedBlock], span: Interval, fewest: int) -> Array:
    """The parts of `span` in which at least `fewest` detectors have good data."""
    return _spans(_live(whitened, span).sum(axis=0) >= fewest, span)


def _livetimes(whitened: Sequence[WhitenedBlock], block: Interval) -> dict[str, float]:
    bits = 1 << np.arange(len(whitened))
    networks, names = bits @ _live(whitened, block), [data.detector for data in whitened]
    return {
        " ".join(compress(names, bits & network)): float(
            np.diff(_spans(networks == network, block)).sum()
        )
        for network in np.unique(networks[networks > 0])
    }


def _singles(detectors: Sequence[DetectorTriggers], own_times: Sequence[Ring]) -> Coincidences:
    found = []
    for column, (detector, ring) in enumerate(zip(detectors, own_times, strict=True)):
        loud = detector.triggers.take(np.flatnonzero(detector.triggers.score > SINGLE_SCORE))
        loud = loud.take(
            (loud.template < len(chirp_bank())) & np.isfinite(ring.position(loud.time))
        )
        loud = loud.take(best_in_window(loud.time, loud.score))
        times, snrs = np.full((2, len(loud), len(detectors)), np.nan)
        times[:, column], snrs[:, column] = loud.time, np.abs(loud.snr)
        found.append(Coincidences(loud.score, np.zeros(len(loud), int), loud.template, times, snrs))
    return Coincidences.join(found)


def _thinned(background: Coincidences) -> tuple[Coincidences, Array]:
    """All of the loud background, and an even sample of the rest with the count behind each."""
    background = background.take(np.argsort(-background.statistic, kind="stable"))
    shares = np.exp(np.minimum(background.statistic - COMPLETE_ABOVE, 0))
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(shares) + 0.5), prepend=0))
    return background.take(kept), 1 / shares[kept]
