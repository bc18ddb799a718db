"""PyCBC Inference's posterior files."""

from typing import Any

import h5py
import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.hdf5 import as_number, as_text, read_array
from bbhtool.io.posteriors.stored import StoredSamples, children, find, numeric, positive, word
from bbhtool.series import Array

DYNAMIC_RANGE = 2.0**69  # PyCBC's factor on strain, which older files leave in their PSDs
_SCALED_PSD = 1e-20

_NAMES = {
    "mchirp": "chirp_mass",
    "srcmchirp": "chirp_mass_source",
    "mtotal": "total_mass",
    "srcmtotal": "total_mass_source",
    "eta": "symmetric_mass_ratio",
    "distance": "luminosity_distance",
    "inclination": "iota",
    "coa_phase": "phase",
    "polarization": "psi",
    "loglikelihood": "log_likelihood",
    "loglr": "log_likelihood",
    **{f"mass{hole}": f"mass_{hole}" for hole in "12"},
    **{f"srcmass{hole}": f"mass_{hole}_source" for hole in "12"},
    **{f"lambda{hole}": f"lambda_{hole}" for hole in "12"},
    **{f"spin{hole}{axis}": f"spin_{hole}{axis}" for hole in "12" for axis in "xyz"},
}


def is_pycbc(root: Any) -> bool:
    return isinstance(root, h5py.File) and isinstance(root.get("samples"), h5py.Group)


def read_pycbc(file: h5py.File, path: str) -> StoredSamples:
    stored = children(file, "samples")
    if any(np.ndim(values) > 1 for values in stored.values()) or "logwt" in stored:
        raise InputError(
            f"{path} holds a sampler's raw chains or weighted points, not posterior samples. "
            "Extract those with pycbc_inference_extract_samples."
        )
    columns = numeric(children(file, "likelihood_stats") | stored)
    count = max(map(len, columns.values()), default=0)
    for name in map(
        as_text, [*file.attrs.get("static_params", ()), *file.attrs.get("static_args", ())]
    ):
        if (value := as_number(file.attrs.get(name))) is not None:
            columns.setdefault(name, np.full(count, value))
    start = positive(file.attrs.get("f_lower"))
    settings = {
        "waveform_approximant": file.attrs.get("approximant"),
        # LAL takes a reference frequency of zero, PyCBC's default, for the starting one.
        "reference_frequency": positive(file.attrs.get("f_ref")) or start,
        "minimum_frequency": start,
    }
    notes = []
    if any(name.startswith("recalib_") for name in columns):
        notes.append(f"The calibration parameters in {path} were not applied.")
    columns = {name: values for name, values in columns.items() if not name.startswith("recalib_")}
    renamed = _as_bilby(columns, word(file.attrs.get("tc_ref_frame")) or "geocentric")
    return StoredSamples("PyCBC", renamed, settings, psds=_psds(file), notes=notes)


def _as_bilby(columns: dict[str, Array], time_frame: str) -> dict[str, Array]:
    found = {_NAMES.get(name, name): values for name, values in columns.items()}
    if "q" in found:
        found["mass_ratio"] = 1 / found["q"]
    if "tc" not in found and {"trigger_time", "delta_tc"} <= set(found):
        found["tc"] = found["trigger_time"] + found["delta_tc"]
    if "tc" in found:
        found["geocent_time" if time_frame == "geocentric" else f"{time_frame}_time"] = found["tc"]
    for hole in "12":
        # These angles are about the orbital angular momentum, in LAL's own frame.
        if f"spin{hole}_a" in found and f"spin_{hole}z" not in found:
            size = found[f"spin{hole}_a"]
            polar, azimuth = (found.get(f"spin{hole}_{name}", 0) for name in ("polar", "azimuthal"))
            found[f"spin_{hole}x"] = size * np.sin(polar) * np.cos(azimuth)
            found[f"spin_{hole}y"] = size * np.sin(polar) * np.sin(azimuth)
            found[f"spin_{hole}z"] = size * np.cos(polar)
    return found


def _psds(file: h5py.File) -> dict[str, Array]:
    places = {name: f"psds/{name}" for name in file.get("psds", ())}
    places |= {name: f"{name}/psds/0" for name in file if find(file, f"{name}/psds") is not None}
    places |= {name: f"data/{name}/psds/0" for name in file.get("data", ())}
    psds = {}
    for name, place in places.items():
        dataset = file.get(place)
        if isinstance(dataset, h5py.Dataset) and (step := positive(dataset.attrs.get("delta_f"))):
            values = read_array(dataset).astype(float)
            if np.median(values) > _SCALED_PSD:
                values /= DYNAMIC_RANGE**2
            frequencies = step * np.arange(len(values))
            # Below the likelihood's cut-off a PSD is that of high-passed data.
            low = dataset.attrs.get("low_frequency_cutoff")
            low = positive(file.attrs.get(f"{name}_likelihood_low_freq", low)) or step
            psds[name] = np.column_stack([frequencies, values])[frequencies >= low]
    return psds
