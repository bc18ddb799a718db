"""`--clean`: each detector's strain less its glitches, and how much of the input that is."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bbhtool.analyses.outcome import Outcome
from bbhtool.inference.assess import Measurement
from bbhtool.inference.cleaning import subtract
from bbhtool.io.cleaned import cleaned_files
from bbhtool.io.strain import StrainSet

KEY = "cleaned"
UNNOTICED = 0.5  # in the layout's unit: so little is lost at the ends of any data


def cleaned(read: StrainSet, measurement: Measurement) -> Outcome:
    """The files, the report's `KEY` and its words, to join onto the event's own outcome."""
    data = measurement.data
    files: dict[str, Callable[[Path], None]] = {}
    records: dict[str, dict[str, Any]] = {}
    summary, warnings = [], []
    for row, (name, found) in enumerate(measurement.detectors.items()):
        strain, channel = subtract(read.strains[name], found.glitch), _channel(read, name)
        files |= cleaned_files(strain, channel)
        start, end = (data.time + edge for edge in data.surroundings.valid[data.site_of(row)])
        written, given = (strain.start, strain.end), read.extents[name]
        records[name] = {"channel": channel, "written": written, "searched": (start, end)}
        summary.append(
            f"cleaned-{name}.gwf and .hdf5 hold {channel} from GPS {written[0]:.13g} to "
            f"{written[1]:.13g}."
        )
        if given[1] - given[0] > end - start + UNNOTICED * data.layout.unit:
            warnings.append(
                f"--clean wrote {strain.duration:.6g} s of the {given[1] - given[0]:.6g} s of "
                f"{name}, and looked for glitches only from GPS {start:.1f} to {end:.1f}. "
                "To clean another stretch, run again with a --time inside it."
            )
    return Outcome(KEY, {KEY: records}, warnings=warnings, summary=summary, files=files)


def _channel(read: StrainSet, detector: str) -> str:
    """The input's channel. A dataset's path or a column's title is no name for one."""
    channels = {one.get("detector"): one.get("channel") or "" for one in read.inputs}
    channel = channels.get(detector, "")
    named = channel.startswith(f"{detector}:") and "/" not in channel
    return channel if named else f"{detector}:STRAIN"
