"""`inspect`: what is in a file."""

from collections.abc import Iterator, Sequence
from typing import Any

from bbhtool.analyses.inspect.settings import InspectSettings
from bbhtool.analyses.outcome import Outcome
from bbhtool.errors import InputError
from bbhtool.io.describe import Description, describe
from bbhtool.io.names import matching_files, split_spec
from bbhtool.pages.content import Table

_LISTED = 6


def analyse(settings: InspectSettings) -> Outcome:
    """Describe strain files, caches, noise curves and simulations."""
    files, progress = settings.files, settings.progress
    if not files:
        raise InputError("No file was given. Name one or more, as in `bbhtool inspect H1.hdf5`.")
    specs = [split_spec(file) for file in files]
    paths = [(prefix, path) for prefix, pattern in specs for path in matching_files(pattern)]
    found: list[Description] = []
    for prefix, path in paths:
        progress("Reading", len(found) / len(paths))
        found.append(describe(path, prefix))
    progress("Reading", 1)
    inputs = [{"path": each["path"], "sha256": each.pop("sha256")} for each in found]
    channels = [channel for each in found for channel in each.get("channels", [])]
    summary = [f"{len(found)} files."] if len(found) > 1 else []
    for each in found:
        summary += [_headline(each), *(f"  {line}" for line in _DETAILS[each["kind"]](each))]
    return Outcome(
        "inspect",
        {"contents": found},
        inputs=inputs,
        warnings=[note for channel in channels for note in channel.pop("notes")],
        summary=summary,
        tables=[table for table in _tables(found) if table.rows],
    )


def _headline(file: Description) -> str:
    kind = "no strain, noise curve or simulation" if file["kind"] == "other" else file["kind"]
    detectors = f" of {', '.join(file['detectors'])}" if file.get("detectors") else ""
    return f"{file['path']}: {kind}{detectors} ({file['format']})."


def _strain(file: Description) -> Iterator[str]:
    for channel in file["channels"]:
        if channel["start"] is None:
            when = "with no start time (give --gps-start)"
        elif channel["utc"] is None:
            when = f"from {_gps(channel['start'])} s, which is no GPS time (give --gps-start)"
        else:
            when = f"from GPS {_gps(channel['start'])} ({channel['utc']}) to {_gps(channel['end'])}"
        length = f"{channel['duration']:.10g} s at {channel['rate']:.10g} Hz"
        yield f"{channel['name']}: {length} {when}."
        yield f"  Gaps: {_stretches(channel['gaps'])}."
        if channel["flags"]:
            yield f"  Flags: {_stretches(channel['flags'])}."
        if channel["detector"] is None:
            yield f"  No detector is named: put it in front, as in H1:{file['path']}"
    if file["other_channels"]:
        yield f"Other channels: {_some(file['other_channels'])}."


def _curves(file: Description) -> Iterator[str]:
    for curve in file["curves"]:
        name = f"{curve['name']}: " if len(file["curves"]) > 1 else ""
        low, high = curve["band"]
        line = f"{name}{low:g} to {high:g} Hz in {curve['rows']} rows"
        if curve["rows_without_information"]:
            line += f" ({curve['rows_without_information']} without information)"
        if curve["quantity"]:
            yield (
                f"{line}, best {curve['best_asd']:.2g}/sqrt(Hz) at {curve['best_frequency']:.4g} "
                f"Hz. Give it as --{curve['quantity']}."
            )
        else:
            yield f"{line}. Its values are too large for the PSD or ASD of strain."


def _simulation(file: Description) -> Iterator[str]:
    yield f"Quantity: {file['quantity'] or 'not stated (give --quantity)'}."
    if file["modes"]:
        yield f"Modes: {_some([f'({ell},{m})' for ell, m in file['modes']], 12)}."
    if file["radii"]:
        yield f"Extraction radii: {_some([f'{radius:g}' for radius in file['radii']], 12)}."
    if file["groups"]:
        yield f"Groups: {_some(file['groups'])}."
    if "span" in file:
        steps = " to ".join(dict.fromkeys(f"{step:.3g}" for step in file["steps"]))
        start, end = file["span"]
        yield f"{file['samples']} samples from t = {start:.6g} to {end:.6g}, in steps of {steps}."
    if file["metadata"]:
        facts = [f"{key} {_value(value)}" for key, value in file["metadata"].items()]
        yield f"Metadata: {_some(facts, 12)}."
    yield from file["notes"]


def _cache(file: Description) -> Iterator[str]:
    span = f", GPS {_gps(file['start'])} to {_gps(file['end'])}" if file["end"] else ""
    yield f"{len(file['files'])} files{span}. Gaps: {_stretches(file['gaps'])}."
    if file["missing"]:
        yield f"Not found: {_some(file['missing'])}."


def _other(file: Description) -> Iterator[str]:
    yield f"Datasets: {_some([f'{name} {shape}' for name, shape in file['datasets'].items()], 12)}."
    yield "A series is read as strain if it has a step (`dx`) or an array of `times` beside it."


_DETAILS = {
    "strain": _strain,
    "noise curve": _curves,
    "simulation": _simulation,
    "cache": _cache,
    "other": _other,
}


def _tables(files: list[Description]) -> list[Table]:
    def rows(key: str, *columns: str) -> list[list[Any]]:
        return [
            [file["path"], *(item[column] for column in columns)]
            for file in files
            for item in file.get(key, [])
        ]

    strain = rows("channels", "name", "detector", "utc", "duration", "rate")
    curves = rows("curves", "name", "detector", "quantity", "best_frequency", "best_asd")
    return [
        Table(
            "Strain", ["File", "Channel", "Detector", "Start", "Length (s)", "Rate (Hz)"], strain
        ),
        Table(
            "Noise curves",
            ["File", "Curve", "Detector", "Quantity", "Best at (Hz)", "ASD there (1/√Hz)"],
            curves,
        ),
    ]


def _gps(time: float) -> str:
    return f"{time:.6f}".rstrip("0").rstrip(".")


def _value(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_value, value))})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _stretches(stretches: list[dict[str, Any]]) -> str:
    return _some([f"{s['reason']} from {_gps(s['start'])} to {_gps(s['end'])}" for s in stretches])


def _some(items: Sequence[str], most: int = _LISTED) -> str:
    more = f" and {len(items) - most} more (see --json)" if len(items) > most else ""
    return ", ".join(items[:most]) + more or "none"
