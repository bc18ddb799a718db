"""The strain that was read, less its glitches, in files that other codes take in its place."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from bbhtool.io.new_hdf5 import new_hdf5
from bbhtool.io.strain import write_strain
from bbhtool.io.strain.write import add_time_series
from bbhtool.series import Strain


def cleaned_files(strain: Strain, channel: str) -> dict[str, Callable[[Path], None]]:
    """Writers of `cleaned-<IFO>.gwf`, for bilby and PyCBC, and of `.hdf5`, for gwpy."""
    stem = f"cleaned-{strain.detector}"
    return {
        f"{stem}.hdf5": partial(_write_hdf5, strain=strain, channel=channel),
        f"{stem}.gwf": partial(write_strain, strains={channel: strain}, format="gwf"),
    }


def _write_hdf5(path: Path, strain: Strain, channel: str) -> None:
    with new_hdf5(path) as file:
        dataset = add_time_series(file, channel, strain.values, strain.start, strain.rate)
        dataset.attrs["channel"] = channel
