"""Noise curves known by name: the paper's three models and today's design curves."""

from functools import cache

import numpy as np

from bbhtool.errors import InputError
from bbhtool.series import Array, NoiseCurve
from bbhtool.units import SPEED_OF_LIGHT

_POINTS = 6000

# √(f S) is infinite below f_s, and h_m from f_m/α to α f_m. It rises as f^(∓3/2) on either side.
# f_s (Hz), f_m (Hz), α, h_m, and the frequency (Hz) at which the power law is cut off.
_PAPER_MODELS = {
    "fh98-initial": (40.0, 160.0, 1.4, 3.1e-22, 1e4),
    "fh98-advanced": (10.0, 68.0, 1.6, 1.4e-23, 1e4),
    "fh98-lisa": (1e-4, 3.7e-3, 5.5, 5.8e-22, 10.0),
}

# LAL's function, and the band (Hz) of the table behind it. LAL extrapolates past a table's end.
_DESIGN_TABLES = {
    "aligo": ("aLIGODesignSensitivityT1800044", 5.0, 5e3),
    "aplus": ("aLIGOAPlusDesignSensitivityT1800042", 5.0, 5e3),
    "advirgo": ("AdVDesignSensitivityP1200087", 10.0, 1e4),
    "kagra": ("KAGRADesignSensitivityT1600593", 1.0625, 1e4),
    "et": ("EinsteinTelescopeP1600143", 5.0, 5e3),
    "ce": ("CosmicExplorerP1600143", 5.0, 5e3),
}

SOURCES = {
    "fh98-initial": "initial LIGO, Flanagan & Hughes, Phys. Rev. D 57, 4535 (1998)",
    "fh98-advanced": "advanced LIGO, Flanagan & Hughes, Phys. Rev. D 57, 4535 (1998)",
    "fh98-lisa": "LISA, Flanagan & Hughes, Phys. Rev. D 57, 4535 (1998)",
    "aligo": "Advanced LIGO design, LIGO-T1800044",
    "aplus": "A+ design, LIGO-T1800042",
    "advirgo": "Advanced Virgo design, LIGO-P1200087",
    "kagra": "KAGRA design, LIGO-T1600593",
    "et": "Einstein Telescope (ET-D, as one right-angled detector), LIGO-P1600143",
    "ce": "Cosmic Explorer, LIGO-P1600143",
    "lisa": "LISA with four years' Galactic foreground, Robson, Cornish & Liu, arXiv:1803.01944",
}
NAMES = tuple(SOURCES)

SKY_AVERAGED = frozenset({"lisa"})
"""Curves that already hold the mean antenna response: rho² = 4 ∫ (|h+|² + |hx|²) / S df."""

MISSION_YEARS = {"fh98-lisa": 4.0, "lisa": 4.0}
"""The longest that a detector in space watches one source."""


@cache
def named_curve(name: str) -> NoiseCurve:
    """The one-sided PSD of one of `NAMES`, over the band that its source gives."""
    if name in _PAPER_MODELS:
        return NoiseCurve(name, *_paper_model(*_PAPER_MODELS[name]))
    if name in _DESIGN_TABLES:
        return NoiseCurve(name, *_design_table(*_DESIGN_TABLES[name]))
    if name == "lisa":
        frequencies = np.geomspace(1e-5, 1.0, _POINTS)
        return NoiseCurve(name, frequencies, _lisa_instrument(frequencies) + _galaxy(frequencies))
    raise InputError(f"No noise curve is named {name!r}. Use one of {', '.join(NAMES)}, or a file.")


def _paper_model(
    lowest: float, best: float, width: float, floor: float, highest: float
) -> tuple[Array, Array]:
    """sqrt(f S) is `floor` within a factor `width` of `best`, and rises as f^(±3/2) outside."""
    corners = [best / width, best * width]
    frequencies = np.union1d(np.geomspace(lowest, highest, _POINTS), corners)
    excess = np.maximum(np.maximum(corners[0] / frequencies, frequencies / corners[1]), 1)
    return frequencies, floor**2 * excess**3 / frequencies


def _design_table(function: str, lowest: float, highest: float) -> tuple[Array, Array]:
    import lal
    import lalsimulation

    step = 1 / 32  # Hz: resolves the suspension lines near 9 Hz
    # LAL zeroes the last sample, which it takes for Nyquist.
    size = round(highest / step) + 2
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, step, lal.DimensionlessUnit, size)
    getattr(lalsimulation, f"SimNoisePSD{function}")(series, lowest)
    kept = np.unique(np.round(np.geomspace(lowest, highest, _POINTS) / step).astype(int))
    return kept * step, series.data.data[kept]


def _lisa_instrument(frequencies: Array) -> Array:
    """Metrology and acceleration noise over the mean response of both channels."""
    arm = 2.5e9  # m
    arm_phase = 2 * np.pi * frequencies * arm / SPEED_OF_LIGHT
    metrology = 1.5e-11**2 * (1 + (2e-3 / frequencies) ** 4)
    acceleration = 3e-15**2 * (1 + (4e-4 / frequencies) ** 2) * (1 + (frequencies / 8e-3) ** 4)
    test_masses = 2 * (1 + np.cos(arm_phase) ** 2) * acceleration / (2 * np.pi * frequencies) ** 4
    response = 0.3 / (1 + 0.6 * arm_phase**2)
    return (metrology + test_masses) / arm**2 / response


def _galaxy(frequencies: Array) -> Array:
    """White-dwarf binaries that stay unresolved after four years."""
    shape = -(frequencies**0.138) - 221 * frequencies * np.sin(521 * frequencies)
    # ln(1 + tanh x), which stays finite where the fit's sine term grows without bound.
    knee = np.log(2) - np.logaddexp(0, 2 * 1680 * (frequencies - 1.13e-3))
    return 9e-45 * frequencies ** (-7 / 3) * np.exp(shape + knee)
