"""Tell what kind of file a path is, and describe it."""

import hashlib
import os
from typing import Any

import numpy as np

from bbhtool.data.passband import without_filtered
from bbhtool.errors import InputError
from bbhtool.io.curves import apparent_kind, as_curve, scaled_kind
from bbhtool.io.files import container, is_file
from bbhtool.io.hdf5 import datasets, open_hdf5
from bbhtool.io.isolation import isolated
from bbhtool.io.spectra import Spectrum, is_frequency, read_spectra
from bbhtool.io.strain.cache import CacheEntry, read_cache
from bbhtool.io.strain.describe import describe_strain
from bbhtool.io.strain.source import EARLIEST_GPS
from bbhtool.io.strain.text import states_rate
from bbhtool.io.text import open_text, read_table

Description = dict[str, Any]

_SHORTEST_STRAIN = 4.0  # seconds; two columns that last less are a waveform


def describe(path: str, prefix: str | None = None) -> Description:
    """The file's `kind` and `format`, a `sha256` of what was read, and the keys of that kind."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        found = _simulation(path)
    elif (entries := read_cache(path)) is not None:
        found = _cache(entries)
    elif (kind := container(path)) == "text":
        found = _text(path, prefix)
    elif kind == "numpy":
        found = _columns(path, prefix)
    elif kind == "gwf":
        found = _strain(path, prefix)
    else:
        found = _strain(path, prefix) or _curves(path) or _simulation(path) or _other_hdf5(path)
    if found is None:
        raise InputError(
            f"{path} holds no strain, noise curve or simulation in a known layout. "
            "Check that it is the right file."
        )
    found.setdefault("sha256", hashlib.sha256(repr(found).encode()).hexdigest())
    return {"path": path} | found


def _text(path: str, prefix: str | None) -> Description | None:
    with open_text(path) as stream:
        start = stream.read(4096)
    if start.lstrip().startswith("<"):
        return _curves(path)
    if states_rate(start):
        return _strain(path, prefix)
    return _columns(path, prefix)


def _columns(path: str, prefix: str | None) -> Description | None:
    """Bare columns do not say what they are, so go by their values."""
    table = read_table(path)
    values = np.nan_to_num(table.values)
    axis, rest = values[:, 0], values[:, 1:]
    if rest.size == 0 or np.median(values, axis=0).max() > EARLIEST_GPS:
        return _strain(path, prefix)
    spectral = table.names and is_frequency(table.names[0])
    if (spectral or np.mean(rest < 0) < 0.1) and (curves := _curves(path)):
        return curves
    if np.ptp(axis) >= _SHORTEST_STRAIN and np.median(np.abs(rest)) < 1e-14 and rest.shape[1] == 1:
        return _strain(path, prefix)
    return _simulation(path)


def _strain(path: str, prefix: str | None) -> Description | None:
    found = describe_strain(path, prefix)
    return found and {"kind": "strain"} | found


def _curves(path: str) -> Description | None:
    format, spectra = read_spectra(path)
    if not spectra:
        return None
    digest = hashlib.sha256()
    for spectrum in spectra:
        digest.update(np.concatenate([spectrum.frequencies, spectrum.values]).astype("<f8").data)
    return {
        "kind": "noise curve",
        "format": format,
        "detectors": list(dict.fromkeys(each.detector for each in spectra if each.detector)),
        "curves": [_curve(spectrum, path) for spectrum in spectra],
        "sha256": digest.hexdigest(),
    }


def _curve(spectrum: Spectrum, path: str) -> Description:
    kind = apparent_kind(spectrum.values) or scaled_kind(spectrum)
    curve = as_curve(spectrum, kind or "psd", path)
    best = int(np.argmin(without_filtered(curve).at(curve.frequencies)))
    return {
        "name": spectrum.label,
        "detector": spectrum.detector,
        "quantity": kind,
        "band": list(curve.band),
        "rows": len(curve.psd),
        "rows_without_information": int(np.isinf(curve.psd).sum()),
        "best_frequency": float(curve.frequencies[best]),
        "best_asd": float(np.sqrt(curve.psd[best])) if kind else None,
    }


def _simulation(path: str) -> Description | None:
    from bbhtool.io.simulations import describe_simulation

    found = describe_simulation(path)
    return found and {"kind": "simulation"} | found


def _cache(entries: list[CacheEntry]) -> Description:
    spans = sorted(entry.span for entry in entries if entry.span)
    gaps, reached = [], spans[0][1] if spans else 0.0
    for start, end in spans:
        if start > reached:
            gaps.append({"start": reached, "end": start, "reason": "a gap"})
        reached = max(reached, end)
    return {
        "kind": "cache",
        "format": "list of strain files",
        "files": [entry.path for entry in entries],
        "missing": [entry.path for entry in entries if not is_file(entry.path)],
        "start": spans[0][0] if spans else None,
        "end": reached if spans else None,
        "gaps": gaps,
    }


def _other_hdf5(path: str) -> Description:
    def shapes() -> dict[str, list[int]]:
        with open_hdf5(path) as file:
            return {name: list(item.shape or ()) for name, item in datasets(file).items()}

    return {"kind": "other", "format": "HDF5", "datasets": isolated(shapes, path, "HDF5")}
