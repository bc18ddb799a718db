"""The strain that was read, less its glitches, in files that other codes take in its place."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from bbhtool.inference.assess import Measurement
from bbhtool.inference.cleaning import subtract
from bbhtool.io.new_hdf5 import new_hdf5
from bbhtool.io.strain import StrainSet, write_strain
from bbhtool.io.strain.write import add_time_series
from bbhtool.series import Strain


def cleaned_files(
    read: StrainSet, measurement: Measurement, formats: Sequence[str]
) -> dict[str, Callable[[Path], None]]:
    """Writers of `cleaned-<IFO>.hdf5`, and of `.gwf` where that is among the `formats`."""
    channels = {one.get("detector"): one.get("channel") or "" for one in read.inputs}
    files: dict[str, Callable[[Path], None]] = {}
    for name, found in measurement.detectors.items():
        strain, channel = subtract(read.strains[name], found.glitch), channels.get(name, "")
        # A dataset's path or a column's title is no name for a channel.
        channel = (
            channel if channel.startswith(f"{name}:") and "/" not in channel else f"{name}:STRAIN"
        )
        files[f"cleaned-{name}.hdf5"] = partial(_write_hdf5, strain=strain, channel=channel)
        if "gwf" in formats:
            files[f"cleaned-{name}.gwf"] = partial(
                write_strain, strains={channel: strain}, format="gwf"
            )
    return files


def _write_hdf5(path: Path, strain: Strain, channel: str) -> None:
    with new_hdf5(path) as file:
        dataset = add_time_series(file, channel, strain.values, strain.start, strain.rate)
        dataset.attrs["channel"] = channel
