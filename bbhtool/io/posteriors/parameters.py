"""From any of the codes' ways to describe a binary to the one that `PosteriorSamples` holds."""

import re

import numpy as np

from bbhtool.consistency.cosmology import luminosity_distance, redshift_at
from bbhtool.consistency.samples import EXTRINSIC, SPIN_ANGLES, SPIN_VECTORS
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.io.posteriors.names import MASSES
from bbhtool.series import Array

Columns = dict[str, Array]

DISTANCES = ("redshift", "luminosity_distance", "comoving_distance", "comoving_volume")
_EXTRAS = (
    *("lambda_1", "lambda_2", "eccentricity", "mean_per_ano", "long_asc_nodes"),
    "log_likelihood",
)


def standard_columns(given: Columns, path: str, notes: list[str]) -> Columns:
    """The columns that a waveform needs. `notes` gains a line for each assumption."""
    columns = dict(given)
    _add_from_other_codes(columns)
    for angle in ("tilt_1", "tilt_2", "theta_jn", "iota"):
        if angle not in columns and f"cos_{angle}" in columns:
            columns[angle] = np.arccos(columns[f"cos_{angle}"])
    if "phase" not in columns and {"delta_phase", "theta_jn", "psi"} <= set(columns):
        handedness = np.sign(np.cos(columns["theta_jn"]))
        columns["phase"] = columns["delta_phase"] - handedness * columns["psi"]
    _add_redshifted(columns, path, notes)
    _add_geocent_time(columns)
    kept = {name: columns[name] for name in (*EXTRINSIC, *_EXTRAS) if name in columns}
    return _masses(columns, path) | _spins(columns, path, notes) | kept | _calibration(columns)


def _add_from_other_codes(columns: Columns) -> None:
    """bilby's parameters, from those that only PyCBC or LALInference samples."""
    if "q" in columns:  # PyCBC's is above one, and LALInference's below
        columns.setdefault("mass_ratio", np.minimum(columns["q"], 1 / columns["q"]))
    if "log_distance" in columns:
        columns.setdefault("luminosity_distance", np.exp(columns["log_distance"]))
    if {"trigger_time", "delta_tc"} <= set(columns):
        columns.setdefault("geocent_time", columns["trigger_time"] + columns["delta_tc"])
    for hole in "12":
        if f"spin_{hole}z" in columns:
            continue
        # These angles are about the orbital angular momentum, in LAL's own frame.
        if (size := columns.get(f"spin{hole}_a")) is not None:
            polar, turn = (columns.get(f"spin{hole}_{name}", 0) for name in ("polar", "azimuthal"))
            columns[f"spin_{hole}x"] = size * np.sin(polar) * np.cos(turn)
            columns[f"spin_{hole}y"] = size * np.sin(polar) * np.sin(turn)
            columns[f"spin_{hole}z"] = size * np.cos(polar)
        # LALInference's aligned spins are signed magnitudes with no tilt.
        elif (
            f"a_{hole}" in columns
            and not any(f"{name}_{hole}" in columns for name in ("tilt", "cos_tilt", "chi"))
            and any(np.any(columns.get(f"a_{each}", 0) < 0) for each in "12")
        ):
            columns[f"spin_{hole}z"] = columns[f"a_{hole}"]


def _has_masses(columns: Columns) -> bool:
    count = sum(name in columns for name in MASSES)
    return count > 1 or (count == 1 and bool({"mass_ratio", "symmetric_mass_ratio"} & set(columns)))


def _add_redshifted(columns: Columns, path: str, notes: list[str]) -> None:
    """The luminosity distance and the masses in the detectors' frame, where they are lacking."""
    at_source = [name for name in MASSES if f"{name}_source" in columns]
    needs_masses = bool(at_source) and not _has_masses(columns)
    measure = next((name for name in DISTANCES if name in columns), None)
    if measure is None:
        if needs_masses:
            raise InputError(
                f"{path} has masses in the source's frame only, and no redshift or distance to "
                "take them to the detectors'. Add mass_1 and mass_2, or a redshift."
            )
        return
    if "luminosity_distance" not in columns or (needs_masses and measure != "redshift"):
        if measure != "redshift":
            columns["redshift"] = redshift_at(columns[measure], measure)
        columns.setdefault("luminosity_distance", luminosity_distance(columns["redshift"]))
        notes.append(f"The {measure} in {path} was converted with the Planck 2015 cosmology.")
    if needs_masses:
        for name in at_source:
            columns.setdefault(name, columns[f"{name}_source"] * (1 + columns["redshift"]))


