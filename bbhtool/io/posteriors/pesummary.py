"""PESummary's files, which are the releases from GWTC-2 on, and the plainer ones of GWTC-1."""

import re
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from bbhtool.io.hdf5 import as_text
from bbhtool.io.posteriors.bilby import marginalized
from bbhtool.io.posteriors.stored import StoredSamples, children, find, numeric, positive, word

_GWTC1_SUFFIX = "_posterior"
_GWTC1_NAMES = {
    "m1_detector_frame_Msun": "mass_1",
    "m2_detector_frame_Msun": "mass_2",
    "luminosity_distance_Mpc": "luminosity_distance",
    "right_ascension": "ra",
    "declination": "dec",
    "costheta_jn": "cos_theta_jn",
    **{f"spin{hole}": f"a_{hole}" for hole in "12"},
    **{f"costilt{hole}": f"cos_tilt_{hole}" for hole in "12"},
    **{f"lambda{hole}": f"lambda_{hole}" for hole in "12"},
}


def pesummary_labels(root: Any) -> list[str]:
    return [
        key for key in root if isinstance(root[key], Mapping) and "posterior_samples" in root[key]
    ]


def read_pesummary(root: Any, label: str) -> StoredSamples:
    analysis = root[label]
    table = find(analysis, "posterior_samples")
    if isinstance(table, Mapping):
        names = [as_text(name) for name in find(table, "parameter_names")]
        rows = np.asarray(find(table, "samples"), object).reshape(-1, len(names))
        columns = dict(zip(names, rows.T, strict=True))
    else:
        columns = {name: table[name] for name in table.dtype.names or ()}
    meta, config = find(analysis, "meta_data/meta_data"), find(analysis, "config_file/config")
    settings: dict[str, Any] = {
        "waveform_approximant": word(find(analysis, "approximant")) or find(meta, "approximant"),
        "reference_frequency": find(meta, "f_ref"),
        "minimum_frequency": positive(find(meta, "f_start")) or find(meta, "f_low"),
    }
    for key in ("waveform-arguments-dict", "waveform_arguments_dict"):
        settings |= re.findall(r"(\w+)['\"]?\s*[:=]\s*(-?[\d.]+)", word(find(config, key)) or "")
    settings |= children(meta, "approximant_flags")
    # The sampler's own record wins: PESummary fills in defaults where it was told nothing.
    settings |= children(analysis, "meta_data/other/likelihood/waveform_arguments")
    psds = {name: np.asarray(rows) for name, rows in children(analysis, "psds").items()}
    return StoredSamples("PESummary", numeric(columns), settings, marginalized(meta), psds, label)


def gwtc1_labels(root: Any) -> list[str]:
    return [
        key for key in root if key.endswith(_GWTC1_SUFFIX) and isinstance(root[key], h5py.Dataset)
    ]


def read_gwtc1(root: Any, label: str) -> StoredSamples:
    """These hold no time, phase, polarization angle or azimuths of the spins."""
    table = find(root, label)
    columns = {_GWTC1_NAMES.get(name, name): table[name] for name in table.dtype.names or ()}
    model = label.split("_")[0].replace("NRT", "_NRTidal")
    settings = {} if model == "Overall" else {"waveform_approximant": model}
    return StoredSamples("GWTC-1", numeric(columns), settings, label=label)
