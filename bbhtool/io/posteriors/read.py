"""Tell a posterior file's format by its content, pick an analysis, and check what it holds."""

import hashlib
import json
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbhtool.consistency.samples import PosteriorSamples
from bbhtool.errors import InputError
from bbhtool.io.curves import as_curve
from bbhtool.io.files import AnyPath, container, damaged, is_file
from bbhtool.io.hdf5 import as_number, open_hdf5
from bbhtool.io.posteriors import bilby, pesummary, plain, pycbc
from bbhtool.io.posteriors.parameters import DISTANCES, Columns, standard_columns
from bbhtool.io.posteriors.stored import StoredSamples, find, positive, word
from bbhtool.io.spectra import Spectrum
from bbhtool.io.text import read_text
from bbhtool.series import Array, NoiseCurve


@dataclass(frozen=True)
class SampleFile:
    """Samples, with their entry in a report's `inputs` and what was assumed in reading them."""

    samples: PosteriorSamples
    record: dict[str, Any]
    warnings: list[str]


def read_samples(spec: AnyPath) -> SampleFile:
    """The samples in `FILE` or `FILE#LABEL`."""
    spec = os.fspath(spec)
    path, _, label = (spec, "", "") if is_file(spec) or "#" not in spec else spec.rpartition("#")
    path = os.path.expanduser(path)  # noqa: PTH111 (Path raises on an unknown user)
    stored = _stored(path, label)
    if label and not stored.label:
        raise InputError(f"{path} holds one analysis, with no label. Leave out #{label}.")
    if len({len(values) for values in stored.columns.values()}) > 1:
        raise InputError(f"The columns of {path} differ in length. Write the file again.")
    notes = list(stored.notes)
    given = _measured(stored)
    with np.errstate(all="ignore"):
        columns = standard_columns(given, path, notes) | stored.lal_columns
    columns = _equally_weighted(columns, given, path, notes)
    settings, reference = stored.settings, _frequency(stored, "reference_frequency")
    samples = PosteriorSamples(
        columns,
        word(settings.get("waveform_approximant")),
        reference,
        _start_frequency(stored, reference),
        _flags(settings),
        _modes(settings.get("mode_array"), path),
        _curves(stored.psds, path, notes),
        as_number(settings.get("f_final")),
    )
    digest = hashlib.sha256(np.array(list(columns.values()), "<f8").tobytes()).hexdigest()
    record = {"path": path, "sha256": digest, "format": stored.format, "label": stored.label}
    return SampleFile(samples, record, notes)


def _measured(stored: StoredSamples) -> Columns:
    """The columns less the empty ones, the placeholders, and what was derived from those."""
    given = {name: values for name, values in stored.columns.items() if np.isfinite(values).any()}
    doubted = set(stored.marginalized)
    if "luminosity_distance" in doubted:
        doubted |= set(DISTANCES)
    if "geocent_time" in doubted:
        doubted |= {name for name in given if re.fullmatch(r"[A-Z]\d_time", name)}
    # Unless it is told to draw them afterwards, a code leaves these at one arbitrary value.
    fixed = {
        name for name in doubted & set(given) if len(given[name]) > 1 and not np.ptp(given[name])
    }
    if "geocent_time" in fixed:  # then a detector's time varies, but only with the direction
        fixed |= {name for name in doubted if name.endswith("_time")}
    return {name: values for name, values in given.items() if name not in fixed}


def _stored(path: str, label: str) -> StoredSamples:
    if container(path) == "hdf5":
        with open_hdf5(path) as file:
            return _from_tree(file, path, label)
    text = read_text(path)
    if not text.lstrip().startswith("{"):
        return plain.read_columns(text, path)
    try:
        tree = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(path, "JSON", error) from None
    return _from_tree(tree, path, label)


def _from_tree(root: Any, path: str, label: str) -> StoredSamples:
    try:
        if labels := pesummary.pesummary_labels(root):
            return pesummary.read_pesummary(root, _pick(labels, label, path))
        if labels := pesummary.gwtc1_labels(root):
            return pesummary.read_gwtc1(root, _pick(labels, label, path))
        if bilby.is_bilby(root):
            return bilby.read_bilby(root, path)
        if pycbc.is_pycbc(root):
            return pycbc.read_pycbc(root, path)
        if found := plain.read_plain_tree(root):
            return found
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise damaged(path, "posterior", error) from None
    raise InputError(
        f"{path} holds no posterior samples that can be read. Give a file of PESummary, bilby, "
        "PyCBC Inference, LALInference or a GWTC release, or a table with bilby's column names."
    )


