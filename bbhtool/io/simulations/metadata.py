"""The metadata file that SXS keeps beside a waveform."""

import json
import math
from pathlib import Path
from typing import Any

from bbhtool.errors import InputError
from bbhtool.io.text import read_text


def read_metadata(waveform: Path) -> tuple[dict[str, Any], list[str]]:
    """What is known of the binary, and warnings. Nothing, where the file is missing or damaged.

    `Lev3:Strain_N2.h5` goes with `Lev3:metadata.json`, or else with one that has no prefix.
    """
    files = {
        path: path.stem.removesuffix("metadata")
        for suffix in ("json", "txt")
        for path in sorted(waveform.parent.glob(f"*metadata.{suffix}"))
        if path.is_file()
    }
    own = [path for path, prefix in files.items() if waveform.name.startswith(prefix)]
    warnings: list[str] = []
    for path in sorted(own, key=lambda path: -len(files[path])):
        try:
            return _summary(_entries(path)), warnings
        except (InputError, ValueError, RecursionError):
            warnings.append(f"{path} cannot be read as SXS metadata, and was left out.")
    if files and not own:
        warnings.append(
            f"{next(iter(files))} was left out, since {waveform.name} has another prefix. If it "
            "is that run's, name it metadata.json or metadata.txt."
        )
    return {}, warnings


def _entries(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if path.suffix == ".json":
        entries = json.loads(text)
        if not isinstance(entries, dict):
            raise ValueError("not a JSON object")
    else:
        lines = (line.partition("#")[0].partition("=") for line in text.splitlines())
        entries = {key.strip(): value.strip() for key, _, value in lines}
    return {key.replace("-", "_"): value for key, value in entries.items()}


def _summary(entries: dict[str, Any]) -> dict[str, Any]:
    def numbers(*keys: str) -> list[float]:
        """The first of these entries that holds numbers. SXS writes words where it has none."""
        for value in (entries[key] for key in keys if key in entries):
            try:
                found = [float(cell) for cell in str(value).strip("[]").split(",")]
            except ValueError:
                continue
            if all(map(math.isfinite, found)):
                return found
        return []

    def number(*keys: str) -> float | None:
        return next(iter(numbers(*keys)), None)

    first, second = (
        number(f"reference_mass{hole}", f"relaxed_mass{hole}", f"initial_mass{hole}")
        for hole in "12"
    )
    remnant_spin = numbers("remnant_dimensionless_spin")
    known = {
        "name": str(entries.get("simulation_name", "")) or None,
        "mass_ratio": max(first / second, second / first) if first and second else None,
        "spin1": numbers("reference_dimensionless_spin1") or None,
        "spin2": numbers("reference_dimensionless_spin2") or None,
        "eccentricity": number("reference_eccentricity", "relaxed_eccentricity"),
        "relaxation_time": number("relaxation_time", "reference_time", "relaxed_measurement_time"),
        "remnant_mass": number("remnant_mass"),
        "remnant_spin": math.hypot(*remnant_spin) if remnant_spin else None,
    }
    return {key: value for key, value in known.items() if value is not None}
