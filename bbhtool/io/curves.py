"""Noise curves from `--psd` and `--asd`: a name, or a file made safe to divide by."""

import difflib
import hashlib
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bbhtool.data.named import NAMES, named_curve
from bbhtool.data.passband import reaches_bucket, without_lines
from bbhtool.data.scale import PYCBC_FACTOR, describe_pycbc_factor, has_pycbc_factor, odd_size
from bbhtool.data.screening import trusted_curve
from bbhtool.errors import InputError
from bbhtool.io.files import is_file
from bbhtool.io.names import detector_of_file, split_spec
from bbhtool.io.spectra import Spectrum, read_spectra
from bbhtool.series import Array, NoiseCurve

Kind = Literal["psd", "asd"]

# Detectors on the ground and in space have PSDs of 1e-50 to 1e-34 and ASDs of 1e-25 to 1e-17.
_LARGEST_PSD = 1e-30
_LARGEST_ASD = 1e-14
_SINGLE = np.finfo(np.float32)


def read_curve(
    spec: str, kind: Kind, detector: str | None = None, *, assigned: bool = False
) -> NoiseCurve:
    """A named curve, or `FILE`, or `FILE#COLUMN`. `detector` picks among a file's curves.

    A lone curve that is labelled with another detector serves only if the user `assigned` it.
    """
    if spec.lower() in NAMES:
        return named_curve(spec.lower())
    path, label = _split_label(spec)
    if not Path(path).suffix and os.sep not in path and not os.path.lexists(path):
        near = difflib.get_close_matches(spec.lower(), NAMES, 1)
        raise InputError(
            f"--{kind} {spec} is neither a file nor a named curve. "
            + (f"Did you mean {near[0]}? " if near else "")
            + f"The names are {', '.join(NAMES)}."
        )
    spectra = read_spectra(path)[1]
    if not spectra:
        raise InputError(
            f"{path} holds no noise curve. Give text with a column of frequencies in Hz and a "
            "column of values, the same in .npy, a gwpy FrequencySeries in HDF5, or LIGO_LW XML."
        )
    if assigned and len({each.detector for each in spectra}) == 1:
        detector = None
    return as_curve(_pick(spectra, path, label, kind, detector), kind, spec)


def curves_for(
    detectors: Sequence[str], psd: Sequence[str], asd: Sequence[str]
) -> tuple[dict[str, NoiseCurve], list[dict[str, Any]]]:
    """The curve of each detector that has one among the `[H1:]CURVE` values, and their records.

    One curve with no prefix serves every detector that has no other. Several are told apart by
    their file names.
    """
    given: list[tuple[Kind, str]] = [("psd", os.fspath(each)) for each in psd]
    given += [("asd", os.fspath(each)) for each in asd]
    parsed = [(kind, *split_spec(spec)) for kind, spec in dict.fromkeys(given)]
    by_file_name = sum(prefix is None for _, prefix, _ in parsed) > 1
    chosen: dict[str | None, tuple[Kind, str]] = {}
    for kind, prefix, spec in parsed:
        owner = prefix or (detector_of_file(spec) if by_file_name else None)
        if owner in chosen:
            raise InputError(
                f"{chosen[owner][1]} and {spec} are both given as the noise of "
                f"{owner or 'every detector'}. Give one curve for each detector, with its name "
                f"in front, as in --{kind} {shlex.quote(f'{detectors[-1]}:{spec}')}"
            )
        if prefix and prefix not in detectors:
            raise InputError(
                f"--{kind} {prefix}:{spec} is for {prefix}, but the detectors here are "
                f"{', '.join(detectors)}. Correct the prefix, or leave that curve out."
            )
        chosen[owner] = kind, spec
    curves, inputs = {}, []
    for detector in detectors:
        if choice := chosen.get(detector) or chosen.get(None):
            kind, spec = choice
            curves[detector] = read_curve(spec, kind, detector, assigned=detector in chosen)
            if spec.lower() not in NAMES:
                inputs.append(curve_record(spec, curves[detector]) | {"detector": detector})
    return curves, inputs


def one_curve(psd: Sequence[str], asd: Sequence[str]) -> tuple[NoiseCurve, list[dict[str, Any]]]:
    """The curve of a command that reads no strain, `aligo` by default, and its record."""
    specs = [*psd, *asd]
    if len(specs) > 1:
        raise InputError(
            f"This command is for one detector, and {len(specs)} noise curves were given. "
            "Give one --psd or --asd, and run it once for each."
        )
    if not specs:
        return named_curve("aligo"), []
    # A prefix picks one curve out of a file that holds several.
    detector = split_spec(os.fspath(specs[0]))[0] or ""
    curves, inputs = curves_for([detector], psd, asd)
    return (trusted_curve(curves[detector]) if inputs else curves[detector]), inputs


