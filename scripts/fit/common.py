"""What the fits share: LAL's waveforms, and the files that they write."""

import json
from pathlib import Path

import lal
import lalsimulation
import numpy as np

import bbhtool.models
from bbhtool.simulations.kerr import SPINS, mode_frequency


def polarizations(model, step, top, masses, spins, angles=(0, 0), lowest=10.0, quadrupole=False):
    """h+ and hx on 0, `step`, ... `top` Hz, and the time of their peak."""
    options = lal.CreateDict()
    if quadrupole:
        modes = lalsimulation.SimInspiralCreateModeArray()
        for m in 2, -2:
            lalsimulation.SimInspiralModeArrayActivateMode(modes, 2, m)
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
    waves = lalsimulation.SimInspiralChooseFDWaveform(
        *(mass * lal.MSUN_SI for mass in masses), *spins, 1e25, *angles, 0, 0, 0,
        step, lowest, top, 20.0, options, getattr(lalsimulation, model),
    )  # fmt: skip
    frequencies = np.arange(round(top / step) + 1) * step
    waves = np.array([wave.data.data[: len(frequencies)] for wave in waves])
    waves *= np.sin(np.pi / 2 * np.clip(frequencies / lowest * 3 - 3, 0, 1)) ** 2
    size = 4 * (len(frequencies) - 1)
    peak = (np.abs(np.fft.ifft(waves, size)) ** 2).sum(axis=0).argmax() / (size * step)
    return waves, peak


def ringdown(eta, first, second, in_plane=0.0):
    """M f of the remnant, for two aligned spins and the heavier hole's spin in the plane."""
    spin = lalsimulation.SimIMRPhenomXPrecessingFinalSpin2017(eta, first, second, in_plane)
    remnant_mass = lalsimulation.SimIMRPhenomXFinalMass2017(eta, first, second)
    return mode_frequency(np.clip(spin, *SPINS)).real / (2 * np.pi * remnant_mass)


def save(name, digits=9, **arrays):
    def rounded(values):
        return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()

    lines = [f' "{key}": {json.dumps(rounded(value))}' for key, value in arrays.items()]
    path = Path(bbhtool.models.__file__).parent / "learned" / f"{name}.json"
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
