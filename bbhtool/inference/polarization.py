"""What a network measured of each polarization, and what it could not."""

from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import squared
from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Direction
from bbhtool.inference.bands import Band
from bbhtool.models.reconstruction import Waveforms
from bbhtool.models.response import Response
from bbhtool.series import Array

MEASURED_SNR = 4.0
SIGNIFICANCE = 3.0  # standard deviations of the noise's own power


@dataclass(frozen=True)
class MeasuredPolarization:
    """One polarization of the dominant frame, in which the network's responses are orthogonal."""

    strain: Band
    snr: float
    sensitivity: float  # the network's amplitude response, as a share of that to the dominant one
    measured: bool


@dataclass(frozen=True)
class MeasuredPolarizations:
    """Strain at the Earth's centre on `Measurement.times`, for an assumed direction."""

    direction: Direction
    plus: Band
    cross: Band
    dominant_psi: float  # the polarization angle at which `dominant` is h+ and `weak` is hx
    dominant: MeasuredPolarization
    weak: MeasuredPolarization


@dataclass(frozen=True)
class DominantFrame:
    """The polarization frame that makes the network's Θ (A21) diagonal over the signal's band."""

    psi: float
    rotation: Array  # takes (h+, hx) to (dominant, weak)
    sensitivities: Array  # amplitude responses, the first being 1
    snrs: Array
    measured: Array


def dominant_frame(
    segment: Segment, response: Response, waves: Waveforms, flat_prior: bool
) -> DominantFrame:
    """Each polarization's SNR there. Under a `flat_prior` the noise's share is taken out."""
    assert response.direction is not None
    patterns, power = response.patterns, segment.weight**2
    seen = np.sum(np.abs(patterns @ waves.estimate) ** 2 * power, axis=0)
    shares = np.divide(power, power.sum(axis=0), out=np.zeros_like(power), where=power > 0)
    theta = (patterns.T * (shares @ (seen if seen.any() else power.sum(axis=0)))) @ patterns
    angle = np.arctan2(2 * theta[0, 1], theta[0, 0] - theta[1, 1]) / 2
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    strengths = np.maximum(np.diag(rotation @ theta @ rotation.T), 0)

    weight = np.sqrt(((rotation @ patterns.T) ** 2) @ power)

    signal = np.sum(np.abs(rotation @ waves.estimate * weight) ** 2, axis=-1)
    weight = np.sqrt(
        ((rotation @ patterns.T) ** 2) @ segment.weight_on(waves.grid or segment.grid) ** 2
    )
    offsets = np.ascontiguousarray(waves.deviations(segment.grid))
    offsets = rotation.astype(offsets.real.dtype) @ offsets.view(offsets.real.dtype)
    spread = (
        squared(offsets.view(waves.draws.dtype) * weight.astype(offsets.dtype))
        .sum(axis=-1)
        .mean(axis=0)
    )
    if flat_prior:
        signal = np.maximum(signal - spread, 0)
        clear = signal > SIGNIFICANCE * np.sqrt(2 * spread)
    else:
        clear = signal > spread
    return DominantFrame(
        float((response.direction.psi + angle / 2) % np.pi),
        rotation,
        np.sqrt(strengths / strengths[0]),
        np.sqrt(signal),
        clear & (signal > MEASURED_SNR**2),
    )
