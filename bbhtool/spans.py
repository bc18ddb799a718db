"""Sets of GPS time, as lists of spans."""

from collections.abc import Iterable, Sequence

from bbhtool.series import Interval


def joined(spans: Iterable[Sequence[float]], gap: float = 1e-3) -> list[Interval]:
    """In order, with those that overlap or are under `gap` apart made one."""
    whole: list[Interval] = []
    for start, end in sorted(map(tuple, spans)):
        if whole and start < whole[-1][1] + gap:
            start, end = whole[-1][0], max(whole.pop()[1], end)
        whole.append((start, end))
    return whole


def outside(spans: Iterable[Interval], others: Sequence[Interval]) -> list[Interval]:
    """The parts of `spans` that `others`, which are `joined`, do not cover.

    >>> outside([(0, 10)], [(2, 3), (8, 12)])
    [(0, 2), (3, 8)]
    """
    parts = []
    for start, end in spans:
        for first, last in (other for other in others if other[0] < end):
            parts.append((start, first))
            start = max(start, last)
        parts.append((start, end))
    return [(start, end) for start, end in parts if end > start]