def curve_record(spec: str, curve: NoiseCurve) -> dict[str, Any]:
    """The entry in a report's `inputs` for a curve read from a file."""
    numbers = np.concatenate([curve.frequencies, curve.psd]).astype("<f8")
    return {"path": _split_label(spec)[0], "sha256": hashlib.sha256(numbers.data).hexdigest()}


def apparent_kind(values: Array) -> Kind | None:
    """Whether values are a PSD or an ASD of strain, by their size. None if they are neither."""
    typical = _typical(values)
    return "psd" if typical < _LARGEST_PSD else "asd" if typical < _LARGEST_ASD else None


def scaled_kind(spectrum: Spectrum) -> Kind | None:
    """Whether values that are too large are a PSD or an ASD of strain times PyCBC's factor."""
    kinds: tuple[Kind, Kind] = "psd", "asd"
    for kind in kinds:
        curve = _as_given(spectrum, kind, spectrum.label)
        if has_pycbc_factor(without_lines(curve)):
            return kind
    return None


def as_curve(spectrum: Spectrum, kind: Kind, name: str) -> NoiseCurve:
    """A PSD of strain on rising frequencies, infinite wherever the file gives no information."""
    _check_shape(spectrum.frequencies, spectrum.values, name)
    apparent = apparent_kind(spectrum.values)
    if apparent and apparent != kind:
        size = f"{name} was given as --{kind}, but its values near {_typical(spectrum.values):.1e}"
        if _odd_size(_as_given(spectrum, apparent, name)):
            raise InputError(f"{size} are those of no detector. Check its units.")
        other = "an ASD, in 1/sqrt(Hz)" if apparent == "asd" else "a PSD, in 1/Hz"
        raise InputError(f"{size} are those of {other}. Give it as --{apparent}.")
    curve = _as_given(spectrum, kind, name)
    if has_pycbc_factor(without_lines(curve)):
        warning = describe_pycbc_factor(f"The noise curve {name}")
        return replace(curve, psd=curve.psd / PYCBC_FACTOR**2, warnings=(warning,))
    if size_words := _odd_size(curve):
        warning = (
            f"The noise curve {name} is not in units of strain: {size_words}. It was used as it "
            "is, and SNRs are right only for data in the same units."
        )
        return replace(curve, warnings=(warning,))
    return curve


def _as_given(spectrum: Spectrum, kind: Kind, name: str) -> NoiseCurve:
    with np.errstate(all="ignore"):
        psd = np.where(spectrum.values > 0, spectrum.values ** (2 if kind == "asd" else 1), np.inf)
        if _has_underflowed(psd, spectrum.values == 0):
            raise InputError(
                f"{name} underflowed in single precision, which holds nothing below 1e-45: its "
                "values are zero or coarsely rounded. Convert the strain to double precision, "
                "estimate the PSD again, and save it with exponents."
            )
        psd[_is_filler(psd)] = np.inf
    frequencies, psd = _in_order(spectrum.frequencies, psd, name)
    if not np.any(np.isfinite(psd[1:]) & np.isfinite(psd[:-1])):
        raise InputError(
            f"{name} has no two neighbouring rows with a positive, finite value. If it was saved "
            "in single precision or without exponents, its values became zero: save it again."
        )
    return NoiseCurve(name, frequencies, psd)


def _odd_size(curve: NoiseCurve) -> str | None:
    """The level at which a curve is judged ignores what a filter took from its ends."""
    levels = without_lines(curve).psd
    ground = reaches_bucket(curve)
    return odd_size(float(np.median(levels)), ground) and odd_size(float(levels.min()), ground)


def _has_underflowed(psd: Array, zeros: Array) -> bool:
    """Whether the PSD passed through single precision, whatever it was saved in afterwards."""
    steps = psd[np.isfinite(psd)] / float(_SINGLE.smallest_subnormal)
    lowest = steps[steps < 10.5]
    telling = len(lowest) > 2 and (zeros.mean() > 0.1 or len(np.unique(lowest)) > 2)
    rounded = telling and np.allclose(lowest, lowest.round(), rtol=0.01, atol=0)
    # Some processors flush to zero at 1e-38, which leaves only the wall and the lines.
    flushed = zeros.mean() > 0.5 and 1 <= psd.min() / float(_SINGLE.smallest_normal) < 100
    scattered = zeros.mean() > 0.3 and np.count_nonzero(np.diff(zeros)) > 40
    return bool(rounded or flushed or (scattered and psd.min() < _LARGEST_PSD))


def _split_label(spec: str) -> tuple[str, str | None]:
    path, _, label = spec.rpartition("#")
    return (path, label) if not is_file(spec) and is_file(path) else (spec, None)


