"""The names that other codes and people give to bilby's parameters."""

import re

import numpy as np

from bbhtool.consistency.samples import EXTRINSIC, SPIN_ANGLES, SPIN_VECTORS
from bbhtool.series import Array

MASSES = ("mass_1", "mass_2", "chirp_mass", "total_mass")

_MASS_ALIASES = {
    "chirp_mass": "mchirp mc",
    "total_mass": "mtotal mtot",
    **{f"mass_{n}": f"m{n} mass{n}" for n in "12"},
}
# Those of PyCBC, LALInference, RIFT and GWTC-1.
_ALIASES = {
    **{
        name + suffix: " ".join(
            form.format(word) for word in (name, *words.split()) for form in forms
        )
        for name, words in _MASS_ALIASES.items()
        for suffix, forms in (
            ("", ("{}", "{}_det", "{}_detector", "{}_detector_frame_Msun")),
            ("_source", ("src{}", "{}_src", "{}_source")),
        )
    },
    "symmetric_mass_ratio": "eta",
    "luminosity_distance": "distance dist distMpc dL luminosity_distance_Mpc",
    "log_distance": "logdistance log_luminosity_distance",
    "geocent_time": "tc time geocent_end_time",
    "iota": "inclination incl",
    "phase": "coa_phase phiorb phi_orb",
    "psi": "polarization polarisation",
    "ra": "right_ascension",
    "dec": "declination",
    "redshift": "z",
    "log_likelihood": "logl lnL loglr",
    "weights": "weight",
    "log_weights": "log_weight ln_weight ln_weights",
    "reference_frequency": "f_ref",
    "f_low": "flow f_lower",
    "waveform_approximant": "approximant",
    **{f"a_{n}": f"spin{n} a_spin{n}" for n in "12"},
    **{f"tilt_{n}": f"tilt_spin{n}" for n in "12"},
    **{f"spin_{n}{axis}": f"a{n}{axis} s{n}{axis}" for n in "12" for axis in "xyz"},
}
_OTHERS = (
    *(*EXTRINSIC, *SPIN_ANGLES, *SPIN_VECTORS, "phi_12", "phi_jl", "theta_jn", "delta_phase"),
    *(f"cos_{angle}" for angle in ("tilt_1", "tilt_2", "theta_jn", "iota")),
    *("q", "mass_ratio", "chi_eff", "eccentricity", "comoving_distance", "comoving_volume"),
    *("minimum_frequency", "trigger_time", "delta_tc"),
    *(form.format(n) for n in "12" for form in ("chi_{}", "chi_{}_in_plane", "lambda_{}")),
    *(f"spin{n}_{part}" for n in "12" for part in ("a", "polar", "azimuthal")),
)
_DEGREE = np.pi / 180
_UNITS = {"deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE, "gpc": 1e3, "kpc": 1e-3, "ms": 1e-3}
_UNITS |= dict.fromkeys(("", "rad", "radians", "mpc", "s", "gps", "hz", "msun", "m☉", "m⊙"), 1.0)
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


_KNOWN = {_key(word): name for name, words in _ALIASES.items() for word in (name, *words.split())}
_KNOWN |= {_key(name): name for name in _OTHERS}


def standard_name(name: str) -> str | None:
    """bilby's name for a parameter, whatever its case and underscores. None if it is unknown.

    >>> [standard_name(name) for name in ("Mass 1", "srcmchirp", "h1_end_time", "snr")]
    ['mass_1', 'chirp_mass_source', 'H1_time', None]
    """
    if clock := re.fullmatch(r"([a-z]\d)(?:end)?time", _key(name)):
        return f"{clock[1].upper()}_time"
    if node := re.fullmatch(r"recalib([a-z]\d)(frequency|amplitude|phase)(\d+)", _key(name)):
        return f"recalib_{node[1].upper()}_{node[2]}_{node[3]}"
    return _KNOWN.get(_key(name))


def with_standard_names(columns: dict[str, Array]) -> dict[str, Array]:
    """Under bilby's names and in its units. A column that bears such a name itself wins."""
    found = {}
    for title, values in columns.items():
        bare, unit = parts.groups() if (parts := _WITH_UNIT.fullmatch(title)) else (title, "")
        name, scale = standard_name(bare), _UNITS.get(_key(unit))
        if name is None or scale is None:
            found[title] = values
        elif name == title or name not in columns:
            found[name] = values * scale
    return found
