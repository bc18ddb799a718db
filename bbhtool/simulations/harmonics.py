"""The wave that an observer at some inclination sees, from the modes."""

from collections.abc import Mapping

import lal
import numpy as np

from bbhtool.series import Array
from bbhtool.simulations.waveform import Mode, Waveform

FACE_ON = float(np.sqrt(5 / (4 * np.pi)))
"""h+ − i h× along the orbit's axis, for a (2,2) mode of one."""


def with_mirror_modes(modes: Mapping[Mode, Waveform]) -> dict[Mode, Waveform]:
    """Missing m < 0 modes, from the orbital plane's symmetry h(l,−m) = (−1)^l conj h(l,m)."""
    mirrored = {
        (degree, -order): Waveform(wave.times, (-1) ** degree * wave.values)
        for (degree, order), wave in modes.items()
    }
    return {**mirrored, **modes}


def azimuthal_parts(modes: Mapping[Mode, Waveform], inclination: float) -> dict[int, Array]:
    """g_m for m ≥ 0, such that h+ = Re Σ g_m exp(−i m azimuth).

    Modes of either sign of m are given with a rising phase, as in `Waveform`.
    """
    parts: dict[int, Array] = {}
    for (degree, order), wave in with_mirror_modes(modes).items():
        harmonic = lal.SpinWeightedSphericalHarmonic(inclination, 0.0, -2, degree, order).real
        parts[abs(order)] = parts.get(abs(order), 0) + harmonic * wave.values
    return parts


def observed(modes: Mapping[Mode, Waveform], inclination: float, azimuth: float = 0.0) -> Waveform:
    """r h+ / M and its quadrature, with both angles in radians."""
    parts = azimuthal_parts(modes, inclination)
    values = sum(part * np.exp(-1j * order * azimuth) for order, part in parts.items())
    return Waveform(next(iter(modes.values())).times, np.asarray(values))


def matching_azimuth(
    modes: Mapping[Mode, Waveform], inclination: float, target: Waveform, delay: float
) -> float:
    """The azimuth from which the modes, made later by `delay`, look most like `target`."""
    times = next(iter(modes.values())).times
    shared = (times + delay >= target.span[0]) & (times + delay <= target.span[1])
    wanted = target.at(times[shared] + delay)
    parts = azimuthal_parts(modes, inclination)
    waves = np.array([part[shared] for part in parts.values()])
    azimuths = np.linspace(0, 2 * np.pi, 1 << 14, endpoint=False)
    turns = np.exp(-1j * np.outer(azimuths, list(parts)))
    power = np.einsum("ai,ij,aj->a", turns.conj(), waves.conj() @ waves.T, turns).real
    return float(azimuths[np.argmax(np.abs(turns @ (waves @ wanted.conj())) ** 2 / power)])
