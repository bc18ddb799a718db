"""A simulation spread over a folder: restart pieces, and a file for each mode or radius."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.simulations.samples import join
from bbhtool.io.simulations.source import (
    BAM_FILE,
    UNNAMED,
    Extraction,
    Preference,
    Samples,
    SimulationFile,
    Wanted,
    is_wave_mode,
    mode_in,
)
from bbhtool.simulations.waveform import Mode

MAX_DEPTH = 4

_DATA_FILE = re.compile(
    r"(?!.*metadata|readme|\.).*\.(h5|hdf5?|asc|dat|txt|csv|tsv|np[yz])(\.\w+)?", re.IGNORECASE
)
_PREFIX = r"(.*[:_])?"  # as in Lev3:Strain_N2.h5, whose colon Windows turns into an underscore
# These codes write much other text. Elsewhere, text may be another simulation.
_AMONG_TEXT = (r"mp_psi4\.h(df)?5", r"mp_psi4_l.*", BAM_FILE.pattern)
# Among files of several kinds, the first of these that occurs is the waveform.
_PREFERRED = (
    *_AMONG_TEXT,
    rf"{_PREFIX}rhOverM_Asymptotic.*_CoM\.h5",
    rf"{_PREFIX}rhOverM_Asymptotic.*\.h5",
    rf"{_PREFIX}Strain_N2\.h5",
    r"rh_CCE.*\.h5",
    r"rh_Asymptotic.*\.h5",
    r"rh_FiniteRadii.*\.h5",
    rf"{_PREFIX}ExtraWaveforms\.h5",
    r"r?m?psi_?4.*",
)


def waveform_files(folder: Path, preference: Preference) -> list[Path]:
    """The files of the one simulation in `folder`."""
    files = []
    for parent, children, names in os.walk(folder):
        if len(Path(parent).relative_to(folder).parts) >= MAX_DEPTH:
            children.clear()
        data = [name for name in names if _DATA_FILE.fullmatch(name) or BAM_FILE.fullmatch(name)]
        files += [Path(parent, name) for name in data]
    files.sort()
    if not files:
        raise InputError(
            f"{folder} holds no waveform files (.h5, .asc, .dat, .txt or .csv). "
            "Give the folder that the run wrote, or one file."
        )
    for pattern in (*_asked_for(preference), *_PREFERRED):
        if chosen := [file for file in files if re.fullmatch(pattern, file.name, re.IGNORECASE)]:
            run = Path(re.split(r"output-\d+", os.path.commonpath([f.parent for f in chosen]))[0])
            if all(
                file.is_relative_to(run) and (pattern in _AMONG_TEXT or file.suffix == ".h5")
                for file in {*files} - {*chosen}
            ):
                files = chosen
            break
    if len({re.sub(r"(-|(?<=\d)m)?\d[\d.]*", "", file.name) for file in files}) > 1:
        listed = ", ".join(str(file.relative_to(folder)) for file in files[:6])
        raise InputError(
            f"{folder} holds files that are not pieces of one simulation: {listed}"
            f"{', ...' * (len(files) > 6)}. Give the file or folder that you mean."
        )
    return files


def _asked_for(preference: Preference) -> list[str]:
    """The files of a catalogue that hold psi4, or another order of extrapolation."""
    extra = rf"{_PREFIX}ExtraWaveforms\.h5"
    if preference.quantity == "psi4":
        kinds = "Asymptotic.*_CoM", "CCE", "Asymptotic", "FiniteRadii"
        return [extra, *(rf"{_PREFIX}rM?Psi4_{kind}.*\.h5" for kind in kinds)]
    if preference.group:
        return [rf"{_PREFIX}Strain_{re.escape(preference.group)}\.h5", extra]
    return []


def read_pieces(
    folder: Path, files: list[Path], wanted: Wanted, read: Callable[[Path, Wanted], SimulationFile]
) -> SimulationFile:
    """One source from the files of `waveform_files`."""
    named = {file: mode_in(file.name) for file in files}
    modes = {mode for mode in named.values() if mode and is_wave_mode(mode)}
    needed = [file for file, mode in named.items() if not mode or (mode in modes and wanted(mode))]
    # A restart that died at once leaves an empty file.
    written = [file for file in needed if not file.is_file() or file.stat().st_size]
    sources = {file: read(file, wanted) for file in written or needed[:1] or files[:1]}
    pieces: dict[tuple[Extraction, Mode], list[tuple[Path, Samples]]] = {}
    # BAM states the radius only in the first piece of a restarted run.
    radii = {file.name: key for file, one in sources.items() for key in one.series if key}
    for file, source in sources.items():
        modes |= source.modes
        for key, found in source.series.items():
            extraction = radii.get(file.name, key) if key == UNNAMED else key
            for mode, samples in found.items():
                pieces.setdefault((extraction, mode), []).append((file, samples))
    series: dict[Extraction, dict[Mode, Samples]] = {}
    for (extraction, mode), parts in pieces.items():
        parts.sort(key=lambda part: part[1].times[0])
        _require_one_run(folder, parts, sources[parts[0][0]])
        series.setdefault(extraction, {})[mode] = join([samples for _, samples in parts])
    notes = [note for source in sources.values() for note in source.notes]
    if (count := max(map(len, pieces.values()), default=1)) > 1:
        notes.append(f"Joined {count} restart pieces; the later one wins where they overlap.")
    elif len(files) == 1:
        notes.append(f"Read {files[0].relative_to(folder)}.")
    first = next(iter(sources.values()))
    skipped = [f"{file} is empty, and was left out." for file in needed if file not in sources]
    return replace(
        first,
        series=series,
        modes=frozenset(modes),
        notes=tuple(dict.fromkeys(notes)),
        warnings=(*first.warnings, *skipped),
    )


def _require_one_run(
    folder: Path, parts: list[tuple[Path, Samples]], source: SimulationFile
) -> None:
    """Pieces that start together are separate runs, unless they are one run's numbered outputs.

    A catalogue's resolutions start at slightly different times, and then overlap throughout.
    """

    def run_of(file: Path) -> str:
        return re.sub(r"output-\d+", "", str(file))

    whole = source.layout.startswith(("SXS", "GR-Athena++", "LVCNR"))
    for (first, early), (second, late) in pairwise(parts):
        together = early.times[0] == late.times[0]
        shared = (early.times[-1] - late.times[0]) / max(np.ptp(early.times), 1e-300)
        if run_of(first) != run_of(second) and (together or (whole and shared > 0.5)):
            raise InputError(
                f"{folder} holds more than one run: {first} and {second} "
                f"{'start at the same time' if together else 'cover the same times'}. "
                "Give each run's own folder or file."
            )
