"""waveforms.hdf5, and the same strain as GWF and text."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from bbhtool.inference.assess import DetectorMeasurement, Measurement
from bbhtool.inference.bands import Band
from bbhtool.io.new_hdf5 import new_hdf5
from bbhtool.io.strain import write_strain
from bbhtool.series import Array, Strain

DRAWN_VALUES = 2**21  # for each detector
FEWEST_DRAWS = 50
PACKING = {"shuffle": True, "compression": "gzip", "compression_opts": 1}
CHUNK = 2**15  # values
BAND_BITS = 20  # kept of a band's limits, below their largest value
ROUNDING = 1e-2  # of the noise at its quietest frequency


class NamedSeries(NamedTuple):
    """One dataset of waveforms.hdf5."""

    path: str
    values: Array
    axis: dict[str, Any]  # gwpy's attributes; none for draws

    @classmethod
    def of(cls, path: str, values: Array, start: float, rate: float) -> "NamedSeries":
        return cls(
            path,
            values,
            {"x0": float(start), "dx": 1 / rate, "xunit": "s", "unit": "", "name": path},
        )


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
    """Every series, as gwpy's `TimeSeries.read(file, path=...)` opens it."""
    with new_hdf5(path) as file:
        for name, values, axis in waveform_series(measurement, draws):
            if axis:
                file.create_dataset(
                    name, data=values, chunks=(min(len(values), CHUNK),), fletcher32=True, **PACKING
                ).attrs.update(axis)
            else:
                _write_draws(file, name, values)
        if found := measurement.polarizations:
            # gwpy passes every attribute of a series to its constructor, so these go on the file.
            file.attrs.update(asdict(found.direction), dominant_psi=found.dominant_psi)


def _write_draws(file: h5py.File, name: str, draws: Array) -> None:
    """Chunks that are never written read as zeros, and cost neither time nor room."""
    chunks = len(draws), min(max(CHUNK // len(draws), 16), draws.shape[1])
    dataset = file.create_dataset(name, draws.shape, float, chunks=chunks, **PACKING)
    if len(filled := np.flatnonzero(draws.any(axis=0))):
        dataset[:, filled[0] : filled[-1] + 1] = draws[:, filled[0] : filled[-1] + 1]


def waveform_series(measurement: Measurement, draws: int | None = None) -> Iterator[NamedSeries]:
    """Unless a number of `draws` is given, a long series has fewer, to bound the file."""
    bands: dict[str, Band] = {}
    sampling = _sampling(measurement)
    for name, found in measurement.detectors.items():
        strain, (low, second) = found.strain, found.frequencies[:2]
        yield NamedSeries.of(f"{name}/strain", strain.values, strain.start, strain.rate)
        if glitch := found.glitch:
            yield NamedSeries.of(f"{name}/glitch", glitch.values, glitch.start, glitch.rate)
        yield NamedSeries.of(f"{name}/whitened_data", found.data, *sampling)
        yield NamedSeries.of(f"{name}/whitened_residual", found.residual, *sampling)
        axis = {"x0": low, "dx": second - low, "xunit": "Hz", "unit": "1 / Hz"}
        yield NamedSeries(f"{name}/psd", found.psd, axis | {"name": f"{name}/psd"})
        yield NamedSeries(f"{name}/draws", _rounded_draws(found, draws), {})
        bands[f"{name}/whitened"] = found.whitened
    if waves := measurement.polarizations:
        bands |= {"plus": waves.plus, "cross": waves.cross}
        bands |= {"dominant": waves.dominant.strain, "weak": waves.weak.strain}
    for name, band in bands.items():
        yield NamedSeries.of(name, band.estimate, *sampling)
        yield NamedSeries.of(f"{name}_lower", _rounded(band.lower.copy()), *sampling)
        yield NamedSeries.of(f"{name}_upper", _rounded(band.upper.copy()), *sampling)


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


def _rounded_draws(found: DetectorMeasurement, count: int | None) -> Array:
    """In double precision, since the square of a strain underflows in single, but rounded."""
    draws = found.draws(count or max(FEWEST_DRAWS, DRAWN_VALUES // len(found.strain.values)))
    quietest = math.sqrt(found.psd.min() * found.strain.rate / 2)
    return _rounded(draws, ROUNDING * quietest)


def _rounded(values: Array, step: float | None = None) -> Array:
    """In place, to a power of two under `step`, which leaves zeros in the lower bytes."""
    step = step or np.abs(values).max() / 2**BAND_BITS or 1.0
    step = 2.0 ** math.floor(math.log2(step))
    values /= step
    np.rint(values, out=values)
    values *= step
    values += 0.0  # turns -0 into 0, which packs better
    return values
