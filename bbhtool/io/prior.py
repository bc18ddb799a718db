"""The file in which `survey --prior` keeps what it learned.

It is HDF5, with the attributes `format`, `format_version` and `simulations`. Its datasets are
`times` (M from the peak), up to 40 complex principal components `shapes`, and their `variances`.
"""

import hashlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, damaged
from bbhtool.io.hdf5 import as_number, as_text, open_hdf5, read_array
from bbhtool.io.new_hdf5 import new_hdf5
from bbhtool.simulations.prior import MAX_SHAPES, LearnedPrior

FORMAT = "bbhtool prior"
FORMAT_VERSION = 1

_DATASETS = {"times": "f", "shapes": "c", "variances": "f"}


def write_prior(path: Path, prior: LearnedPrior) -> None:
    with new_hdf5(path) as file:
        file.attrs.update(
            format=FORMAT, format_version=FORMAT_VERSION, simulations=prior.simulations
        )
        for name in _DATASETS:
            file[name] = getattr(prior, name)


def read_prior(path: AnyPath) -> tuple[LearnedPrior, dict[str, Any]]:
    """The prior, and its entry in a report's `inputs`."""
    with open_hdf5(path) as file:
        if as_text(file.attrs.get("format", "")) != FORMAT:
            raise InputError(f"{path} is not a prior. Make one with `bbhtool survey --prior FILE`.")
        if (version := as_number(file.attrs.get("format_version"))) != FORMAT_VERSION:
            raise InputError(
                f"{path} is a prior of format {version}, and this bbhtool reads {FORMAT_VERSION}. "
                "Upgrade bbhtool, or make the prior again."
            )
        for name, kind in _DATASETS.items():
            if not isinstance(item := file.get(name), h5py.Dataset) or item.dtype.kind != kind:
                raise damaged(path, "prior", f"it has no {name}")
        times, shapes, variances = arrays = [read_array(file[name]) for name in _DATASETS]
        count = int(as_number(file.attrs.get("simulations")) or 0)
    if not (
        times.ndim == variances.ndim == 1
        and shapes.shape == (len(variances), len(times))
        and 0 < len(variances) <= MAX_SHAPES < len(times)
        and all(np.all(np.abs(array) < 1e12) for array in arrays)
        and times[0] < 0 < times[-1]
        and np.allclose(np.diff(times), times[1] - times[0])
        and np.all(variances > 0)
    ):
        raise damaged(path, "prior", "its arrays do not fit together")
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
    return LearnedPrior(times, shapes, variances, count), {"path": str(path), "sha256": digest}
