"""From a simulation's path to clean strain, with every choice made on the way written down."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.simulation.choices import (
    DOMINANT,
    Log,
    Selection,
    choose_extractions,
    choose_modes,
)
from bbhtool.analyses.simulation.units import (
    PEAK_FREQUENCIES,
    Units,
    choose_code_mass,
    choose_quantity,
    choose_units,
)
from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.io.simulations import read_simulation
from bbhtool.io.simulations.samples import FEWEST_SAMPLES, require_whole, signal_span
from bbhtool.io.simulations.source import Extraction, Samples, SimulationFile
from bbhtool.simulations import conditioning
from bbhtool.simulations.harmonics import observed
from bbhtool.simulations.waveform import Mode, Waveform

__all__ = ["Selection", "Simulation", "load_alike", "load_simulation"]

Modes = dict[Mode, Waveform]


@dataclass(frozen=True)
class Simulation:
    """One run as strain. Every mode has a rising phase and the same times."""

    path: str
    waveform: Waveform  # the chosen mode, or the wave seen from the chosen inclination
    modes: Modes
    mode: Mode  # the chosen one, which is (2,2) with an inclination
    units: Units
    record: dict[str, Any]  # for a report's `inputs`
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # the choices as numbers

    def describe(self) -> dict[str, Any]:
        return {"path": self.path, **self.details, "choices": self.choices}


def load_simulation(path: AnyPath, selection: Selection, highest_degree: int = 0) -> Simulation:
    """Read a run. `highest_degree` also keeps the other modes up to that l."""
    source = read_simulation(
        path, lambda mode: selection.wants(mode, highest_degree), selection.preference
    )
    return _derive(str(path), source, selection, Log(str(path)))


def load_alike(paths: Sequence[AnyPath], selection: Selection) -> list[Simulation]:
    """Read runs that will be compared, with one radius, cut-off and mass where they allow it.

    A difference in those would otherwise count as numerical error.
    """
    sources = [read_simulation(path, selection.wants, selection.preference) for path in paths]
    shared: list[str] = []
    radii = [{key for key in source.series if isinstance(key, float)} for source in sources]
    common = set.intersection(*radii)
    if selection.radius is None and common and any(own != common for own in radii):
        sources = [replace(one, series={r: one.series[r] for r in common}) for one in sources]
        shared.append("Kept to the radii that all the runs have.")
    held = [{(degree, abs(order)) for degree, order in source.modes} for source in sources]
    in_all = set.intersection(*held)
    if selection.inclination is not None and DOMINANT in in_all and in_all != set.union(*held):
        sources = [_with_only(source, in_all) for source in sources]
        shared.append("Kept to the modes that all the runs have.")

    def derive_all() -> list[Simulation]:
        return [
            _derive(str(path), source, selection, Log(str(path), list(shared)))
            for path, source in zip(paths, sources, strict=True)
        ]

    runs = derive_all()
    agreed: dict[str, Any] = {}
    cutoffs = {run.details["cutoff"] for run in runs} - {None}
    if len(cutoffs) > 1 and max(cutoffs) < 1.3 * min(cutoffs):
        agreed["cutoff"] = min(cutoffs)
    ends = [run.details["junk_end"] for run in runs]
    peaks = [run.waveform.peak_time for run in runs]
    if None not in ends and len(set(ends)) > 1 and np.ptp(peaks) < 0.1 * (min(peaks) - max(ends)):
        agreed["junk_end"] = max(ends)
    radii_used = {tuple(run.details["radii"]) for run in runs}
    if selection.radius is None and common and len(radii_used) > 1:
        agreed["radius"] = min(radii_used)[0]
    if guessed := [run for run in runs if run.units.mass_guessed]:
        agreed["guessed_mass"] = guessed[-1].units.mass
    if agreed:
        selection = replace(selection, **agreed)
        names = " and ".join(name.replace("_", " ") for name in agreed)
        shared.append(f"Gave all the runs the same {names}.")
        runs = derive_all()
    return runs


def _with_only(source: SimulationFile, kept: set[Mode]) -> SimulationFile:
    """The source with just these modes and their mirror images."""
    series = {
        key: {mode: samples for mode, samples in modes.items() if (mode[0], abs(mode[1])) in kept}
        for key, modes in source.series.items()
    }
    return replace(source, series=series)


def _derive(path: str, source: SimulationFile, selection: Selection, log: Log) -> Simulation:
    log.choices += source.notes
    log.warnings += source.warnings
    source, chosen = choose_modes(source, selection, log)
    # The strongest mode is the best guide to the radius, the junk and the cut-off.
    mode = DOMINANT if all(DOMINANT in modes for modes in source.series.values()) else chosen
    extractions = choose_extractions(source, mode, selection, log)
    digest = hashlib.sha256()
    for extraction in extractions:
        for _, samples in sorted(source.series[extraction].items()):
            digest.update(samples.times.tobytes() + samples.values.tobytes())
    source = _without_padding(source, extractions, mode, log)
    for extraction in extractions:
        for each in sorted({mode, chosen}):
            require_whole(source.series[extraction][each], f"{path}, mode {each},")
    at_radii = _on_one_grid(source, extractions, mode, 1.0, log)
    code_mass = choose_code_mass(source, at_radii[extractions[-1]][mode], selection, log)
    if code_mass:  # the tortoise radius depends on it
        at_radii = _on_one_grid(source, extractions, mode, code_mass, log)
    outermost = at_radii[extractions[-1]][mode]
    quantity = choose_quantity(source, outermost, selection, log)
    units = choose_units(source, outermost, quantity, code_mass, selection, log)
    at_radii = {
        key: {each: units.convert(wave, quantity) for each, wave in modes.items()}
        for key, modes in at_radii.items()
    }
    at_radii = _as_seen_from_afar(at_radii, source, mode, quantity, units, log)

    junk_end = _junk_end(at_radii[extractions[-1]][mode], source, quantity, units, selection, log)
    if junk_end is not None:
        at_radii = {
            key: {each: wave.between(junk_end, math.inf) for each, wave in modes.items()}
            for key, modes in at_radii.items()
        }
    cutoff = None
    if quantity == "psi4":
        cutoff = _cutoff(at_radii[extractions[-1]][mode], mode, selection, log)
        at_radii = {key: _integrated(modes, cutoff) for key, modes in at_radii.items()}
    modes = at_radii[extractions[-1]]
    if len(extractions) > 1:
        modes = {
            each: conditioning.extrapolate({float(r): at_radii[r][each] for r in extractions})
            for each in modes
            if all(each in at_radii[r] for r in extractions)
        }
    if chosen not in modes:
        raise InputError(f"{path}: mode {chosen} is cut short. Choose another with --mode.")
    _check(modes[mode], mode, units, log)
    waveform = modes[chosen]
    if selection.inclination is not None:
        waveform = observed(modes, selection.inclination)
        log.choose(
            f"Summed h+ over the modes up to l = {max(modes)[0]}, at inclination "
            f"{selection.inclination:g} and azimuth 0. Missing m < 0 modes mirror those with m > 0."
        )
    details = {
        "layout": source.layout,
        "quantity": quantity,
        "mode": list(chosen),
        "radii": [key for key in extractions if isinstance(key, float)],
        "junk_end": junk_end,
        "cutoff": cutoff,
        "file_mass": units.mass,
        "code_mass": code_mass,
        "metadata": source.metadata,
    }
    record = {"path": str(Path(path)), "sha256": digest.hexdigest()}
    return Simulation(
        path, waveform, modes, chosen, units, record, log.choices, log.warnings, details
    )


def _without_padding(
    source: SimulationFile, extractions: Sequence[Extraction], mode: Mode, log: Log
) -> SimulationFile:
    """Every mode over the times at which `mode` is not padding."""
    series = dict(source.series)
    for key in extractions:
        if span := signal_span(series[key][mode]):
            log.choose("Dropped the zeros that pad the wave.")
            series[key] = {
                each: Samples(times[kept], values[kept])
                for each, (times, values) in series[key].items()
                for kept in [(times >= span[0]) & (times <= span[1])]
            }
    return replace(source, series=series)


def _on_one_grid(
    source: SimulationFile, extractions: Sequence[Extraction], mode: Mode, mass: float, log: Log
) -> dict[Extraction, Modes]:
    """Even retarded times that all the radii cover, and a rising phase. `mass` is the code's."""
    delays = {key: _delay(source, key, mode, mass, log) for key in extractions}
    clocks = [source.series[key][mode].times - delays[key] for key in extractions]
    if not conditioning.is_even(clocks[-1]):
        log.choose("Interpolated the uneven steps onto even ones, by a cubic spline.")
    times = conditioning.even_times(clocks[-1])
    if len(clocks) > 1:
        times = times[(times >= max(t[0] for t in clocks)) & (times <= min(t[-1] for t in clocks))]
    _require_enough(len(times), "at all of its radii at once. Choose one with --radius", log)
    lead = source.series[extractions[-1]][mode].values
    if np.isrealobj(lead) or np.abs(lead.imag).max() <= 1e-9 * np.abs(lead.real).max():
        log.choose("Made the quadrature of the real wave, which costs its first two cycles.")
        wave = conditioning.analytic(conditioning.resample(clocks[-1], lead.real, times))
        _require_enough(len(wave.times), "after its first two cycles. Give a longer wave", log)
        return {key: {mode: wave} for key in extractions}
    usual = conditioning.phase_falls(lead) == (mode[1] > 0)
    if not usual:
        log.choose("Conjugated the modes: the file's phase turns against the usual convention.")
    at_radii: dict[Extraction, Modes] = {key: {} for key in extractions}
    for key, modes in at_radii.items():
        for each, (own, values) in source.series[key].items():
            if len(own) < 2 or np.ptp(own) < 0.9 * (times[-1] - times[0]):
                log.warn(f"mode {each} is cut short, and was left out.")
                continue
            rising = values.conj() if usual == (each[1] >= 0) else values
            modes[each] = conditioning.resample(own - delays[key], rising, times)
    return at_radii


