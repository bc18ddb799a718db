"""The LVK's envelopes of calibration uncertainty, from text."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.names import detector_of_file, split_spec
from bbhtool.io.text import read_table
from bbhtool.models.calibration import Calibration

LARGEST_ERROR = 0.5  # beyond this, a first-order gain is no model of it
# Virgo's files give the measured strain over the true one, and LIGO's and KAGRA's the inverse.
CORRECT_THE_MODEL = ("V1",)


def read_calibrations(
    specs: Sequence[str], detectors: Sequence[str]
) -> tuple[dict[str, Calibration], list[dict[str, Any]]]:
    """Each `[H1:]FILE` by detector, and the report's entries for them.

    A file with no prefix serves the detector in its name, or else all that have no file.
    """
    found: dict[str | None, np.ndarray] = {}
    inputs = []
    for spec in specs:
        prefix, path = split_spec(spec)
        name, table = prefix or detector_of_file(path), _envelope(path)
        if name is not None and name not in detectors:
            raise InputError(
                f"--calibration {spec} is for {name}, and the strain is of {', '.join(detectors)}. "
                f"Leave it out, or say whose it is, as in {detectors[0]}:{path}."
            )
        if name in found:
            raise InputError(
                f"--calibration gives two files for {name or 'every detector'}. "
                f"Name each one's detector, as in {detectors[0]}:{path}."
            )
        found[name] = table
        inputs.append({"path": path, "sha256": hashlib.sha256(table.tobytes()).hexdigest()})
    served = [name for name in detectors if name in found or None in found]
    return {
        name: _calibration(found[name if name in found else None], name) for name in served
    }, inputs


def _envelope(path: str) -> np.ndarray:
    table = read_table(path).values
    wrong = f"{path} is not a calibration envelope"
    if table.shape[1] != 7 or len(table) < 2 or not np.isfinite(table).all():
        raise InputError(
            f"{wrong}. It needs rows of seven finite numbers: the frequency in Hz, then the "
            "magnitude and the phase in radians at the median, at -1 sigma and at +1 sigma."
        )
    table = table[np.argsort(table[:, 0])]
    typical = np.median(np.abs(table[:, 1:] - [1, 0] * 3), axis=0)
    if typical.max() > LARGEST_ERROR:
        raise InputError(
            f"{wrong}: its magnitudes must lie near 1, and its phases near 0 radians. "
            "Convert percent and degrees, or use --calibration-error."
        )
    return table


def _calibration(table: np.ndarray, detector: str) -> Calibration:
    gain = table[:, 1] * np.exp(1j * table[:, 2])
    amplitude, phase = np.abs(table[:, 5:] - table[:, 3:5]).T / 2
    inverse = detector not in CORRECT_THE_MODEL
    return Calibration(table[:, 0], 1 / gain if inverse else gain, amplitude / table[:, 1], phase)
