"""The data that `inject` adds to: simulated noise, or the user's files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bbhtool.analyses.curves import curves_of
from bbhtool.analyses.inject.settings import InjectSettings
from bbhtool.data.conditioning import condition
from bbhtool.data.named import MISSION_YEARS, named_curve
from bbhtool.data.screening import trusted_curve
from bbhtool.data.sites import find_sites
from bbhtool.detectors.geometry import Detector, Network
from bbhtool.errors import InputError
from bbhtool.injection.noise import simulate_noise
from bbhtool.io.names import as_detector
from bbhtool.io.strain import read_strain
from bbhtool.series import NoiseCurve, Strain

SPACE = "LISA"
"""The name of the one stream that holds h+ itself, and has no place on the Earth."""

DEFAULT_TIME = 1_400_000_000.0
_GROUND_SAMPLING = (32.0, 4096.0)  # seconds, Hz
_SPACE_SAMPLING = (3 * 86400.0, 0.1)
ESTIMATED = "estimated"  # the name of a curve that was measured from the strain


@dataclass(frozen=True)
class Background:
    """Data without the signal, and the noise curves in which SNRs are counted."""

    data: dict[str, Strain]
    curves: dict[str, NoiseCurve]
    time: float  # GPS, of the injection
    words: str
    lowest: float  # Hz: no analysis of this data would look below it
    settings: dict[str, Any]
    inputs: list[dict[str, Any]]
    warnings: list[str] = field(default_factory=list)


def background(
    options: InjectSettings, custom: Mapping[str, Detector], rng: np.random.Generator
) -> Background:
    return _from_files(options) if options.strain else _simulated(options, custom, rng)


def _simulated(
    options: InjectSettings, custom: Mapping[str, Detector], rng: np.random.Generator
) -> Background:
    names = _detectors(options)
    in_space = names == [SPACE]
    duration, rate = _SPACE_SAMPLING if in_space else _GROUND_SAMPLING
    duration, rate = options.duration or duration, options.rate or rate
    if duration * rate < 16:
        raise InputError(f"{duration:g} s at {rate:g} Hz is too few samples. Raise --duration.")
    start, time = options.gps_start, options.time
    if time is None:
        time = DEFAULT_TIME if start is None else start + duration / 2
    if start is None:  # on a whole second, unless that would push the injection out
        start = float(math.floor(time - duration / 2)) if duration >= 4 else time - duration / 2

    given, inputs = curves_of(options, names)
    default = named_curve("lisa" if in_space else "aligo")
    curves = {name: trusted_curve(given.get(name, default)) for name in names}
    for name, curve in curves.items():
        if curve.band[0] >= rate / 2 or curve.band[1] <= 1 / duration:
            raise InputError(
                f"The curve {curve.name} of {name} covers {curve.band[0]:g}-{curve.band[1]:g} "
                f"Hz, and the data {1 / duration:g}-{rate / 2:g} Hz. Change --rate or --duration."
            )
    sites = _shared_sites(names, time, custom) if options.correlation else []
    correlation = options.correlation or 0.0
    data = simulate_noise(curves, start, duration, rate, rng, sites=sites, correlation=correlation)
    if options.no_noise:
        data = {name: replace(one, values=np.zeros_like(one.values)) for name, one in data.items()}

    noise = "/".join(dict.fromkeys(curve.name for curve in curves.values()))
    words = "data with no noise" if options.no_noise else f"simulated {noise} noise"
    settings = {"detector": names, "gps_start": start, "duration": duration, "rate": rate}
    lowest = min(curve.band[0] for curve in curves.values())
    warnings = [warning for curve in curves.values() for warning in curve.warnings]
    return Background(data, curves, time, words, lowest, settings, inputs, warnings)


def _detectors(options: InjectSettings) -> list[str]:
    words = [word for entry in options.detector for word in entry.replace(",", " ").split()]
    if not words:
        space_curve = any(
            isinstance(spec, str) and spec.rpartition(":")[2].lower() in MISSION_YEARS
            for spec in options.psd
        )
        return [SPACE] if space_curve else ["H1", "L1"]
    names = [as_detector(word) or "" for word in words]
    if not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"--detector {' '.join(words)}: name each detector once, as in H1 or {SPACE}."
        )
    if SPACE in names and len(names) > 1:
        raise InputError(f"{SPACE} shares no band with ground detectors. Inject into it alone.")
    return names


def _shared_sites(names: list[str], time: float, custom: Mapping[str, Detector]) -> list[list[str]]:
    sites: list[list[str]] = []
    if names != [SPACE]:
        groups = find_sites(Network.at(names, time, custom))
        sites = [[names[row] for row in group] for group in groups if len(group) > 1]
    if not sites:
        raise InputError(
            f"--correlation needs detectors at one site, and none of {', '.join(names)} share one. "
            "Use, for example, --detector H1 --detector H2."
        )
    return sites


def _from_files(options: InjectSettings) -> Background:
    found = read_strain(
        options.strain,
        None,
        channels=options.channel,
        gps_start=options.gps_start,
        event=options.time,
    )
    data, time, warnings = found.strains, options.time, list(found.warnings)
    start, end = max(one.start for one in data.values()), min(one.end for one in data.values())
    if start >= end:
        raise InputError(f"The files of {', '.join(data)} share no time. Give data of one stretch.")
    time = (start + end) / 2 if time is None else time
    curves, inputs = curves_of(options, list(data), options.strain)
    curves = {name: trusted_curve(curve) for name, curve in curves.items()}
    warnings += [warning for curve in curves.values() for warning in curve.warnings]
    lowest = [curve.band[0] for curve in curves.values()]
    for name in [name for name in data if name not in curves]:
        conditioned = condition([data[name]], time, mass=options.mass)
        segment = conditioned.segment
        curves[name] = NoiseCurve(ESTIMATED, segment.grid.frequencies[1:], segment.psd[0, 1:])
        lowest.append(segment.band[0] / 2)
        warnings += conditioned.warnings
    inputs = [*found.inputs, *inputs]
    return Background(data, curves, time, "the given strain", min(lowest), {}, inputs, warnings)
