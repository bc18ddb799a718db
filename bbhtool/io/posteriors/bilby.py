"""bilby's results, in JSON or HDF5, and the defaults of its source models."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.hdf5 import as_number, as_text
from bbhtool.io.posteriors.stored import StoredSamples, children, columns_of, find, numeric, word

_MARGINALIZED = {"time": "geocent_time", "phase": "phase", "distance": "luminosity_distance"}
# The approximant, reference frequency and minimum frequency of each function in bilby.gw.source.
_DEFAULTS = {
    "lal_binary_black_hole": ("IMRPhenomPv2", 50, 20),
    "lal_binary_neutron_star": ("IMRPhenomPv2_NRTidal", 50, 20),
    "lal_eccentric_binary_black_hole_no_spins": ("EccentricFD", 10, 10),
    "gwsignal_binary_black_hole": ("SEOBNRv5PHM", 50, 20),
    "binary_black_hole_roq": ("IMRPhenomPv2", 20, None),
    "binary_neutron_star_roq": ("IMRPhenomD_NRTidal", 20, None),
    "binary_black_hole_frequency_sequence": ("IMRPhenomPv2", 50, None),
    "binary_neutron_star_frequency_sequence": ("IMRPhenomPv2_NRTidal", 50, None),
}


def is_bilby(root: Any) -> bool:
    return "search_parameter_keys" in root or ("posterior" in root and "meta_data" in root)


def read_bilby(root: Any, path: str) -> StoredSamples:
    columns, notes = columns_of(find(root, "posterior")), []
    if not columns:
        columns = _sampled(root, path)
        notes.append(
            f"{path} was saved before bilby had made its posterior, so the sampler's own samples "
            "were used."
        )
    likelihood = find(root, "meta_data/likelihood")
    named = word(columns.get("waveform_approximant"))
    settings = {"waveform_approximant": named} | waveform_arguments(likelihood, named)
    return StoredSamples("bilby", numeric(columns), settings, marginalized(likelihood), notes=notes)


def waveform_arguments(likelihood: Any, approximant: str | None) -> dict[str, Any]:
    """Those that the likelihood's metadata records, over the defaults of its source model.

    An `approximant` that the file names elsewhere replaces the default one.
    """
    source = find(likelihood, "frequency_domain_source_model")
    if source is None and find(likelihood, "waveform_arguments") is None:
        return {}
    name = word(find(source, "__name__")) or word(source) or ""
    # A function of the user's own has defaults that the file does not hold.
    known = (values for key, values in _DEFAULTS.items() if key in name)
    usual, reference, start = next(known, (None, None if name else 50, None))
    defaults = {
        "waveform_approximant": approximant or usual,
        "reference_frequency": reference,
        "minimum_frequency": start,
        "pn_amplitude_order": 0,
    }
    found = {key: value for key, value in defaults.items() if value is not None}
    return found | children(likelihood, "waveform_arguments")


def marginalized(likelihood: Any) -> list[str]:
    """The parameters that bilby's likelihood integrated over, by its metadata."""
    return [
        name
        for kind, name in _MARGINALIZED.items()
        if word(find(likelihood, f"{kind}_marginalization")) == "True"
    ]


def _sampled(root: Any, path: str) -> dict[str, Any]:
    """The sampled parameters, with those that the priors fix."""
    keys, rows = find(root, "search_parameter_keys"), _array(find(root, "samples"))
    if keys is None or rows.ndim != 2 or rows.shape[1] != len(keys) or not len(rows):
        raise InputError(
            f"{path} is a result of bilby with no samples: its sampler had not finished. "
            "Resume the run, and give the result that it writes at its end."
        )
    priors = find(root, "priors")
    if not isinstance(priors, Mapping):  # HDF5 holds them as JSON
        priors = json.loads(word(priors) or "{}")
    peaks = {name: _peak(prior) for name, prior in priors.items()}
    columns = {name: np.full(len(rows), peak) for name, peak in peaks.items() if peak is not None}
    likelihoods = _array(find(root, "log_likelihood_evaluations"))
    if likelihoods.shape == (len(rows),):
        columns["log_likelihood"] = likelihoods
    return columns | dict(zip(map(as_text, keys), rows.T, strict=True))


def _array(node: Any) -> Any:
    return np.asarray(node.get("content") if isinstance(node, Mapping) else node)


def _peak(prior: Any) -> float | None:
    """The value of a `DeltaFunction`, which old versions store as its repr."""
    if isinstance(prior, str):
        peak = re.match(r"DeltaFunction\(peak=([^,)]+)", prior)
        return as_number(peak[1]) if peak else None
    return as_number(find(prior, "kwargs/peak"))