def _delay(source: SimulationFile, radius: Extraction, mode: Mode, mass: float, log: Log) -> float:
    """What to take from the file's time to make it the retarded time t − r*."""
    if not isinstance(radius, float) or source.delay == "all" or source.seconds:
        return 0.0
    done = source.delay or ("all" if source.series[radius][mode].times[0] < 0 else "nothing")
    if done != "all":
        log.choose("Counted time as t − r*, with the tortoise radius r*.")
    whole = mass * conditioning.tortoise(radius / mass)
    return {"all": 0.0, "radius": whole - radius, "nothing": whole}[done]


def _as_seen_from_afar(
    at_radii: dict[Extraction, Modes],
    source: SimulationFile,
    mode: Mode,
    quantity: str,
    units: Units,
    log: Log,
) -> dict[Extraction, Modes]:
    """Multiply by r, unless the file has done so: r h / M never reaches one."""
    radius = list(at_radii)[-1]
    if not isinstance(radius, float) or source.times_radius or units.mass:
        return at_radii
    wave = at_radii[radius][mode]
    height = wave.amplitude.max()
    if quantity == "psi4":
        height /= max(2 * np.pi * wave.peak_frequency, 0.05) ** 2
    if height * radius > 1:
        log.choose("Took the values as already multiplied by r, from their size.")
        return at_radii
    log.choose("Multiplied by the radius r.")
    return {
        key: {each: Waveform(wave.times, float(key) * wave.values) for each, wave in modes.items()}
        for key, modes in at_radii.items()
    }