def _masses(columns: Columns, path: str) -> Columns:
    first, second, chirp, total = (columns.get(name) for name in MASSES)
    ratio, eta = columns.get("mass_ratio"), columns.get("symmetric_mass_ratio")
    if total is not None and (first is None) != (second is None):
        first = total - second if first is None else first
        second = total - first
    if first is None or second is None:
        if eta is None and chirp is not None and total is not None:
            eta = (chirp / total) ** (5 / 3)
        if ratio is None and eta is not None:
            root = np.sqrt(np.maximum(1 - 4 * eta, 0))
            ratio = (1 - root) / (1 + root)
        if ratio is None or not _has_masses(columns):
            raise InputError(
                f"{path} gives no pair of masses. It needs mass_1 and mass_2, or chirp_mass and "
                f"mass_ratio, and has {', '.join(list(columns)[:12]) or 'no numbers'}."
            )
        if first is None:
            if chirp is not None:
                first = chirp * (1 + ratio) ** 0.2 / ratio**0.6
            else:
                first = second / ratio if total is None else total / (1 + ratio)
        second = first * ratio
    return {"mass_1": first, "mass_2": second}


def _spins(columns: Columns, path: str, notes: list[str]) -> Columns:
    """The angles where they are all there: they were sampled, and the vectors derived."""
    for hole in "12":
        size, tilt, along = (f"{name}_{hole}" for name in ("a", "tilt", "chi"))
        if along in columns and tilt not in columns:
            across = columns.get(f"{along}_in_plane")
            if across is None and size in columns:
                across = np.sqrt(np.maximum(columns[size] ** 2 - columns[along] ** 2, 0))
            across = np.zeros_like(columns[along]) if across is None else across
            columns[size] = np.hypot(across, columns[along])
            columns[tilt] = np.arctan2(across, columns[along])
    has_angles = all(name in columns for name in SPIN_ANGLES)
    vectors = {name: columns[name] for name in SPIN_VECTORS if name in columns}
    if has_angles:
        angles = [name for name in ("phi_12", "phi_jl", "theta_jn") if name in columns]
        in_plane = [columns[f"a_{hole}"] * np.sin(columns[f"tilt_{hole}"]) for hole in "12"]
        if not np.any(np.abs(in_plane) > 1e-6):
            vectors = {
                f"spin_{hole}z": columns[f"a_{hole}"] * np.cos(columns[f"tilt_{hole}"])
                for hole in "12"
            }
        elif len(angles) == 3 or not {"spin_1x", "iota"} <= set(columns):
            return {name: columns[name] for name in (*SPIN_ANGLES, *angles)}
    elif not vectors:
        common = columns.get("chi_eff")
        vectors = {} if common is None else {"spin_1z": common, "spin_2z": common}
        taken = "zero" if common is None else "aligned, and equal to chi_eff"
        notes.append(f"{path} gives no spins of the two holes, so they were taken as {taken}.")
    precesses = any(np.any(values) for name, values in vectors.items() if name[-1] != "z")
    inclination = columns.get("iota", None if precesses else columns.get("theta_jn"))
    return vectors if inclination is None else vectors | {"iota": inclination}


def _add_geocent_time(columns: Columns) -> None:
    """From the time at a detector, as bilby and PyCBC may sample it."""
    clock = next((name for name in columns if re.fullmatch(r"[A-Z]\d_time", name)), None)
    if "geocent_time" not in columns and clock and {"ra", "dec"} <= set(columns):
        site = Network.at([clock[:2]], float(np.nanmedian(columns[clock])))
        columns["geocent_time"] = columns[clock] - site.delays(columns["ra"], columns["dec"])[:, 0]


def _calibration(columns: Columns) -> Columns:
    """The nodes of bilby's splines, for each detector whose nodes are all there."""
    found: Columns = {}
    for first in (name for name in columns if re.fullmatch(r"recalib_\w\d_frequency_0", name)):
        prefix = first.removesuffix("frequency_0")
        count = sum(name.startswith(f"{prefix}frequency_") for name in columns)
        kinds = ("frequency", "amplitude", "phase")
        names = [f"{prefix}{kind}_{node}" for kind in kinds for node in range(count)]
        if set(names) <= set(columns):
            found |= {name: columns[name] for name in names}
    return found
