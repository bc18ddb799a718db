"""Stretches that are not good strain: told by the samples, or by the flags beside them."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.data.holes import TaperGauge
from bbhtool.io.strain.source import Channel, Run, StrainSource
from bbhtool.series import Array, Interval, Strain

GATE_TAPER = 0.5
"""Seconds left out beside a gate in data too short to measure its taper: gwpy's default."""

LONGEST_TAPER = 2.0  # seconds, or 2048 samples of slow data
LOUDEST = 0.08  # seconds on each side of an event

GAP = "a gap"
NOT_FINITE = "NaN or infinite samples"

_SHORTEST_ZEROS = 4
_SHORTEST_CONSTANT = 32
_USUAL_BITS = {  # GWOSC's since 2015
    "quality": (
        "DATA",
        "CBC_CAT1",
        "CBC_CAT2",
        "CBC_CAT3",
        "BURST_CAT1",
        "BURST_CAT2",
        "BURST_CAT3",
    ),
    "injections": tuple(f"NO_{kind}_HW_INJ" for kind in ("CBC", "BURST", "DETCHAR", "CW", "STOCH")),
}

Samples = tuple[int, int]  # the first, and the one after the last
Effect = Literal["unusable", "doubtful", "injection", "harmless"]


@dataclass(frozen=True)
class Stretch:
    """A span of GPS time, and what is wrong with it."""

    start: float
    end: float
    reason: str
    effect: Effect = "unusable"


def merged(stretches: list[Stretch]) -> list[Stretch]:
    """In order of time, with those of one reason joined where they touch."""
    joined: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda each: (each.reason, each.start)):
        last = joined[-1] if joined else None
        if last and last.reason == stretch.reason and stretch.start <= last.end + 1e-6:
            joined[-1] = Stretch(last.start, max(last.end, stretch.end), last.reason, last.effect)
        else:
            joined.append(stretch)
    return sorted(joined, key=lambda each: each.start)


def bad_samples(strain: Strain, event: float | None = None) -> list[Stretch]:
    """NaNs, filler values, zeros, gates with their tapers, and values that are stuck.

    A wave near GPS `event` is not taken for the ringing of a gate.
    """
    values, sizes = strain.values, np.abs(strain.values)
    typical = typical_size(sizes)

    def stretch(first: int, stop: int, reason: str) -> Stretch:
        start, end = (strain.start + index / strain.rate for index in (first, stop))
        return Stretch(start, end, reason)

    finite = np.isfinite(values)
    # No detector's strain comes near 10⁻⁹, so beside ordinary strain such a value is a marker.
    filler = finite & (sizes > (1e-9 if typical < 1e-14 else 1e100))
    found = [stretch(i, j, NOT_FINITE) for i, j in find_runs(~finite)]
    found += [stretch(i, j, "filler values") for i, j in find_runs(filler)]
    if is_noise_free(values):
        return found
    repeats = find_runs((values[1:] == values[:-1]) & finite[1:] & ~filler[1:]) + np.array([0, 1])
    gates, good = [], finite & ~filler
    for first, stop in repeats[repeats[:, 1] - repeats[:, 0] >= _SHORTEST_ZEROS]:
        if values[first] == 0 and _fades(sizes, first, stop, typical):
            gates.append((first, stop))
        elif values[first] == 0:
            found.append(stretch(first, stop, "zeros"))
        elif stop - first >= _SHORTEST_CONSTANT:
            found.append(stretch(first, stop, "a constant value"))
        else:
            continue
        good[first:stop] = False
    return found + [stretch(*gate, "a gate") for gate in _with_tapers(strain, good, gates, event)]


