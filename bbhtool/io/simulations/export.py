"""Write the strain that was derived from a simulation, in a form that is read back as it is."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bbhtool.simulations.waveform import Mode, Waveform


def write_modes(path: Path, modes: Mapping[Mode, Waveform]) -> None:
    """Text with t/M, then the real and imaginary parts of r h_lm / M, in SXS's convention."""
    columns, names = [next(iter(modes.values())).times], ["t/M"]
    for (degree, order), wave in modes.items():
        columns += [wave.values.real, -wave.values.imag if order >= 0 else wave.values.imag]
        names += [f"{part}(rh_l{degree}_m{order})" for part in ("Re", "Im")]
    _write(path, columns, names)


def write_wave(path: Path, wave: Waveform) -> None:
    """The same for a sum of modes: r h+ / M and its quadrature."""
    _write(path, [wave.times, wave.values.real, -wave.values.imag], ["t/M", "Re(rh)", "Im(rh)"])


def _write(path: Path, columns: list[np.ndarray], names: list[str]) -> None:
    with path.open("w") as file:
        header = "Strain derived by bbhtool survey, with G = c = 1\n" + " ".join(names)
        np.savetxt(file, np.transpose(columns), fmt="%.15g", header=header)
