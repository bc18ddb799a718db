"""What a PyCBC Inference file declares about its columns, its model and its waveform."""

import configparser
import pickletools
import re
from collections.abc import Mapping

import h5py
import numpy as np

from bbhtool.io.hdf5 import as_text
from bbhtool.io.posteriors.names import MASSES, standard_name
from bbhtool.io.posteriors.stored import find, word

_ALWAYS_MARGINALIZED = {
    "marginalized_phase": ("coa_phase",),
    "marginalized_polarization": ("polarization",),
    "marginalized_hmpolphase": ("polarization", "coa_phase"),
    "gated_gaussian_margphase": ("coa_phase",),
    "gated_gaussian_margpol": ("polarization",),
}
_PHASE_BY_DEFAULT = ("relative", "single_template")
_DISTANCE_ON_REQUEST = ("marginalized_", *_PHASE_BY_DEFAULT)


def true_names(file: h5py.File) -> dict[str, str]:
    """The parameter in each column that pycbc_inference_extract_samples gave another label."""
    pairs = np.reshape(file.attrs.get("remapped_params", ()), (-1, 2))
    found = {}
    for expression, label in (map(as_text, pair) for pair in pairs):
        if expression.isidentifier() and standard_name(expression):
            found[label] = expression
        # A redshift in the expression takes its masses from one frame to the other.
        elif standard_name(label) in MASSES and ("src" in expression) != ("redshift" in expression):
            found[label] = f"{standard_name(label)}_source"
    return found


def marginalized(file: h5py.File) -> list[str]:
    """The parameters that the likelihood integrated over, by PyCBC's names.

    A static value of one is a placeholder: for the distance, the middle of its prior.
    """
    options = _model_section(file)
    model = options.get("name") or word(file.attrs.get("model")) or ""

    def is_on(option: str, default: bool) -> bool:
        return options.get(option, str(default)).lower() == "true"

    names = [*_ALWAYS_MARGINALIZED.get(model, ())]
    names += re.findall(r"\w+", options.get("marginalize_vector_params", ""))
    if is_on("marginalize_phase", model.startswith(_PHASE_BY_DEFAULT)):
        names.append("coa_phase")
    # With no configuration to ask, fitting a distance that was truly fixed does the least harm.
    if is_on("marginalize_distance", not options and model.startswith(_DISTANCE_ON_REQUEST)):
        names.append("distance")
    return names


def _model_section(file: h5py.File) -> dict[str, str]:
    """The options under [model] in the latest configuration, or none.

    PyCBC pickles a StringIO. The pickle's opcodes are listed and never run.
    """
    saved = find(file, "config_file")
    if not isinstance(saved, Mapping) or not any(map(str.isdigit, saved)):
        return {}
    data = find(saved, max(filter(str.isdigit, saved), key=int)).tobytes()
    parser = configparser.ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    try:
        texts = (text for _, text, _ in pickletools.genops(data) if isinstance(text, str))
        parser.read_string(next((text for text in texts if "[model]" in text), "[model]"))
        return {key.replace("-", "_"): value or "" for key, value in parser["model"].items()}
    except (ValueError, KeyError, configparser.Error):
        return {}
