"""From gwpy's series to what the analyses take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.names import detector_in
from bbhtool.series import Array, Strain


@dataclass(frozen=True, eq=False)
class NoiseSeries:
    """A PSD or ASD in memory."""

    frequencies: Array
    values: Array
    given_for: str | None  # the detector that it was keyed by
    named_for: str | None  # the one in its own channel or name


def as_noise(detector: str | None, series: Any) -> NoiseSeries:
    if isinstance(series, NoiseSeries):
        return series
    if not hasattr(series, "frequencies"):
        raise InputError(
            f"The psd or asd is a {type(series).__name__}. Give a gwpy FrequencySeries, a file "
            "or a curve's name."
        )
    frequencies, values = series.frequencies.to_value("Hz"), np.asarray(series.value, float)
    return NoiseSeries(frequencies, values, detector, _own_detector(series))


def as_strain(detector: str | None, series: Any) -> Strain:
    if isinstance(series, Strain):
        return series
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


def _own_detector(series: Any) -> str | None:
    return detector_in(str(series.channel or "")) or detector_in(str(series.name or ""))