def _pick(
    spectra: list[Spectrum], path: str, label: str | None, kind: Kind, detector: str | None
) -> Spectrum:
    found = _matching(spectra, label, kind, detector)
    if len(found) == 1:
        return found[0]
    wanted = " ".join(filter(None, [label and f"called {label!r}", detector and f"for {detector}"]))
    cause = "several curves" if found else f"no curve {wanted}"
    # An analysis's name serves every detector, so it comes before a dataset's whole path.
    options = [
        name
        for each in found or spectra
        for name in (each.label.partition("/")[0], each.label, str(spectra.index(each) + 2))
        if name and len(_matching(spectra, name, kind, detector)) == 1
    ]
    remedy = "Give a curve for each detector."
    if options:
        whole = "/" in (found or spectra)[0].label and "/" not in options[0]
        prefix = f"{detector}:" if detector and not whole else ""
        remedy = f"Choose one, as in --{kind} {shlex.quote(f'{prefix}{path}#{options[0]}')}"
    listed = ", ".join(each.label for each in spectra[:12])
    raise InputError(f"{path} holds {cause}. It has: {listed}. {remedy}")


def _matching(
    spectra: list[Spectrum], label: str | None, kind: Kind, detector: str | None
) -> list[Spectrum]:
    """The distinct curves that `FILE#label` may mean for a detector."""
    found = spectra
    if label is not None:
        key = label.casefold().strip("/")
        found = [one for one in spectra if key in (one.label.casefold(), str(one.detector).lower())]
        # Numbers count a text file's columns, of which the frequency is the first.
        found = found or [each for n, each in enumerate(spectra, 2) if label == str(n)]
        if len(found) == 1:
            return found
        found = found or [each for each in spectra if f"/{key}/" in f"/{each.label.casefold()}"]
    named = label is not None and label.upper() in {each.detector for each in found}
    if detector and not named and any(each.detector for each in found):
        found = [each for each in found if each.detector == detector]
    found = [each for each in found if re.search(f"(?i){kind}", each.label)] or found
    distinct: dict[tuple[bytes, bytes], Spectrum] = {}
    for each in found:
        distinct.setdefault((each.frequencies.tobytes(), each.values.tobytes()), each)
    return list(distinct.values())


def _check_shape(frequencies: Array, values: Array, name: str) -> None:
    if not np.isfinite(frequencies).all():
        row = np.argmin(np.isfinite(frequencies)) + 1
        raise InputError(
            f"{name}: row {row} of the numbers has no frequency. Correct or remove it."
        )
    if frequencies.min() < 0 or not 1e-10 < frequencies.max() < 1e7:
        raise InputError(
            f"{name}: the first column is not a list of frequencies in Hz, from zero upwards. "
            "Give a one-sided spectrum: frequency first, then the PSD or ASD."
        )
    if len(np.unique(values[values < 0])) > max(1, 0.1 * len(values)):
        raise InputError(
            f"{name} has many negative values, so it is not a PSD or an ASD. If it holds "
            "logarithms or decibels, convert them."
        )


def _typical(values: Array) -> float:
    """The median of the distinct usable values, which no amount of filler can move far."""
    distinct = np.unique(values[np.isfinite(values) & (values > 0)])
    return float(distinct[(len(distinct) - 1) // 2]) if len(distinct) else np.inf


def _is_filler(psd: Array) -> Array:
    """Values such as 1e-99 or 1, which stand many decades apart from the rest of the curve."""
    typical = _typical(psd)
    levels = np.unique(psd[np.isfinite(psd) & (psd > 0)])
    jumps = levels[1:] / levels[:-1]
    floor = levels[1:][(jumps > 1e6) & (levels[1:] <= typical)].max(initial=1e-16 * typical)
    ceiling = levels[:-1][(jumps > 1e12) & (levels[:-1] >= typical)].min(initial=1e24 * typical)
    return ~((psd >= floor) & (psd <= ceiling) & (psd > 0))


def _in_order(frequencies: Array, psd: Array, name: str) -> tuple[Array, Array]:
    """Rising positive frequencies. Where one repeats, the larger noise stands."""
    order = np.lexsort((-psd, frequencies))
    order = order[frequencies[order] > 0]
    frequencies, psd = frequencies[order], psd[order]
    repeated = np.diff(frequencies, prepend=0) == 0
    if np.count_nonzero(repeated[1:] & (psd[1:] != psd[:-1])) > max(1, 0.25 * len(psd)):
        raise InputError(
            f"{name} gives many frequencies twice, with different values. Put each curve in its "
            "own file, and write the frequencies with enough digits."
        )
    return frequencies[~repeated], psd[~repeated]
