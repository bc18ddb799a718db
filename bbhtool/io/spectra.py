"""The spectra in a file, as they are stored: text, NumPy, HDF5 or LIGO_LW XML."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, container, damaged
from bbhtool.io.isolation import isolated
from bbhtool.io.names import as_detector, detector_in
from bbhtool.io.table import TextTable, parse_table
from bbhtool.io.text import read_table, read_text
from bbhtool.series import Array

_FREQUENCY_ARRAYS = ("frequency_array", "frequencies", "frequency", "freqs", "freq", "f")
_XML_SERIES = ("REAL8FrequencySeries", "REAL4FrequencySeries")
_HERTZ = {"Hz": 1.0, "1 / s": 1.0, "kHz": 1e3, "KHz": 1e3, "khz": 1e3, "mHz": 1e-3}


@dataclass(frozen=True, eq=False)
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
    elif kind == "numpy":
        format, spectra = "NumPy", _from_table(read_table(path), path)
    elif (text := read_text(path)).lstrip().startswith("<"):
        format, spectra = "LIGO_LW XML", _from_xml(text, path)
    else:
        format, spectra = "text", _from_table(parse_table(text, path), path)
    return format, spectra


def is_frequency(heading: str) -> bool:
    return bool(re.match(r"(?i)freq|f\b", heading))


def refuse_fourier_transform(values: Array, path: AnyPath) -> None:
    """Raise if the columns beside the frequencies take both signs, as no PSD does."""
    filled = values[(values != 0).any(axis=1)]
    if values.shape[1] > 1 and len(filled) and np.all(abs(np.sign(filled).mean(axis=0)) < 0.5):
        raise _fourier_transform(path)


def _fourier_transform(path: AnyPath) -> InputError:
    return InputError(
        f"{path} holds frequency-domain data, as bilby saves it: real and imaginary parts, not a "
        "noise curve or a time series. Give the strain in the time domain, before any window."
    )


def _from_table(table: TextTable, path: str) -> list[Spectrum]:
    names = table.names or [str(n + 1) for n in range(table.values.shape[1])]
    axis = next((n for n, name in enumerate(names) if is_frequency(name)), 0)
    if re.match(r"(?i)time|gps|t\b", names[axis]):
        return []
    if is_frequency(names[axis]) or table.values[0, axis] == 0:
        refuse_fourier_transform(np.delete(table.values, axis, axis=1), path)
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
            detector = detector_in(leaf) or detector_in(
                f"{name} {as_text(attributes.get('channel', ''))}"
            )
            frequencies = frequencies.astype(float) * (hertz or 1)
            spectra.append(Spectrum(name, detector, frequencies, values.astype(float)))
        if not spectra and any(map(_is_fourier_transform, found.items())):
            raise _fourier_transform(path)
    return spectra


def _is_fourier_transform(item: tuple[str, Any]) -> bool:
    name, dataset = item
    spectral = "frequency" in name or "delta_f" in dataset.attrs or "stilde" in name
    return dataset.dtype.kind == "c" and (spectral or dataset.attrs.get("xunit") == "Hz")


def _from_xml(text: str, path: str) -> list[Spectrum]:
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which are not read. Write it without them.")
    from igwn_ligolw import ligolw

    def is_series(tag: str, attributes: Any) -> bool:
        return tag == "LIGO_LW" and attributes.get("Name") in _XML_SERIES

    def parse() -> list[Spectrum]:
        # Only the series are parsed, since the library refuses the tables of older files.
        document = ligolw.Document()
        root = document.appendChild(ligolw.LIGO_LW())
        handler = ligolw.PartialLIGOLWContentHandler(document, is_series)
        handler.current = root
        decoded = re.sub(r"^\s*<\?xml[^>]*>", "", text)
        try:
            ligolw.make_parser(handler).parse(io.StringIO(decoded))
            return [one for series in root.childNodes if len((one := _xml_series(series)).values)]
        except Exception as error:  # the library passes on whatever its converters raise
            raise damaged(path, "XML", error) from None

    return isolated(parse, path, "XML")


def _xml_series(element: Any) -> Spectrum:
    parameters = {str(each.Name): each.pcdata for each in element.getElementsByTagName("Param")}
    (array,) = element.getElementsByTagName("Array")
    axis = array.getElementsByTagName("Dim")[0]
    values = np.array(array.array[1], float)
    first = float(parameters.get("f0") or (axis.Start if axis.hasAttribute("Start") else 0))
    label = str(parameters.get("instrument") or "").strip()
    frequencies = first + float(axis.Scale) * np.arange(len(values))
    return Spectrum(label, as_detector(label), frequencies, values)
