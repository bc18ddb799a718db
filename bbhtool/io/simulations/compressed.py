"""SXS's compressed formats, through the optional `sxs` package."""

import warnings
from pathlib import Path

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import damaged
from bbhtool.io.simulations.samples import in_order
from bbhtool.io.simulations.source import SimulationFile, Wanted, is_wave_mode, quantity_in


def read_compressed(path: Path, form: str, wanted: Wanted) -> SimulationFile:
    """The modes in the inertial frame. `form` is the file's `sxs_format` attribute."""
    try:
        import sxs
    except ImportError:
        raise InputError(
            f"{path} is in SXS's compressed format, which needs the sxs package. "
            "Install it with `pip install 'bbhtool[sxs]'`."
        ) from None
    if path.suffix != ".h5":
        raise InputError(f"{path}: the sxs package needs the name to end in .h5. Rename the file.")
    reader = sxs.rpxmb if "xor" in form or "xm" in form.lower() else sxs.rpdmb
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of missing metadata, which is not needed
            waveform = reader.load(str(path), spin_weight=-2)
    except Exception as error:  # a decompressor and a JSON parser fail in many ways
        raise damaged(path, "compressed SXS", error) from None
    modes = [(int(degree), int(order)) for degree, order in waveform.LM]
    times, values = np.asarray(waveform.t), np.asarray(waveform.ndarray)
    series = {
        mode: in_order(times, values[:, column], f"{path}: mode {mode}", [])
        for column, mode in enumerate(modes)
        if is_wave_mode(mode) and wanted(mode)
    }
    stated = {"h": "strain", "psi4": "psi4"}.get(str(waveform.data_type).lower())
    return SimulationFile(
        "SXS compressed HDF5",
        {"Extrapolated": series},
        frozenset(filter(is_wave_mode, modes)),
        quantity=stated or quantity_in(path.name),
        times_radius=True,
        delay="all",
    )
