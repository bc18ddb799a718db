"""Which mode and which radius of a simulation to use."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.simulations.source import (
    UNKNOWN_MODE,
    UNNAMED,
    Extraction,
    Preference,
    Samples,
    SimulationFile,
)
from bbhtool.settings.shared import SimulationOptions, as_radius
from bbhtool.simulations.waveform import Mode

DOMINANT: Mode = (2, 2)

# The whole signal has passed a radius once the amplitude is down to this share of its peak.
_RUNG_DOWN = 2e-3
_RINGDOWN_LENGTH = 100.0


@dataclass(frozen=True)
class Selection:
    """What the user said of a simulation. None leaves the choice to the reader."""

    mode: Mode | None = None
    inclination: float | None = None  # radians
    radius: float | str | None = (
        None  # as the file names it, infinity, or an SXS group such as "N3"
    )
    quantity: str | None = None
    cutoff: float | None = None  # M f
    junk_end: float | None = None  # retarded time in M
    file_mass: float | None = None  # solar masses, for a file in seconds
    file_distance: float | None = None  # Mpc, for a file in physical strain
    code_mass: float | None = None  # the total, for a file in code units
    guessed_mass: float | None = None  # stands in for `file_mass`, with a warning

    @classmethod
    def of(cls, options: SimulationOptions) -> "Selection":
        given = {key: getattr(options, key) for key in SimulationOptions.options()}
        given["mode"] = options.mode and tuple(map(int, options.mode.split(",")))
        given["radius"] = options.radius and as_radius(options.radius)
        return cls(**given)

    def __post_init__(self) -> None:
        if self.mode and self.inclination is not None:
            raise InputError("--inclination sums all modes, and --mode picks one. Give just one.")
        if self.mode and self.mode[1] == 0:
            raise InputError("A mode with m = 0 has no phase to measure. Choose another --mode.")

    @property
    def preference(self) -> Preference:
        return Preference(self.radius if isinstance(self.radius, str) else None, self.quantity)

    def wants(self, mode: Mode, highest_degree: int = 0) -> bool:
        """Whether to read a mode. Those with m = 0 do not oscillate."""
        if mode in (self.mode, DOMINANT, (2, -2)):
            return True
        return mode[1] != 0 and (self.inclination is not None or mode[0] <= highest_degree)


@dataclass
class Log:
    """The choices made for one simulation, and what may be wrong with it."""

    path: str
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def choose(self, sentence: str) -> None:
        if sentence not in self.choices:
            self.choices.append(sentence)

    def warn(self, clause: str) -> None:
        if (warning := f"{self.path}: {clause}") not in self.warnings:
            self.warnings.append(warning)


def choose_modes(
    source: SimulationFile, selection: Selection, log: Log
) -> tuple[SimulationFile, Mode]:
    """The mode to use, and the source with only the radii that have it."""
    mode = selection.mode or DOMINANT
    if source.modes == {UNKNOWN_MODE}:
        log.choose(f"Took the file's one wave as the {mode} mode.")
        named = {key: {mode: modes[UNKNOWN_MODE]} for key, modes in source.series.items()}
        return replace(source, series=named, modes=frozenset([mode])), mode
    if mode not in source.modes and selection.mode is None:
        if len(source.modes) == 1 and selection.inclination is None:
            (mode,) = source.modes
        elif (2, -2) in source.modes:
            mode = (2, -2)
    series = {key: modes for key, modes in source.series.items() if mode in modes}
    if not series:
        listed = " ".join(f"{degree},{order}" for degree, order in sorted(source.modes))
        raise InputError(f"{log.path} has no mode {mode}. Choose with --mode from: {listed}.")
    if selection.mode is None and selection.inclination is None:
        log.choose(f"Used the {mode} mode (--mode, --inclination).")
    return replace(source, series=series), mode


def choose_extractions(
    source: SimulationFile, mode: Mode, selection: Selection, log: Log
) -> list[Extraction]:
    """One radius or group, or several radii, innermost first, to extrapolate from."""
    asked = selection.radius
    radii = sorted(key for key in source.series if isinstance(key, float))
    groups = sorted(key for key in source.series if isinstance(key, str))
    if groups == [UNNAMED] and not radii:
        if isinstance(asked, float) and math.isfinite(asked) and not source.times_radius:
            source.series[asked] = source.series[UNNAMED]
            log.choose(f"Took r = {asked:g} M from --radius, since the file names none.")
            return [asked]
        if asked is not None:
            log.choose("Used the file's one waveform, to which --radius does not apply.")
        return [UNNAMED]
    if groups and (asked is None or asked == math.inf):
        # The lowest order of extrapolation is the one that SXS advises for the merger.
        group = min(groups, key=lambda name: (not re.search("Extrapolated_N[2-9]", name), name))
        if len(groups) > 1:
            log.choose(f"Used the group {group}, of {', '.join(groups)} (--radius).")
        return [group]
    whole = [r for r in radii if _holds_whole_signal(source.series[r][mode])]
    if asked is None or (asked == math.inf and source.at_infinity):
        radius = whole[-1] if whole else radii[0]
        if len(radii) > 1:
            reason = "outermost that holds the whole" if whole else "one that holds most of the"
            log.choose(f"Used r = {radius:g} M, the {reason} signal (--radius).")
        return [radius]
    if asked == math.inf:
        used = whole if len(whole) > 1 else radii
        if len(used) < 2:
            raise InputError(
                f"{log.path} has only r = {radii[0]:g}, and --radius inf needs two radii or more. "
                "Give the folder that holds them all, or leave the option out."
            )
        log.choose(f"Extrapolated to infinity in 1/r, from r = {_listed(used)} M.")
        return list(used)
    if isinstance(asked, str):
        found: list[Extraction] = [name for name in groups if asked.lower() in name.lower()]
    else:
        nearest = sorted(radii, key=lambda radius: abs(radius - asked))[:1]
        found = [radius for radius in nearest if abs(radius - asked) <= 0.01 * asked]
    if len(found) != 1:
        held = ", ".join(filter(None, [*groups, _listed(radii)]))
        raise InputError(f"{log.path} has no --radius {asked}. Choose from: {held}.")
    return found


def _listed(radii: list[float]) -> str:
    return ", ".join(f"{radius:g}" for radius in radii)


def _holds_whole_signal(samples: Samples) -> bool:
    """Whether the wave has rung down, into the code's noise, before the run ends."""
    amplitude = np.abs(samples.values)
    peak = int(np.argmax(amplitude))
    last = amplitude[samples.times >= samples.times[-1] - 5].mean() / max(amplitude[peak], 1e-300)
    waited = samples.times[-1] - samples.times[peak] > _RINGDOWN_LENGTH
    return bool(last < _RUNG_DOWN or (waited and last < 10 * _RUNG_DOWN))
