"""waveforms.hdf5, and the same strain as GWF and text."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from bbhtool.inference.assess import DetectorMeasurement, Measurement
from bbhtool.inference.bands import Band
from bbhtool.inference.polarization import MeasuredPolarizations
from bbhtool.io.new_hdf5 import new_hdf5
from bbhtool.io.strain import write_strain
from bbhtool.io.strain.write import add_time_series
from bbhtool.series import Array, Strain

DRAWN_VALUES = 2**21  # for each detector
FEWEST_DRAWS = 50
ROUNDING = 1e-3  # of the noise at its quietest frequency

AddSeries = Callable[[str, Array], h5py.Dataset]


def waveform_files(
    measurement: Measurement, formats: Sequence[str] = (), draws: int | None = None
) -> dict[str, Callable[[Path], None]]:
    """A writer for waveforms.hdf5, and for the files of each further format."""
    files: dict[str, Callable[[Path], None]] = {
        "waveforms.hdf5": partial(write_waveforms, measurement=measurement, draws=draws)
    }
    strains = {name: detector.strain for name, detector in measurement.detectors.items()}
    waves = {}
    if found := measurement.polarizations:
        start, rate = _sampling(measurement)
        waves = {
            "PLUS": Strain("plus", start, rate, found.plus.estimate),
            "CROSS": Strain("cross", start, rate, found.cross.estimate),
        }
    if "gwf" in formats:
        for index, frame in enumerate(_frames(strains | waves)):
            suffix = f"-{next(iter(frame.values())).detector}" if index else ""
            files[f"waveforms{suffix}.gwf"] = partial(write_strain, strains=frame, format="gwf")
    if "txt" in formats:
        # Detectors may differ in their sample times, so each has a file of its own.
        groups = {name: {name: strain} for name, strain in strains.items()}
        for name, group in (groups | ({"polarizations": waves} if waves else {})).items():
            files[f"waveforms-{name}.txt"] = partial(write_strain, strains=group, format="txt")
    return files


def write_waveforms(path: Path, measurement: Measurement, draws: int | None = None) -> None:
    """Every series, as gwpy's `TimeSeries.read(file, path=...)` opens it.

    Unless a number of `draws` is given, fewer are written of a long series, to bound the file.
    """
    with new_hdf5(path) as file:
        start, rate = _sampling(measurement)
        add = partial(add_time_series, file, start=start, rate=rate)
        for name, detector in measurement.detectors.items():
            _add_detector(file, add, name, detector)
            _add_draws(file, name, detector, draws)
        if measurement.polarizations:
            _add_polarizations(file, add, measurement.polarizations)


def _frames(series: dict[str, Strain]) -> list[dict[str, Strain]]:
    """The series of one frame must share their span, so they are padded to whole seconds.

    Those whose samples fall between the others' go in a frame of their own.
    """
    start = math.floor(min(one.start for one in series.values()))
    seconds = math.ceil(max(one.end for one in series.values())) + 1 - start
    frames: dict[tuple[float, float], dict[str, Strain]] = {}
    for name, one in series.items():
        before = math.floor((one.start - start) * one.rate + 1e-2)
        after = math.ceil(seconds * one.rate) - before - len(one.values)
        values = np.pad(one.values, (before, max(after, 0)))
        padded = replace(one, start=one.start - before / one.rate, values=values)
        frames.setdefault((padded.start, padded.end), {})[name] = padded
    return list(frames.values())


def _sampling(measurement: Measurement) -> tuple[float, float]:
    return measurement.time + measurement.times[0], measurement.segment.grid.rate


def _add_detector(file: h5py.File, add: AddSeries, name: str, found: DetectorMeasurement) -> None:
    strain = found.strain
    add_time_series(file, f"{name}/strain", strain.values, strain.start, strain.rate)
    _add_band(add, f"{name}/whitened", found.whitened)
    add(f"{name}/whitened_data", found.data)
    add(f"{name}/whitened_residual", found.residual)
    low, step = found.frequencies[0], found.frequencies[1] - found.frequencies[0]
    psd = file.create_dataset(f"{name}/psd", data=found.psd)
    psd.attrs.update(x0=low, dx=step, xunit="Hz", unit="1 / Hz", name=f"{name}/psd")


def _add_draws(file: h5py.File, name: str, found: DetectorMeasurement, count: int | None) -> None:
    """In double precision, since the square of a strain underflows in single, but rounded."""
    draws = found.draws(count or max(FEWEST_DRAWS, DRAWN_VALUES // len(found.strain.values)))
    quietest = math.sqrt(found.psd.min() * found.strain.rate / 2)
    step = 2.0 ** math.floor(math.log2(ROUNDING * quietest))
    rounded = np.rint(draws / step) * step + 0.0  # the sum turns -0 into 0, which packs better
    file.create_dataset(f"{name}/draws", data=rounded, shuffle=True, compression=1)


def _add_polarizations(file: h5py.File, add: AddSeries, found: MeasuredPolarizations) -> None:
    _add_band(add, "plus", found.plus)
    _add_band(add, "cross", found.cross)
    _add_band(add, "dominant", found.dominant.strain)
    _add_band(add, "weak", found.weak.strain)
    # gwpy passes every attribute of a series to its constructor, so these go on the file.
    file.attrs.update(asdict(found.direction), dominant_psi=found.dominant_psi)


def _add_band(add: AddSeries, name: str, band: Band) -> None:
    add(name, band.estimate)
    add(f"{name}_lower", band.lower)
    add(f"{name}_upper", band.upper)
