"""Strain in HDF5, as GWOSC, gwpy, PyCBC and bilby's users lay it out."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import h5py
import numpy as np
from gwpy.timeseries import TimeSeries

from bbhtool.errors import InputError
from bbhtool.io.hdf5 import as_number, as_text, datasets, read_array
from bbhtool.io.names import as_detector, detector_in, split_prefix
from bbhtool.io.strain.sampling import checked_rate, rate_of_step, runs_of_times
from bbhtool.io.strain.source import LONGEST_WHOLE, Channel, Run, named_like_strain, role_of
from bbhtool.series import Array, Interval

_STARTS = ("Xstart", "x0", "start_time", "t0", "gps_start", "GPSstart", "epoch")
_STEPS = ("Xspacing", "dx", "delta_t", "dt")
_RATES = ("sampling_frequency", "sample_rate", "sampling_rate", "fs")
_TIMES = ("time_array", "times", "time", "t", "gps")
_DETECTORS = ("Detector", "detector", "ifo", "instrument")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}
_BIT_NAMES = {"quality": "DQShortnames", "injections": "InjShortnames"}


class Hdf5Source:
    """Every one-dimensional dataset that has a step, a rate or an array of times beside it."""

    def __init__(self, file: h5py.File, path: str) -> None:
        self.path = path
        self._parts: dict[str, list[h5py.Dataset]] = {}
        for name, dataset in datasets(file).items():
            if _is_time_series(name, dataset):
                # PyCBC keeps each stretch of a detector's data as H1/<GPS start>.
                self._parts.setdefault(re.sub(r"/\d{9,}$", "", name), []).append(dataset)
        self.channels = [_channel(name, parts[0]) for name, parts in self._parts.items()]
        attributes = {key for parts in self._parts.values() for key in parts[0].attrs}
        writers = {"Xspacing": "GWOSC HDF5", "dx": "gwpy HDF5", "delta_t": "PyCBC HDF5"}
        self.format = next((name for key, name in writers.items() if key in attributes), "HDF5")

    def runs(self, channel: Channel, span: Interval | None) -> list[Run]:
        return [run for part in self._parts[channel.name] for run in self._runs(channel, part)]

    def _runs(self, channel: Channel, dataset: h5py.Dataset) -> list[Run]:
        def read(first: int, stop: int) -> Array:
            if channel.role != "signal":
                return dataset[first:stop]
            return _series(dataset, first, stop).value

        where = f"{self.path} ({channel.name})"
        seconds = _SECONDS[_time_unit(dataset)]
        start, step, rate = (as_number(_find(dataset, keys)) for keys in (_STARTS, _STEPS, _RATES))
        times = _times_beside(dataset)
        if times is not None and (start is None or (step is None and rate is None)):
            return runs_of_times(read_array(times).astype(float) * seconds, read, where)
        warning = None
        if step is not None:
            rate, warning = rate_of_step(step * seconds, where)
        elif rate is None:
            raise InputError(f"{where}: its time step is not a number. Write the file again.")
        if start is not None:
            start *= seconds
        bits = _bit_names(channel, dataset)
        return [Run(start, checked_rate(rate, where), len(dataset), read, bits, warning)]


def _series(dataset: h5py.Dataset, first: int, stop: int) -> TimeSeries:
    """Samples by gwpy's own readers where they serve, and otherwise sliced into its series.

    Those readers load a whole dataset before they crop it, and unpickle a `channel` in bytes.
    """
    attributes = dataset.attrs
    format = "hdf5.gwosc" if "Xspacing" in attributes else "hdf5" if "dx" in attributes else None
    if format and len(dataset) <= LONGEST_WHOLE and isinstance(attributes.get("channel", ""), str):
        with suppress(Exception):  # they fail in many ways on attributes that they do not expect
            return TimeSeries.read(dataset.file, path=dataset.name, format=format)[first:stop]
    return TimeSeries(dataset[first:stop], copy=False)


def _is_time_series(name: str, dataset: h5py.Dataset) -> bool:
    if dataset.ndim != 1 or dataset.dtype.kind not in "fiub" or len(dataset) == 0:
        return False
    leaf = name.rpartition("/")[2]
    if leaf in _TIMES or re.search("frequency|psd|asd|spectral", leaf, re.IGNORECASE):
        return False
    if _time_unit(dataset) not in _SECONDS or "delta_f" in dataset.attrs:
        return False
    if any(key in dataset.attrs for key in _STEPS + _RATES):
        return True
    return len(dataset) > 1 and (
        _find(dataset, _STEPS + _RATES) is not None or _times_beside(dataset) is not None
    )


def _time_unit(dataset: h5py.Dataset) -> str:
    return as_text(dataset.attrs.get("xunit", dataset.attrs.get("Xunits", ""))).lower()


def _channel(name: str, dataset: h5py.Dataset) -> Channel:
    labels = [as_text(dataset.attrs[key]) for key in ("channel", "name") if key in dataset.attrs]
    if (label := _find(dataset, ["StrainChannel"])) is not None and named_like_strain(name):
        labels.append(as_text(label))
    leaf = name.rpartition("/")[2]
    stated = _find(dataset, _DETECTORS)
    detectors = [
        None if stated is None else as_detector(as_text(stated)),
        *(split_prefix(label)[0] for label in [*labels, leaf]),
        *(detector_in(label) for label in [name, *labels]),
    ]
    role = role_of(name, dataset.dtype.kind == "f")
    return Channel(name, next(filter(None, detectors), None), role, (leaf, f"/{name}", *labels))


def _find(dataset: h5py.Dataset, keys: Iterable[str]) -> Any:
    """The nearest value under one of `keys`: on the dataset, in a group above it, or in `meta`."""
    places = [dataset]
    while places[-1].name != "/":
        places.append(places[-1].parent)
    if isinstance(meta := dataset.file.get("meta"), h5py.Group):
        places.append(meta)
    for place in places:
        for key in keys:
            if key in place.attrs:
                return place.attrs[key]
            item = place.get(key) if isinstance(place, h5py.Group) else None
            if isinstance(item, h5py.Dataset) and item.size == 1:
                return item[()]
    return None


def _times_beside(dataset: h5py.Dataset) -> h5py.Dataset | None:
    for group in (dataset.parent, dataset.file):
        for key in _TIMES:
            item = group.get(key)
            if isinstance(item, h5py.Dataset) and item.shape == dataset.shape:
                return item if item.dtype.kind in "fiu" else None
    return None


def _bit_names(channel: Channel, dataset: h5py.Dataset) -> tuple[str, ...]:
    if channel.role not in _BIT_NAMES:
        return ()
    item = dataset.parent.get(_BIT_NAMES[channel.role])
    names = read_array(item) if isinstance(item, h5py.Dataset) else dataset.attrs.get("bits")
    if not isinstance(names, np.ndarray) or names.dtype.kind not in "OSU":
        return ()
    return tuple(as_text(name) for name in names.ravel())
