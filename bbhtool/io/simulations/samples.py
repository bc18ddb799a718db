"""Check a series as it is read, and join the pieces of a run that was restarted."""

from collections.abc import Sequence

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.simulations.source import Samples
from bbhtool.series import Array, Interval

FEWEST_SAMPLES = 16
LARGEST_VALUE = 1e30


def in_order(times: Array, values: Array, where: str, notes: list[str]) -> Samples:
    """Finite samples on rising times.

    Two kinds of disorder are harmless: rows sorted some other way, and rows written again after
    a restart. Time that runs back in any other way means damage.
    """
    if not len(times):
        raise InputError(f"{where} holds no samples. Check that the run wrote its output.")
    bad = ~((np.abs(times) < LARGEST_VALUE) & (np.abs(values) < LARGEST_VALUE))
    if bad.any():
        raise InputError(
            f"{where} holds NaN, infinite or missing values in {bad.sum()} of {len(bad)} rows, "
            f"first in row {np.argmax(bad) + 1}. If the run failed there, remove the rows from "
            "that one on."
        )
    back = np.diff(times) <= 0
    if not back.any():
        return Samples(times, values)
    order = np.argsort(times, kind="stable")
    ordered = Samples(times[order], values[order])
    repeated = np.append(np.diff(ordered.times) == 0, False)
    if not repeated.any() and back.mean() > 0.1 and _is_smooth(ordered.values):
        notes.append("Sorted the rows by time.")
        return ordered
    kept = times < np.append(np.minimum.accumulate(times[::-1])[::-1][1:], np.inf)
    twin = np.minimum(np.searchsorted(times[kept], times[~kept]), kept.sum() - 1)
    if np.array_equal(times[kept][twin], times[~kept]) and np.allclose(
        values[kept][twin], values[~kept], rtol=1e-2, atol=1e-6 * np.abs(values).max()
    ):
        notes.append("Kept the later copy of rows that were written twice.")
        return Samples(times[kept], values[kept])
    row = int(np.argmax(back)) + 1
    raise InputError(
        f"{where}: time is not monotonic. It goes from {times[row - 1]:.10g} to {times[row]:.10g} "
        f"in row {row + 1}. The first column must be a rising time: correct or remove those rows, "
        "or put restart pieces in separate files and give their folder."
    )


def join(pieces: Sequence[Samples]) -> Samples:
    """One series from restart pieces. Where they overlap, the one that starts later wins."""
    times, values = pieces[0]
    for piece in pieces[1:]:
        margin = 1e-3 * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        before, after = times < piece.times[0] - margin, times > piece.times[-1] + margin
        times = np.concatenate([times[before], piece.times, times[after]])
        values = np.concatenate([values[before], piece.values, values[after]])
    return Samples(times, values)


def signal_span(samples: Samples) -> Interval | None:
    """The times between the zeros that pad a series at either end. None if it has no padding."""
    sizes = np.abs(samples.values)
    if not sizes.any():
        return None
    # Padding that has been through a Fourier transform is zero only to rounding.
    first = int(np.argmax(sizes > 1e-14 * sizes.max()))
    spare = int(np.argmax(sizes[::-1] > 0))
    first, spare = (count if count > 1 else 0 for count in (first, spare))
    return (samples.times[first], samples.times[-1 - spare]) if first or spare else None


def require_whole(samples: Samples, where: str) -> None:
    """Refuse a series that is too short, silent, cut off in a number, or has a spike or a hole."""
    times, values = samples
    if len(times) < FEWEST_SAMPLES:
        raise InputError(
            f"{where} has only {len(times)} samples, and a waveform needs {FEWEST_SAMPLES} or "
            "more. The file may be cut off: copy it again."
        )
    if np.all(values == values[0]):
        raise InputError(f"{where} is constant: there is no wave. Check the file and --mode.")
    steps, changes = np.diff(times), np.abs(np.diff(values))
    if changes[-1] > max(30 * changes[-12:-1].max(), 0.05 * np.abs(values[:-1]).max()):
        raise InputError(
            f"{where}: the last row jumps away from the rest, so the file seems cut off inside "
            "a number. Copy it again, or remove that row."
        )
    top = int(np.argmax(np.minimum(changes[:-1], changes[1:])))
    beside = np.r_[changes[max(top - 10, 0) : top], changes[top + 2 : top + 12]]
    if changes[top : top + 2].min() > max(30 * beside.max(), 0.05 * np.abs(values).max()):
        raise InputError(
            f"{where} has a stray value at time {times[top + 1]:.8g}, far from the rows beside "
            "it. Correct or remove that row."
        )
    for index in np.flatnonzero(steps[1:-1] > 3 * np.minimum(steps[:-2], steps[2:]))[:1000] + 1:
        near = np.r_[max(index - 10, 0) : index, index + 1 : min(index + 11, len(steps))]
        turn_rate = changes[near].sum() / max((np.abs(values[near]) * steps[near]).sum(), 1e-300)
        loud = np.abs(values[near]).max() > 1e-4 * np.abs(values).max()
        long = steps[index] > 3 * max(np.median(side) for side in np.array_split(steps[near], 2))
        if loud and long and steps[index] * turn_rate > 1:
            raise InputError(
                f"{where} has no samples between times {times[index]:.8g} and "
                f"{times[index + 1]:.8g}. Add the missing rows or restart piece."
            )


def _is_smooth(values: Array) -> bool:
    return bool(np.abs(np.diff(values, 2)).sum() < 0.5 * np.abs(values).sum())
