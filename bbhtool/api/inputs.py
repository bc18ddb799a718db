"""From gwpy's series and other objects of a notebook to what the analyses take."""

import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeAlias

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.curves import Kind, as_curve
from bbhtool.io.files import AnyPath
from bbhtool.io.names import as_detector, detector_in
from bbhtool.io.spectra import Spectrum
from bbhtool.series import NoiseCurve, Strain

if TYPE_CHECKING:
    from astropy.time import Time
    from gwpy.frequencyseries import FrequencySeries
    from gwpy.timeseries import TimeSeries

OneStrain: TypeAlias = "TimeSeries | AnyPath"
Strains: TypeAlias = "OneStrain | Sequence[OneStrain] | Mapping[str, OneStrain]"
OneCurve: TypeAlias = "FrequencySeries | AnyPath"
Curves: TypeAlias = "OneCurve | Sequence[OneCurve] | Mapping[str, OneCurve]"
Instant: TypeAlias = "SupportsFloat | str | datetime | Time"


def as_strains(given: Strains) -> list[str | Strain]:
    """Series become `Strain`, and paths become `[H1:]FILE`."""
    found = [
        _spec(detector, item) if _is_path(item) else _strain(detector, item)
        for detector, item in _entries(given)
    ]
    if not found:
        raise InputError("The collection of strain is empty. Give at least one series or file.")
    return found


def as_curves(options: dict[str, Any], detectors: Sequence[str]) -> dict[str, NoiseCurve]:
    """Take the series out of the options `psd` and `asd`, and leave the names and files.

    A lone series serves all of `detectors`.
    """
    curves: dict[str, NoiseCurve] = {}
    kinds: tuple[Kind, ...] = ("psd", "asd")
    for kind in kinds:
        entries = [] if options.get(kind) is None else list(_entries(options[kind]))
        options[kind] = [_spec(detector, item) for detector, item in entries if _is_path(item)]
        for detector, series in entries:
            if _is_path(series):
                continue
            if not hasattr(series, "frequencies"):
                raise InputError(
                    f"{kind} is a {type(series).__name__}. Give a gwpy FrequencySeries, a file "
                    "or a curve's name."
                )
            named = detector or _own_detector(series)
            lone = not detector and len(entries) == 1 and detectors
            if not (lone or named):
                raise InputError(f'Say whose noise this is, as in {kind}={{"H1": series}}.')
            values = np.asarray(series.value, float)
            spectrum = Spectrum(kind, named, series.frequencies.to_value("Hz"), values)
            curve = as_curve(spectrum, kind, f"the {kind.upper()} in memory")
            for name in detectors if lone else [str(named)]:
                if name in curves or (any(detectors) and name not in detectors):
                    raise InputError(
                        f"The {kind} of {name} is given twice, or {name} has no strain. "
                        "Give one curve for each detector."
                    )
                curves[name] = curve
    return curves


def as_time(time: Any) -> object:
    """GPS seconds, or a date for the command's own parser. A naive datetime is in UTC."""
    if hasattr(time, "gps"):  # astropy's Time
        return float(time.gps)
    if hasattr(time, "to_value"):  # a Quantity, such as a series' t0
        return float(time.to_value("s"))
    return time


def _entries(given: Any) -> Iterator[tuple[str | None, Any]]:
    if not isinstance(given, Mapping):
        yield from ((None, one) for one in (given if isinstance(given, list | tuple) else [given]))
        return
    for key, item in given.items():
        # A TimeSeriesDict's keys are often whole channel names.
        if not (detector := as_detector(str(key).split(":")[0])):
            raise InputError(f'The key {key!r} names no detector. Use keys such as "H1".')
        yield detector, item


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _spec(detector: str | None, path: AnyPath) -> str:
    return f"{detector}:{os.fspath(path)}" if detector else os.fspath(path)


def _own_detector(series: Any) -> str | None:
    return detector_in(str(series.channel or "")) or detector_in(str(series.name or ""))


def _strain(detector: str | None, series: Any) -> Strain:
    if not hasattr(series, "sample_rate"):
        raise InputError(
            f"The strain is a {type(series).__name__}, which has no times. Give a file, or "
            "gwpy's TimeSeries(values, t0=GPS, sample_rate=RATE)."
        )
    if not (detector := detector or _own_detector(series)):
        raise InputError('The series does not name its detector. Pass it as {"H1": series}.')
    if series.ndim != 1 or not len(series) or np.iscomplexobj(series.value):
        raise InputError(f"The series of {detector} is empty or complex. Give real strain.")
    try:
        rate = float(series.sample_rate.to_value("Hz"))
    except ValueError as error:
        raise InputError(f"The series of {detector} is unevenly sampled. Resample it.") from error
    if abs(rate - round(rate)) < 1e-9 * rate:  # the inverse of a rounded step
        rate = float(round(rate))
    return Strain(detector, float(series.t0.to_value("s")), rate, np.array(series.value, float))
