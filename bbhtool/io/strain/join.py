"""Put one detector's pieces on one grid of times, with NaN where there is none."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from bbhtool.arrays import find_runs
from bbhtool.errors import InputError
from bbhtool.io.strain.quality import GAP, Stretch
from bbhtool.io.strain.source import TIME_TOLERANCE
from bbhtool.series import Array, Strain

MAX_SAMPLES = 1 << 27
"""The most samples of one detector that are held at once: 8192 s at 16 kHz."""

_FILTER_REACH = 32  # samples at the lower rate


@dataclass(frozen=True)
class Piece:
    """Unbroken samples, and the file that they came from."""

    path: str
    strain: Strain


@dataclass(frozen=True)
class Joined:
    strain: Strain
    gaps: list[Stretch]
    warnings: list[str]


def check_size(count: float, what: str) -> None:
    if count > MAX_SAMPLES:
        raise InputError(
            f"{what}: {count:,.0f} samples would be read at once, and the limit is "
            f"{MAX_SAMPLES:,}. Give a shorter stretch of data."
        )


def join(pieces: list[Piece], event: float | None) -> Joined:
    """The piece with the event sets the grid. Overlaps must agree; other grids only fill gaps."""
    pieces = sorted(pieces, key=lambda piece: _priority(piece, event))
    anchor = pieces[0].strain
    rate = anchor.rate
    if len(pieces) == 1:
        return Joined(replace(anchor, values=anchor.values.copy()), [], [])
    earliest = min(piece.strain.start for piece in pieces)
    latest = max(piece.strain.end for piece in pieces)
    check_size((latest - earliest) * rate, f"The files of {anchor.detector}")
    start = anchor.start + round((earliest - anchor.start) * rate) / rate
    values = np.full(round((latest - start) * rate), np.nan)
    covered = np.zeros(len(values), bool)
    warnings = []
    foreign = [piece for piece in pieces if not _on_grid(piece.strain, anchor)]
    for piece in pieces:
        if _on_grid(piece.strain, anchor):
            first = round((piece.strain.start - start) * rate)
            _lay(piece, values[first : first + len(piece.strain.values)], pieces)
            covered[first : first + len(piece.strain.values)] = True
    for piece in foreign:
        first = max(0, round((piece.strain.start - start) * rate))
        samples = _resampled(piece.strain, rate)[: len(values) - first]
        # A sample is left empty at each seam, so that no filter runs across the jump.
        near = np.convolve(covered, [True] * 3, "same")
        free = ~near[first : first + len(samples)] & np.isfinite(samples)
        values[first : first + len(samples)][free] = samples[free]
        covered[first : first + len(samples)] |= free
        if free.any():
            warnings.append(
                f"{anchor.detector}: {piece.path} ({piece.strain.rate:g} Hz) is not sampled at the "
                f"same instants as {pieces[0].path} ({rate:g} Hz). It was moved onto that grid, "
                "with a break between the two."
            )
    gaps = [Stretch(start + i / rate, start + j / rate, GAP) for i, j in find_runs(~covered)]
    return Joined(Strain(anchor.detector, start, rate, values), gaps, warnings)


def lowest_rate(pieces: list[Piece], event: float | None) -> list[Piece]:
    """Pieces with the event's brought down to the lowest rate among those that add any time."""
    anchor = min(pieces, key=lambda piece: _priority(piece, event)).strain
    alike = [piece.strain for piece in pieces if piece.strain.rate == anchor.rate]
    start, end = min(each.start for each in alike), max(each.end for each in alike)
    slack = 2 / min(piece.strain.rate for piece in pieces)
    others = [p for p in pieces if p.strain.start < start - slack or p.strain.end > end + slack]
    rate = min([anchor.rate, *(piece.strain.rate for piece in others)])
    kept = [piece for piece in pieces if piece.strain.rate == anchor.rate]
    if rate == anchor.rate:
        return kept + others
    whole = join(kept, event).strain
    return [Piece(kept[0].path, replace(whole, rate=rate, values=_resampled(whole, rate))), *others]


def _priority(piece: Piece, event: float | None) -> tuple[float, float, float, str]:
    strain = piece.strain
    distance = 0.0 if event is None else max(strain.start - event, event - strain.end, 0.0)
    return distance, -strain.rate, strain.start, piece.path


def _on_grid(strain: Strain, anchor: Strain) -> bool:
    offset = (strain.start - anchor.start) * anchor.rate
    error = abs(offset - round(offset)) / anchor.rate
    return strain.rate == anchor.rate and error < 2 * TIME_TOLERANCE


def _lay(piece: Piece, target: Array, pieces: list[Piece]) -> None:
    """Copy a piece into its place. NaNs and zeros give way to another file's real samples."""
    new = piece.strain.values[: len(target)]
    empty, offered = ~np.isfinite(target) | (target == 0), np.isfinite(new) & (new != 0)
    old, again = target[~empty & offered], new[~empty & offered]
    # Loose enough for a copy in single precision, or in text of six digits.
    if not np.allclose(again, old, rtol=1e-5, atol=0):
        other = next(
            each.path
            for each in pieces
            if each is not piece
            and each.strain.start < piece.strain.end
            and each.strain.end > piece.strain.start
        )
        raise InputError(
            f"{other} and {piece.path} both hold {piece.strain.detector} at the same times, with "
            "different values. Give one of them, or name each file's detector, as in L1:FILE."
        )
    take = empty & (offered | np.isnan(target))
    target[take] = new[take]


def _resampled(strain: Strain, rate: float) -> Array:
    """Samples at a lower rate, with NaN as far as the filter reaches from an end or a NaN."""
    if strain.rate == rate:
        return strain.values
    from scipy.signal import firwin, resample_poly

    ratio = Fraction(rate / strain.rate).limit_denominator(1 << 14)
    up, down = ratio.numerator, ratio.denominator
    if not 0 < up < down or abs(up / down * strain.rate / rate - 1) > 1e-12:
        raise InputError(
            f"The files of {strain.detector} have rates of {strain.rate:g} and {rate:g} Hz, "
            "which cannot be joined. Give files of one rate."
        )
    taps = firwin(2 * _FILTER_REACH * down + 1, 1 / down, window=("kaiser", 14))
    samples = resample_poly(strain.values, up, down, window=taps)
    samples[:_FILTER_REACH] = samples[-_FILTER_REACH:] = np.nan
    return samples
