"""Where the signal peaks, and what the ringdown after that says of the final black hole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from bbhtool.data.segment import Grid, Segment
from bbhtool.errors import InputError
from bbhtool.models.reconstruction import Reconstruction
from bbhtool.series import Array
from bbhtool.simulations.matching import Filter, Fit
from bbhtool.simulations.ringdown import RingdownFit, fit_ringdown
from bbhtool.simulations.waveform import TYPICAL_PEAK_FREQUENCY, Waveform
from bbhtool.units import SOLAR_MASS

DEFAULT_DELAY = 10.0
"""In units of the total mass: by then the slowest mode carries most of the wave."""

_MASS_REACH = 2.5
_LATEST = 300.0  # M
# Damping rates in 1/M for a usual remnant.
_FUNDAMENTAL_DECAY, _OVERTONE_DECAY = 0.085, 0.26
_TOLERATED_BIAS = 1.5


@dataclass(frozen=True)
class MergerPeak:
    """The peak of the strain's envelope in each detector."""

    times: list[float]  # seconds from the grid's reference
    amplitudes: list[float]
    mass: float  # a rough total, in solar masses
    source: str

    @classmethod
    def of_template(cls, placed: Filter, fit: Fit) -> "MergerPeak":
        weight = placed.segment.weight
        strain = np.divide(placed.signal(fit), np.where(weight > 0, weight, np.inf))
        heights = [_envelope(placed.segment.grid, row).amplitude.max() for row in strain]
        return cls(list(fit.times), heights, fit.mass, "template")

    @classmethod
    def of_reconstruction(cls, segment: Segment, free: Reconstruction) -> "MergerPeak":
        """The loudest detector times the peak, and the arrival delays carry it to the others."""
        envelopes = [_envelope(segment.grid, row) for row in free.signal.estimate]
        loudest = int(np.argmax(free.detector_snrs))
        wave = envelopes[loudest].between(*free.span)
        delays = np.array(free.arrival_delays or [0.0])
        frequency = max(wave.peak_frequency, segment.band[0])
        return cls(
            (wave.peak_time + delays - delays[loudest]).tolist(),
            [envelope.amplitude.max() for envelope in envelopes],
            TYPICAL_PEAK_FREQUENCY / (frequency * SOLAR_MASS),
            "reconstruction",
        )


def measure_ringdown(
    segment: Segment, peak: MergerPeak, after: float | None, warnings: list[str]
) -> tuple[RingdownFit, dict[str, Any]]:
    """The posterior from `after` seconds past the peak, and its part of the report."""
    seconds = peak.mass * SOLAR_MASS
    if after is not None and not 0 <= after <= _LATEST * seconds:
        raise InputError(
            f"--after {after:g} is not within the ringdown, which is over "
            f"{_LATEST * seconds:.2g} s after the peak. It is in seconds: 3 ms is 0.003."
        )
    masses = peak.mass / _MASS_REACH, peak.mass * _MASS_REACH

    def fit_from(delay: float) -> RingdownFit:
        starts = [time + delay for time in peak.times]
        return fit_ringdown(segment, starts, peak.amplitudes, masses)

    delay = DEFAULT_DELAY * seconds if after is None else after
    found = fit_from(delay)
    bias = _overtone_bias(float(np.linalg.norm(found.snrs)), delay / seconds)
    safe = delay + seconds * np.log(max(bias, 1)) / _OVERTONE_DECAY
    if after is None and bias > _TOLERATED_BIAS:
        delay, found = safe, fit_from(safe)
    elif bias > _TOLERATED_BIAS:
        warnings.append(
            f"The ringdown is so loud at --after {delay:g} that overtones, which are not fitted, "
            f"may move the mass and spin by {bias:.0f} standard deviations. Try --after {safe:.2g}."
        )
    frequency = found.quantiles(found.angular.real / (2 * np.pi))
    if not found.bounded:
        warnings.append(
            f"The ringdown's 90% region reaches the edge of the masses tried, {masses[0]:.3g} to "
            f"{masses[1]:.3g} M☉: it is too weak to bound the mass. An earlier --after is louder."
        )
    if frequency["median"] > segment.band[1] / 2:
        warnings.append(
            f"The ringdown, near {frequency['median']:.0f} Hz, is close to the top of the band. "
            "Cutting it off blurs the merger into the fit: raise --band."
        )
    reference = segment.grid.reference
    return found, {
        "after": delay,
        "peak_from": peak.source,
        "snr": float(np.linalg.norm(found.snrs)),
        "ln_bayes": found.ln_bayes,
        "mass": found.quantiles(found.masses),
        "spin": found.quantiles(found.spins[:, None]),
        "frequency": frequency,
        "damping_time": found.quantiles(1 / found.angular.imag),
        "most_probable": dict(zip(("mass", "spin"), found.peak, strict=True)),
        "region_90": found.region(),
        "bounded": found.bounded,
        "masses_tried": masses,
        "detectors": {
            name: {"peak_time": reference + time, "snr": snr}
            for name, time, snr in zip(segment.detectors, peak.times, found.snrs, strict=True)
        },
    }


def _overtone_bias(snr: float, delay: float) -> float:
    """The bias in standard deviations of a fit from `delay` M past the peak.

    On simulations it is a tenth of the SNR at the default delay.
    """
    return (
        snr / 10 * float(np.exp((_FUNDAMENTAL_DECAY - _OVERTONE_DECAY) * (delay - DEFAULT_DELAY)))
    )


def _envelope(grid: Grid, spectrum: Array) -> Waveform:
    """The strain with its quadrature, timed in seconds."""
    values = 2 * grid.rate * fft.ifft(spectrum * grid.delay(-grid.start), grid.size)
    return Waveform(grid.times, values)
