"""The spectra in a file, as they are stored: text, HDF5 or LIGO_LW XML."""

import re
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import container, damaged
from bbhtool.io.isolation import isolated
from bbhtool.io.names import as_detector, detector_in
from bbhtool.io.table import parse_table
from bbhtool.io.text import read_text
from bbhtool.series import Array

_FREQUENCY_ARRAYS = ("frequency_array", "frequencies", "frequency", "freqs", "freq", "f")
# PyCBC's pipelines scale strain by this, so that its square survives in single precision.
_PYCBC_RANGE = 2.0**69
_HERTZ = {"Hz": 1.0, "1 / s": 1.0, "kHz": 1e3, "KHz": 1e3, "khz": 1e3, "mHz": 1e-3}


@dataclass(frozen=True)
class Spectrum:
    """One column, dataset or series: a PSD or an ASD, not yet checked."""

    label: str  # what `FILE#label` picks it by
    detector: str | None
    frequencies: Array  # Hz
    values: Array


@np.errstate(all="ignore")  # damaged numbers overflow, and are refused later
def read_spectra(path: str) -> tuple[str, list[Spectrum]]:
    """The file's format in words, and its spectra if it has any."""
    kind = container(path)
    if kind == "hdf5":
        format, spectra = "HDF5", isolated(lambda: _from_hdf5(path), path, "HDF5")
    elif kind == "gwf":
        format, spectra = "GWF", []
    elif (text := read_text(path)).lstrip().startswith("<"):
        format, spectra = "LIGO_LW XML", _from_xml(text, path)
    else:
        format, spectra = "text", _from_text(text, path)
    return format, spectra


def _from_text(text: str, path: str) -> list[Spectrum]:
    table = parse_table(text, path)
    names = table.names or [str(n + 1) for n in range(table.values.shape[1])]
    axis = next((n for n, name in enumerate(names) if re.match(r"(?i)freq|f\b", name)), 0)
    if re.match(r"(?i)time|gps|t\b", names[axis]):
        return []
    unit = re.search(r"(?<![A-Za-z])([kKm]Hz|khz)\b", names[axis])
    frequencies = table.values[:, axis] * (_HERTZ[unit[1]] if unit else 1)
    return [
        Spectrum(name, detector_in(name), frequencies, table.values[:, column])
        for column, name in enumerate(names)
        if column != axis
    ]


def _from_hdf5(path: str) -> list[Spectrum]:
    from bbhtool.io.hdf5 import as_number, as_text, datasets, open_hdf5, read_array

    spectra = []
    with open_hdf5(path) as file:
        found = datasets(file)
        for name, dataset in found.items():
            if dataset.dtype.kind != "f" or not dataset.size or dataset.ndim not in (1, 2):
                continue
            attributes, (group, slash, leaf) = dataset.attrs, name.rpartition("/")
            hertz = _HERTZ.get(as_text(attributes.get("xunit", "")))
            step = as_number(attributes.get("dx" if hertz else "delta_f"))
            beside = [found.get(group + slash + key) for key in _FREQUENCY_ARRAYS]
            axis = next((each for each in beside if each and each.shape == dataset.shape), None)
            if dataset.ndim == 2:
                if dataset.shape[1] != 2 or not re.search("(?i)psd|asd", name):
                    continue
                frequencies, values = read_array(dataset).T
            elif hertz and np.shape(attributes.get("xindex")) == dataset.shape:
                values, frequencies = read_array(dataset), attributes["xindex"]
            elif step:
                values = read_array(dataset)
                frequencies = (as_number(attributes.get("x0")) or 0) + step * np.arange(len(values))
            elif axis and axis.dtype.kind in "fiu" and leaf not in _FREQUENCY_ARRAYS:
                values, frequencies = read_array(dataset), read_array(axis)
            else:
                continue
            detector = detector_in(f"{name} {as_text(attributes.get('channel', ''))}")
            frequencies = frequencies.astype(float) * (hertz or 1)
            values = values.astype(float)
            if "delta_f" in attributes and "psds" in name and np.median(values) > 1e-14:
                values /= _PYCBC_RANGE**2
            spectra.append(Spectrum(name, detector, frequencies, values))
    return spectra


def _from_xml(text: str, path: str) -> list[Spectrum]:
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which are not read. Write it without them.")
    try:
        return [
            _xml_series(element)
            for element in ElementTree.fromstring(text.lstrip()).iter("LIGO_LW")
            if element.get("Name") in ("REAL8FrequencySeries", "REAL4FrequencySeries")
        ]
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise damaged(path, "XML", error) from None


def _xml_series(element: ElementTree.Element) -> Spectrum:
    parameters = {
        each.get("Name", "").removesuffix(":param"): (each.text or "").strip()
        for each in element.findall("Param")
    }
    axis, stream = element.findall("Array/Dim")[0], element.findall("Array/Stream")[0]
    cells = (stream.text or "").replace(stream.get("Delimiter", ","), " ").split()
    values = np.array(cells, float).reshape(int(axis.text or ""), 2)[:, 1]
    first = float(parameters.get("f0") or axis.get("Start", 0))
    frequencies = first + float(axis.attrib["Scale"]) * np.arange(len(values))
    label = parameters.get("instrument", "")
    return Spectrum(label, as_detector(label), frequencies, values)