def _pick(labels: list[str], label: str, path: str) -> str:
    if label in labels or (not label and len(labels) == 1):
        return label or labels[0]
    problem = f"has no analysis {label}" if label else "holds several analyses"
    raise InputError(
        f"{path} {problem}. Its labels are {', '.join(labels)}: pick one, as in "
        f"--samples '{path}#{labels[0]}'"
    )


def _equally_weighted(columns: Columns, given: Columns, path: str, notes: list[str]) -> Columns:
    """The rows that describe a binary, drawn by the weights in `given` if it has any."""
    weights = given.get("weights")
    if weights is None and "log_weights" in given:
        weights = np.exp(given["log_weights"] - np.nanmax(given["log_weights"]))
    whole = np.all([np.isfinite(values) for values in columns.values()], axis=0)
    if not whole.any():
        raise InputError(f"{path} holds no sample with all its numbers. Check the file.")
    if not whole.all():
        first = int(np.argmin(whole))
        name = next(
            name for name, values in (given | columns).items() if not np.isfinite(values[first])
        )
        notes.append(
            f"{np.sum(~whole)} samples of {path} lack a number, and were left out. The first is "
            f"sample {first + 1}, in its {name}."
        )
    rows = np.flatnonzero(whole)
    if weights is not None and np.ptp(weights[rows]) != 0:
        if not np.all(weights[rows] >= 0):
            raise InputError(f"{path} has weights that are negative or missing. Check the file.")
        total = np.cumsum(weights[rows])
        rows = rows[np.searchsorted(total, total[-1] * (np.arange(len(rows)) + 0.5) / len(rows))]
    columns = {name: values[rows] for name, values in columns.items()}
    for name in ("mass_1", "mass_2", "luminosity_distance"):
        if name in columns and not np.all(columns[name] > 0):
            raise InputError(
                f"{path} has a {name} of {columns[name].min():g}. It must be positive."
            )
    if "dec" in columns and np.abs(columns["dec"]).max() > np.pi / 2 + 1e-5:
        raise InputError(f"{path} has a dec beyond the poles. Give its angles in radians.")
    return columns


def _frequency(stored: StoredSamples, name: str) -> float | None:
    return positive(stored.settings.get(name)) or positive(stored.columns.get(name))


def _start_frequency(stored: StoredSamples, reference: float | None) -> float | None:
    """Where the writer began the (2, 2) mode, in Hz."""
    if not (start := _frequency(stored, "minimum_frequency")):
        # This is where the likelihood began, which says only that the waveform began no later.
        low = _frequency(stored, "f_low")
        return low and min(low, reference or low)
    # bilby starts lower, so that every harmonic of this order is there. -1 is LAL's highest.
    order = as_number(word(stored.settings.get("pn_amplitude_order"))) or 0
    if order < 0:
        model = word(stored.settings.get("waveform_approximant"))
        order = 3 if model in ("SpinTaylorT4", "SpinTaylorT5") else 6
    return start * 2 / (order + 2)


def _flags(settings: dict[str, Any]) -> dict[str, float]:
    """LAL's names begin with a capital. Of bilby's own, only the PN orders reach it."""
    orders = ("amplitude", "phase", "spin", "tidal")
    renamed = {f"pn_{kind}_order": f"PN{kind.title()}Order" for kind in orders}
    numbers = {renamed.get(name, name): as_number(word(value)) for name, value in settings.items()}
    return {
        name: value for name, value in numbers.items() if name[:1].isupper() and value is not None
    }


def _modes(value: Any, path: str) -> tuple[tuple[int, int], ...]:
    if (content := find(value, "content")) is not None:  # an array in bilby's JSON
        value = content
    if (text := word(value)) is None:
        return ()
    if np.size(value) == 1:
        value = re.findall(r"[-+]?\d+", text) or value
    try:
        return tuple((ell, m) for ell, m in np.asarray(value).astype(int).reshape(-1, 2).tolist())
    except (TypeError, ValueError):
        raise InputError(f"The mode_array of {path} is not a list of pairs (l, m).") from None


def _curves(psds: dict[str, Array], path: str, notes: list[str]) -> dict[str, NoiseCurve]:
    curves = {}
    for detector, rows in psds.items():
        if rows.ndim == 2 and rows.shape[1] == 2 and len(rows) and rows.dtype.kind == "f":
            try:
                spectrum = Spectrum(detector, detector, rows[:, 0], rows[:, 1])
                curves[detector] = as_curve(spectrum, "psd", f"{path} ({detector})")
            except InputError as error:
                notes.append(f"The file's PSD of {detector} was not used. {error}")
    return curves
