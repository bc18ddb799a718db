"""Noise curves from `--psd` and `--asd`: a name, or a file made safe to divide by."""

import difflib
import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bbhtool.data.named import NAMES, named_curve
from bbhtool.errors import InputError
from bbhtool.io.files import is_file
from bbhtool.io.names import detector_of_file, split_prefix, split_spec
from bbhtool.io.spectra import Spectrum, read_spectra
from bbhtool.series import Array, NoiseCurve

Kind = Literal["psd", "asd"]

# Detectors on the ground and in space have PSDs of 1e-50 to 1e-34 and ASDs of 1e-25 to 1e-17.
# Larger values are not in units of strain, and are taken as they are given.
_LARGEST_PSD = 1e-30
_LARGEST_ASD = 1e-14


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
            "column of values, a gwpy FrequencySeries in HDF5, or LIGO_LW XML."
        )
    if assigned and len(spectra) == 1:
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
                f"{owner or 'every detector'}. Give one curve each, as in --{kind} H1:{spec}"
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
    return curves[detector], inputs


def curve_record(spec: str, curve: NoiseCurve) -> dict[str, Any]:
    """The entry in a report's `inputs` for a curve read from a file."""
    numbers = np.concatenate([curve.frequencies, curve.psd]).astype("<f8")
    return {"path": _split_label(spec)[0], "sha256": hashlib.sha256(numbers.data).hexdigest()}


def apparent_kind(values: Array) -> Kind | None:
    """Whether values are a PSD or an ASD of strain, by their size. None if they are neither."""
    typical = _typical(values)
    return "psd" if typical < _LARGEST_PSD else "asd" if typical < _LARGEST_ASD else None


def as_curve(spectrum: Spectrum, kind: Kind, name: str) -> NoiseCurve:
    """A PSD on rising frequencies, infinite wherever the file gives no information."""
    frequencies, values = spectrum.frequencies, spectrum.values
    _check_shape(frequencies, values, name)
    if (apparent := apparent_kind(values)) not in (kind, None):
        other = "an ASD, in 1/sqrt(Hz)" if apparent == "asd" else "a PSD, in 1/Hz"
        raise InputError(
            f"{name} was given as --{kind}, but its values near {_typical(values):.1e} are those "
            f"of {other}. Give it as --{apparent}."
        )
    with np.errstate(all="ignore"):
        psd = np.where(values > 0, values ** (2 if kind == "asd" else 1), np.inf)
        psd[_is_filler(psd)] = np.inf
    frequencies, psd = _in_order(frequencies, psd, name)
    if not np.any(np.isfinite(psd[1:]) & np.isfinite(psd[:-1])):
        raise InputError(
            f"{name} has no two neighbouring rows with a positive, finite value. If it was saved "
            "in single precision or without exponents, its values became zero: save it again."
        )
    return NoiseCurve(name, frequencies, psd)


def _split_label(spec: str) -> tuple[str, str | None]:
    path, _, label = spec.rpartition("#")
    return (path, label) if not is_file(spec) and is_file(path) else (spec, None)


def _pick(
    spectra: list[Spectrum], path: str, label: str | None, kind: Kind, detector: str | None
) -> Spectrum:
    found = spectra
    if label is not None:
        # Numbers count a text file's columns, of which the frequency is the first.
        found = [each for each in spectra if label in (each.label, each.detector)]
        found = found or [each for n, each in enumerate(spectra, 2) if label == str(n)]
    elif detector and any(each.detector for each in spectra):
        found = [each for each in spectra if each.detector == detector]
    if len(found) > 1:
        found = [each for each in found if re.search(f"(?i){kind}", each.label)] or found
    if len(found) == 1:
        return found[0]
    wanted = f"for {detector}" if label is None else f"called {label!r}"
    cause = "several curves" if found else f"no curve {wanted}"
    example = split_prefix(spectra[0].detector or spectra[0].label)[1]
    raise InputError(
        f"{path} holds {cause}. It has: {', '.join(each.label for each in spectra[:12])}. "
        f"Choose one, as in --{kind} '{f'{detector}:' if detector else ''}{path}#{example}'."
    )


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
