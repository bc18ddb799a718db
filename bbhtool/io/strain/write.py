"""Write strain in forms that gwpy, and this package, read back with the right times."""

import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import h5py
import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.io.new_hdf5 import new_hdf5
from bbhtool.io.strain.formats import with_source
from bbhtool.series import Array, Strain

FORMATS = ("hdf5", "gwf", "txt")


def write_strain(
    path: AnyPath, strains: Iterable[Strain] | Mapping[str, Strain], format: str
) -> None:
    """Write series as `hdf5`, `gwf` or `txt`. The caller makes the write atomic.

    A series is named `H1/strain` in HDF5 and `H1:STRAIN` elsewhere, unless it comes in a mapping
    under a key other than its detector. Series in one text file must share their times.
    """
    pairs = strains.items() if isinstance(strains, Mapping) else ((s.detector, s) for s in strains)
    suffix = "/strain" if format == "hdf5" else ":STRAIN"
    named = {key + suffix * (key == strain.detector): strain for key, strain in pairs}
    if format not in FORMATS:
        raise InputError(f"There is no strain format {format!r}. Use {', '.join(FORMATS)}.")
    {"hdf5": _write_hdf5, "gwf": _write_gwf, "txt": _write_text}[format](Path(path), named)


def add_time_series(
    group: h5py.Group, name: str, values: Array, start: float, rate: float, unit: str = ""
) -> h5py.Dataset:
    """A dataset that gwpy's `TimeSeries.read(file, path=name)` opens."""
    dataset = group.create_dataset(
        name, data=values, compression="gzip", shuffle=True, fletcher32=True
    )
    dataset.attrs.update(x0=float(start), dx=1 / rate, xunit="s", unit=unit, name=name)
    return dataset


def _write_hdf5(path: Path, named: Mapping[str, Strain]) -> None:
    with new_hdf5(path) as file:
        for name, strain in named.items():
            add_time_series(file, name, strain.values, strain.start, strain.rate)


def _write_gwf(path: Path, named: Mapping[str, Strain]) -> None:
    # Not through gwpy, which rounds a fractional start differently for the frame and its series.
    import lal
    import lalframe

    start = min(strain.start for strain in named.values())
    duration = max(each.start - start + each.duration for each in named.values())
    frame = lalframe.FrameNew(lal.LIGOTimeGPS(start), duration, "bbhtool", 0, 0, 0)
    for name, strain in named.items():
        epoch, count = lal.LIGOTimeGPS(strain.start), len(strain.values)
        series = lal.CreateREAL8TimeSeries(
            name, epoch, 0, 1 / strain.rate, lal.DimensionlessUnit, count
        )
        series.data.data = np.asarray(strain.values, float)
        lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    level = lal.GetDebugLevel()
    # The frame library reads spaces and colons in a path as syntax.
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "strain.gwf")
        try:
            lal.ClobberDebugLevel(0)
            lalframe.FrameWrite(frame, str(plain))
            with_source(str(plain), lambda _: None)  # a failure of its last write goes unreported
        except (RuntimeError, InputError):
            raise InputError(
                f"There is no room for a frame in {plain.parent.parent}. "
                "Free some space, or set TMPDIR."
            ) from None
        finally:
            lal.ClobberDebugLevel(level)
        shutil.copyfile(plain, path)


def _write_text(path: Path, named: Mapping[str, Strain]) -> None:
    grids = {(strain.start, strain.rate, len(strain.values)) for strain in named.values()}
    if len(grids) != 1:
        raise InputError(f"{path}: series with different times cannot share a text file. Use HDF5.")
    ((start, rate, count),) = grids
    columns = [start + np.arange(count) / rate, *(strain.values for strain in named.values())]
    with path.open("w", encoding="utf-8") as file:
        formats = ["%.9f"] + ["%.16e"] * len(named)
        np.savetxt(file, np.column_stack(columns), formats, header=" ".join(["gps_time", *named]))
