"""Cross-spectra of co-located detectors, from text."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.text import read_table
from bbhtool.series import Array


def read_cross_spectra(
    specs: Sequence[str],
) -> tuple[dict[tuple[str, str], tuple[Array, Array]], list[dict[str, Any]]]:
    """Each `H1H2:FILE` as frequencies and complex values, and the report's entries for them.

    The columns are frequency, the real part and, optionally, the imaginary part.
    """
    spectra, inputs = {}, []
    for spec in specs:
        if not (parts := re.fullmatch(r"(?i)([A-Z]\d),?([A-Z]\d):(.+)", spec, re.DOTALL)):
            raise InputError(f"--csd {spec} does not name two detectors. Write it as H1H2:FILE.")
        first, second, path = parts[1].upper(), parts[2].upper(), parts[3]
        values = read_table(path).values
        if values.shape[1] not in (2, 3) or len(values) < 2 or not np.isfinite(values).all():
            raise InputError(
                f"{path} is not a cross-spectrum. It needs rows of finite numbers: the frequency "
                "in Hz, the real part in 1/Hz and, optionally, the imaginary part."
            )
        values = values[np.argsort(values[:, 0])]
        spectra[first, second] = values[:, 0], values[:, 1] + 1j * values[:, 2:].sum(axis=1)
        inputs.append({"path": path, "sha256": hashlib.sha256(values.tobytes()).hexdigest()})
    return spectra, inputs
