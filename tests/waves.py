"""Waveforms with known properties, and writers of the layouts that codes use."""

from functools import cache

import h5py
import lal
import lalsimulation
import numpy as np

SUN = lal.MTSUN_SI
STEP = 0.5
# A merger has a little power below any cut-off, which is lost: 5e-4 of strain for the toy.
INTEGRATION_ERROR = 7e-4


@cache
def model_modes(ratio=1.5, spin=0.0, start=0.008):
    """Times in M from the peak, and r h_lm / M in SXS's convention, from LAL's IMRPhenomTHM."""
    mass, distance = 50.0, 1e6 * lal.PC_SI
    heavy = mass * lal.MSUN_SI * ratio / (1 + ratio)
    frequency = start / (mass * SUN)
    node = lalsimulation.SimInspiralChooseTDModes(
        *(0.0, STEP * mass * SUN, heavy, heavy / ratio, 0, 0, spin, 0, 0, spin),
        *(frequency, frequency, distance, lal.CreateDict(), 5, lalsimulation.IMRPhenomTHM),
    )
    modes = {}
    while node:
        modes[node.l, node.m] = node.mode.data.data * distance / (mass * lal.MRSUN_SI)
        node = node.next
    times = STEP * (np.arange(len(modes[2, 2])) - np.argmax(abs(modes[2, 2])))
    kept = times <= 160
    return times[kept], {mode: values[kept] for mode, values in modes.items()}


def model(ratio=1.5, spin=0.0, start=0.008):
    times, modes = model_modes(ratio, spin, start)
    return times, modes[2, 2]


def toy(times, ringing=0.55 + 0.085j):
    """A smooth chirp, given at any times, that tends to exp(−i conj(ω) t) for M ω = `ringing`."""

    def softplus(x, width):
        return width * np.logaddexp(0, x / width)

    left = softplus(-times, 15) + 60
    phase = (ringing.real - 0.02) * softplus(times + 5, 14) + 0.02 * times - left**0.625
    decay = ringing.imag * softplus(times - 18, 9)
    return 0.45 * (left / 60) ** -0.35 * np.exp(-decay - 1j * phase)


def second_derivative(function, times, step=0.01):
    return (function(times + step) - 2 * function(times) + function(times - step)) / step**2


def rows(times, values):
    return np.column_stack([times, values.real, values.imag])


def save(path, times, values, **keywords):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, rows(times, values), **keywords)
    return path


def save_sxs(path, groups):
    """`groups` maps a name such as Extrapolated_N2 to times and modes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for name, (times, modes) in groups.items():
            for (degree, order), values in modes.items():
                file[f"{name}.dir/Y_l{degree}_m{order}.dat"] = rows(times, values)
    return path


def save_lvcnr(path, times, modes, axes=("X", "Y")):
    with h5py.File(path, "w") as file:
        file.attrs.update(name="toy", mass1=0.6, mass2=0.4, eccentricity="nan")
        for (degree, order), values in modes.items():
            for part, series in (("amp", abs(values)), ("phase", np.unwrap(np.angle(values)))):
                group = file.create_group(f"{part}_l{degree}_m{order}")
                group[axes[0]], group[axes[1]], group["deg"] = times[::3], series[::3], 5
    return path


def toolkit_psi4(radius, end=1100.0, falloff=0.0):
    """Coordinate times and psi4 at a radius, for a `toy` that peaks 900 M after the start.

    Before the signal come silence and a burst of junk. `falloff` adds an error in 1/r.
    """
    times = np.arange(0, end + radius, STEP)
    retarded = times - radius - 2 * np.log(radius / 2 - 1)
    signal = second_derivative(toy, retarded - 900) * (1 + np.tanh(retarded / 3)) / 2
    junk = 4e-3 * np.exp(-(((retarded - 10) / 10) ** 2) - 0.6j * retarded)
    return times, (signal * np.exp((1 + 1j) * falloff / radius) + junk) / radius


def save_toolkit(path, series):
    """`series` maps radii to times and psi4."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for radius, (times, values) in series.items():
            file[f"l2_m2_r{radius:.2f}"] = rows(times, values)
            file[f"l0_m0_r{radius:.2f}"] = rows(times, 0 * values)
    return path


def save_bam(path, times, values, radius=None):
    """As BAM's `compute_modes` writes r psi4. A piece after a restart has no header."""
    header = f'" Rpsi4:   r = {radius or 0:14.6f} "\n"{"time     ":>20}{"Re r*Psi4  ":>20}'
    header += f'{"Im r*Psi4  ":>20}"'
    return save(path, times, values, fmt="%20.16e", header=header * bool(radius), comments="")