def _junk_end(
    wave: Waveform,
    source: SimulationFile,
    quantity: str,
    units: Units,
    selection: Selection,
    log: Log,
) -> float | None:
    end, reason = selection.junk_end, ""
    stated = source.metadata.get("relaxation_time")
    stated = stated and stated * units.time_factor
    if end is None and stated is not None and stated < wave.peak_time:
        end, reason = stated, ", the metadata's relaxation time"
    elif end is None:
        psi4 = wave if quantity == "psi4" else Waveform(wave.times, wave.at(wave.times, 2))
        end, reason = (
            conditioning.junk_end(psi4, wave.peak_time),
            ", where the amplitude turns smooth",
        )
    if end is None or end <= wave.times[0]:
        log.choose("Dropped nothing as junk radiation (--junk-end).")
        return None
    remaining = int(np.sum(wave.times >= end))
    _require_enough(remaining, f"after time {end:g}. Give an earlier --junk-end", log)
    log.choose(f"Dropped the junk radiation before t = {end:.1f} M{reason} (--junk-end).")
    return float(end)


def _cutoff(psi4: Waveform, mode: Mode, selection: Selection, log: Log) -> float:
    """The cut-off for m = 2."""
    lowest = conditioning.lowest_frequency(psi4) * 2 / abs(mode[1] or 2)
    cutoff = selection.cutoff or conditioning.CUTOFF_SHARE * lowest
    log.choose(
        f"Integrated psi4 twice with a cut-off at M f = {cutoff:.5f} m/2; the (2,2) wave starts "
        f"at {lowest:.5f} (--cutoff)."
    )
    if cutoff > lowest:
        log.warn("--cutoff is above the starting frequency, so the early strain is too weak.")
    return cutoff


def _integrated(modes: Modes, cutoff: float) -> Modes:
    return {
        mode: conditioning.integrate_twice(wave, cutoff * abs(mode[1] or 2) / 2)
        for mode, wave in modes.items()
    }


def _check(strain: Waveform, mode: Mode, units: Units, log: Log) -> None:
    height = strain.amplitude.max()
    turns = np.sum(strain.values[1:] * strain.values[:-1].conj())
    if not 1e-30 < height < 1e30 or abs(strain.phase[-1] - strain.phase[0]) < np.pi:
        raise InputError(
            f"{log.path}: mode {mode} does not oscillate, so it is not a gravitational wave or "
            "is cut off within its first cycle. Check the file, --mode and --junk-end."
        )
    if abs(turns) < 0.5 * np.sum(strain.amplitude**2) or np.angle(turns) > 2:
        raise InputError(
            f"{log.path} is not a smooth wave: it is noise, or has under three samples a cycle. "
            "Check that it is a simulation, and write it more often."
        )
    low, high = PEAK_FREQUENCIES
    if not strain.merges:
        log.warn("the waveform stops before its merger has rung down.")
    elif mode == (2, 2) and not units.mass and not low < strain.peak_frequency < high:
        log.warn(
            f"M f is {strain.peak_frequency:.2g} at the peak, where a merger has about 0.06. If "
            "the total mass is not 1 in the code's units, give it with --code-mass."
        )
    if mode == (2, 2) and units.calibrated and not 0.004 < height < 1:
        log.warn(
            f"r |h| / M peaks at {height:.2g}, where a merger gives about 1.6 m1 m2 / M². "
            "Check the factor r (--radius), the units and --quantity."
        )


def _require_enough(count: int, rest: str, log: Log) -> None:
    if count < FEWEST_SAMPLES:
        raise InputError(f"{log.path} has too few samples {rest}.")
