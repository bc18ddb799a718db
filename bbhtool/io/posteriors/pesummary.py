"""PESummary's files, which are the releases from GWTC-2 on, and the plainer ones of GWTC-1."""

import re
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from bbhtool.io.posteriors.bilby import marginalized, waveform_arguments
from bbhtool.io.posteriors.names import with_standard_names
from bbhtool.io.posteriors.stored import (
    StoredSamples,
    children,
    columns_of,
    find,
    numeric,
    positive,
    word,
)

_GWTC1_SUFFIX = "_posterior"
# What PESummary writes for a parameter that LALInference marginalized over.
_PLACEHOLDERS = {"geocent_time": 1e5, "phase": 0.0, "luminosity_distance": 100.0}
_CONFIG_KEYS = (
    *("waveform_approximant", "reference_frequency", "mode_array"),
    *(f"pn_{kind}_order" for kind in ("amplitude", "phase", "spin", "tidal")),
)


def pesummary_labels(root: Any) -> list[str]:
    if isinstance(early := find(root, "posterior_samples"), Mapping):
        return [key for key in early if find(early, f"{key}/parameter_names") is not None]
    return [
        key for key in root if isinstance(root[key], Mapping) and "posterior_samples" in root[key]
    ]


def read_pesummary(root: Any, label: str) -> StoredSamples:
    if "posterior_samples" in root:  # early versions have the label one level down
        groups = (key for key in root if isinstance(root[key], Mapping))
        analysis = {key: root[key][label] for key in groups if label in root[key]}
    else:
        analysis = root[label]
    columns = with_standard_names(numeric(columns_of(find(analysis, "posterior_samples"))))
    meta = find(analysis, "meta_data/meta_data")
    likelihood = find(analysis, "meta_data/other/likelihood")
    settings: dict[str, Any] = {
        "waveform_approximant": word(find(analysis, "approximant")) or find(meta, "approximant"),
        "reference_frequency": find(meta, "f_ref"),
        "f_low": positive(find(meta, "f_start")) or find(meta, "f_low"),
    }
    # The sampler's own records win: PESummary fills in defaults where it was told nothing.
    settings |= _from_bilby_pipe(children(analysis, "config_file/config"))
    settings |= children(meta, "approximant_flags")
    named = settings["waveform_approximant"]  # which PESummary takes out of bilby's arguments
    settings |= waveform_arguments(likelihood, word(named))
    placeholders = [*marginalized(meta), *marginalized(likelihood)]
    placeholders += [
        key for key, value in _PLACEHOLDERS.items() if np.all(columns.get(key) == value)
    ]
    psds = {name: np.asarray(rows) for name, rows in children(analysis, "psds").items()}
    return StoredSamples("PESummary", columns, settings, placeholders, psds, label)


def _from_bilby_pipe(config: Mapping[str, Any]) -> dict[str, Any]:
    """The waveform's arguments in its configuration, whose values are text."""
    given = {key.replace("-", "_"): word(value) or "" for key, value in config.items()}
    settings: dict[str, Any] = {key: given[key] for key in _CONFIG_KEYS if given.get(key)}
    # Of one frequency for each detector and one for the waveform, the waveform gets the lowest.
    if lows := re.findall(r"(?<![\w.])\d+\.?\d*", given.get("minimum_frequency", "")):
        settings["minimum_frequency"] = min(map(float, lows))
    arguments = given.get("waveform_arguments_dict", "")
    return settings | dict(re.findall(r"(\w+)['\"]?\s*[:=]\s*(-?[\d.]+)", arguments))


def gwtc1_labels(root: Any) -> list[str]:
    return [
        key for key in root if key.endswith(_GWTC1_SUFFIX) and isinstance(root[key], h5py.Dataset)
    ]


def read_gwtc1(root: Any, label: str) -> StoredSamples:
    """These hold no time, phase, polarization angle or azimuths of the spins."""
    columns = with_standard_names(numeric(columns_of(find(root, label))))
    model = label.split("_")[0].replace("NRT", "_NRTidal")
    settings = {} if model == "Overall" else {"waveform_approximant": model}
    return StoredSamples("GWTC-1", columns, settings, label=label)
