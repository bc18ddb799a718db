"""PyCBC Inference's posterior files."""

import re
from typing import Any

import h5py
import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.hdf5 import as_number, as_text, read_array
from bbhtool.io.posteriors.names import standard_name, with_standard_names
from bbhtool.io.posteriors.pycbc_config import marginalized, true_names
from bbhtool.io.posteriors.stored import StoredSamples, children, find, numeric, positive, word
from bbhtool.series import Array

DYNAMIC_RANGE = 2.0**69  # PyCBC's factor on strain, which older files leave in their PSDs
_SCALED_PSD = 1e-20

# PyCBC's waveform arguments, and LAL's names for them: first the model's settings, then physics.
_FLAGS = {
    **{
        f"{kind}_order": f"PN{kind.title()}Order"
        for kind in ("phase", "amplitude", "spin", "tidal", "eccentricity")
    },
    "modes_choice": "ModesChoice",
    "frame_axis": "FrameAxis",
    "side_bands": "Sideband",
}
_PARAMETERS = {
    **{f"lambda_octu{n}": f"TidalOctupolarLambda{n}" for n in "12"},
    **{f"quadfmode{n}": f"TidalQuadrupolarFMode{n}" for n in "12"},
    **{f"octufmode{n}": f"TidalOctupolarFMode{n}" for n in "12"},
    **{f"dquad_mon{n}": f"dQuadMon{n}" for n in "12"},
    **{f"dchi{n}": f"NonGRDChi{n.upper()}" for n in (*"01234567", "5l", "6l")},
    **{f"dalpha{n}": f"NonGRDAlpha{n}" for n in "12345"},
    **{f"dbeta{n}": f"NonGRDBeta{n}" for n in "123"},
}


def is_pycbc(root: Any) -> bool:
    return isinstance(root, h5py.File) and isinstance(root.get("samples"), h5py.Group)


def read_pycbc(file: h5py.File, path: str) -> StoredSamples:
    columns, attributes = _samples(file, path), file.attrs
    count, placeholders = max(map(len, columns.values()), default=0), marginalized(file)
    names = [*attributes.get("static_params", ()), *attributes.get("static_args", ())]
    static = {name: attributes.get(name) for name in map(as_text, names)}
    for name in static.keys() - placeholders:
        if (value := as_number(static[name])) is not None:
            columns.setdefault(name, np.full(count, value))
    start = positive(attributes.get("f_lower"))
    settings = {
        "waveform_approximant": (word(attributes.get("approximant")) or "").removesuffix("_INTERP"),
        # LAL takes a reference frequency of zero, PyCBC's default, for the starting one.
        "reference_frequency": positive(attributes.get("f_ref")) or start,
        "minimum_frequency": start,
        "f_final": static.get("f_final", 0.0),
        "mode_array": _modes(static.get("mode_array")),
        **{flag: static[name] for name, flag in _FLAGS.items() if name in static},
    }
    notes = []
    if any(name.startswith("recalib_") for name in columns):
        notes.append(f"The calibration parameters in {path} were not applied.")
    columns = with_standard_names(
        {name: values for name, values in columns.items() if not name.startswith("recalib_")}
    )
    if "q" in columns:
        columns["mass_ratio"] = 1 / columns["q"]
    if (clock := word(attributes.get("tc_ref_frame")) or "geocentric") != "geocentric":
        if "geocent_time" in columns:
            columns[f"{clock}_time"] = columns.pop("geocent_time")
        elif {"trigger_time", "delta_tc"} <= set(columns):
            columns[f"{clock}_time"] = columns["trigger_time"] + columns.pop("delta_tc")
    return StoredSamples(
        "PyCBC",
        columns,
        settings,
        [standard_name(name) or name for name in placeholders],
        _psds(file),
        notes=notes,
        lal_columns={_PARAMETERS[name]: columns[name] for name in _PARAMETERS if name in columns},
    )


def _samples(file: h5py.File, path: str) -> dict[str, Array]:
    """The columns, by what they hold. A nested sampler's own file gives them weights."""
    stored = children(file, "samples")
    # Extraction draws the samples by their weights, and keeps the column all the same.
    weighted = "logwt" in stored and word(file.attrs.get("filetype")) != "posterior_file"
    unfinished = weighted and "log_evidence" not in file.attrs
    if unfinished or any(np.ndim(values) > 1 for values in stored.values()):
        raise InputError(
            f"{path} holds a sampler's raw chains or a checkpoint, not posterior samples. "
            "Extract those with pycbc_inference_extract_samples."
        )
    columns, renamed = numeric(children(file, "likelihood_stats") | stored), true_names(file)
    found = {renamed.get(name, name): values for name, values in columns.items()}
    return found | ({"log_weights": found["logwt"]} if weighted else {})


def _modes(value: Any) -> Any:
    """As pairs (l, m). PyCBC also takes `22 3-3`, as text, as a list or as one number."""
    if word(value) is None or np.ndim(value) == 2:
        return value
    text = " ".join(as_text(each).removesuffix(".0") for each in np.ravel(value))
    return re.findall(r"(\d)([-+]?\d)", text) or value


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
            # Beyond the likelihood's cut-offs a PSD is that of filtered data.
            low = dataset.attrs.get("low_frequency_cutoff")
            low = positive(file.attrs.get(f"{name}_likelihood_low_freq", low)) or step
            high = positive(file.attrs.get(f"{name}_likelihood_high_freq")) or np.inf
            used = (frequencies >= low) & (frequencies <= high)
            psds[name] = np.column_stack([frequencies, values])[used]
    return psds