def _with_tapers(
    strain: Strain, good: Array, gates: list[Samples], event: float | None
) -> list[Samples]:
    """Each run of zeros, widened by the tapers that are measured in the `good` samples."""
    if not gates:
        return []
    values, runs = strain.values, find_runs(good)
    reach = max(round(LONGEST_TAPER * strain.rate), 2048)
    first, stop = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    if stop - first < 2 * reach:
        margin = round(GATE_TAPER * strain.rate)
        return [(first - margin, stop + margin) for first, stop in gates]
    gauge = TaperGauge(values[first:stop], reach)
    before = {stop: values[first:stop][::-1] for first, stop in runs}
    after = {first: values[first:stop] for first, stop in runs}
    centre = np.inf if event is None else (event - strain.start) * strain.rate
    start, end = centre - LOUDEST * strain.rate, centre + LOUDEST * strain.rate
    return [
        (
            first - gauge(before.get(first, values[:0]), (first - end, first - start)),
            stop + gauge(after.get(stop, values[:0]), (start - stop, end - stop)),
        )
        for first, stop in gates
    ]


def is_noise_free(values: Array) -> bool:
    """Whether this is a lone signal that rises from zero and dies away, and not data with gaps.

    Noise fills the high frequencies evenly until it is cut or tapered. A signal does not.
    """
    zeros = values == 0
    if len(values) == 0 or not zeros[-1] or zeros.all() or not np.isfinite(values).all():
        return False
    signal = values[np.argmin(zeros) : len(values) - np.argmin(zeros[::-1])]
    if len(signal) < 36 or np.abs(signal[-4:]).max() > 1e-2 * np.abs(signal).max():
        return False
    envelope = [part.max() for part in np.array_split(np.abs(np.diff(signal, 4)), 32)]
    return bool(np.median(envelope) < 0.2 * max(envelope))


def typical_size(sizes: Array) -> float:
    """The lower quartile of the sizes that are neither zero nor NaN."""
    sample = sizes[:: max(1, len(sizes) // 10_007)]
    sample = sample[(sample > 0) & np.isfinite(sample)]
    return float(np.quantile(sample, 0.25)) if len(sample) else 0.0


def _fades(sizes: Array, first: int, stop: int, typical: float) -> bool:
    sides = sizes[max(first - 3, 0) : first], sizes[stop : stop + 3]
    return any(len(side) and side.max() < 0.03 * typical for side in sides)


def flagged(source: StrainSource, strain: Channel, span: Interval | None) -> list[Stretch]:
    """What the flag channels beside `strain` say of `span`."""
    found: list[Stretch] = []
    wider = span and (span[0] - 1, span[1])  # a flag's sample covers the second that it starts
    for channel in source.channels:
        if channel.role in _USUAL_BITS and channel.detector in (strain.detector, None):
            for run in source.runs(channel, wider):
                found += _raised(run, run.bits or _USUAL_BITS[channel.role], channel.role, wider)
    absent = [each for each in merged(found) if each.reason.endswith("flag DATA")]
    # Where there is no data every other bit is down as well, and means nothing.
    return absent + [
        each
        for each in merged(found)
        if not any(gap.start <= each.start and each.end <= gap.end for gap in absent)
    ]


def _raised(run: Run, bits: tuple[str, ...], role: str, span: Interval | None) -> list[Stretch]:
    first, stop = run.indices(span)
    if not 0 < stop - first < 1 << 27:
        return []
    mask = np.nan_to_num(run.read(first, stop)).astype(np.int64)
    found = []
    for bit, name in enumerate(bits[:32]):
        is_set = (mask >> bit) & 1 == 1
        if role == "quality":
            raised, reason, effect = ~is_set, f"failed quality flag {name}", _quality_effect(name)
        else:
            # Before 2015 a set bit meant an injection. Since then it means none.
            raised = ~is_set if name.startswith("NO_") else is_set
            reason = f"hardware injection {name.removeprefix('NO_')}"
            effect = "injection" if re.search("CBC|BURST|DETCHAR|PEM", name) else "harmless"
        times = run.span[0] + (first + find_runs(raised)) / run.rate
        found += [Stretch(float(start), float(end), reason, effect) for start, end in times]
    return found


def _quality_effect(name: str) -> Effect:
    """Category 1 marks data that no search uses. Higher ones mark data that some distrust."""
    if re.fullmatch(r"DATA|(CBC|BURST)\w*_CAT1", name):
        return "unusable"
    return "doubtful" if re.fullmatch(r"(CBC|BURST)\w*_CAT[23]", name) else "harmless"
