"""Put a source into detectors' data, at a chosen direction and strength."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bbhtool.arrays import smooth_step
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.errors import InputError
from bbhtool.gaussian import noise_weight, norm
from bbhtool.injection.sources import Polarizations, WaveSource
from bbhtool.series import Array, Interval, NoiseCurve, Strain

LOUDEST = 1e9
_LEAKAGE = 1e-4  # of the amplitude: a signal's tapers and faint tails spread that much
_PADDING = 256  # samples on each side, which hold the ringing of a shift by part of a sample


@dataclass(frozen=True)
class Injection:
    """Data with a signal in it, and the signal alone on the same samples."""

    data: dict[str, Strain]
    signal: dict[str, Strain]
    snrs: dict[str, float]  # optimal matched-filter SNR in each detector
    scale: float  # the factor applied to the source to reach the SNR asked for

    @property
    def snr(self) -> float:
        """The network SNR, for independent noise."""
        return float(np.linalg.norm(list(self.snrs.values())))


def inject(
    data: Mapping[str, Strain],
    source: WaveSource,
    time: float,
    curves: Mapping[str, NoiseCurve],
    *,
    direction: Direction | None = None,
    network: Network | None = None,
    snr: float | None = None,
    band: Interval | None = None,
) -> Injection:
    """Add `source` to `data`, with its peak at the Earth's centre at GPS `time`.

    Each detector sees F+ h+ + Fx hx after its delay (A8-A10). With no `direction` every stream
    gets h+ as it is, which serves for LISA and for glitches. `network` follows the order of
    `data`, and defaults to LAL's detectors. `snr` rescales the source to that network SNR in
    `curves`, counted over `band`.
    """
    patterns, delays = np.tile([1.0, 0.0], (len(data), 1)), np.zeros(len(data))
    if direction is not None:
        network = network or Network.at(list(data), time)
        patterns = network.patterns(direction.ra, direction.dec, direction.psi)
        delays = network.delays(direction.ra, direction.dec)
    peaks = {
        name: time - strain.start + delay
        for (name, strain), delay in zip(data.items(), delays, strict=True)
    }
    for name, strain in data.items():
        if not 0 < peaks[name] < strain.duration:
            raise _outside(strain, time)

    lead = min(peaks.values())
    waves = {rate: source.polarizations(rate, lead) for rate in {s.rate for s in data.values()}}
    signal = {
        name: _received(waves[strain.rate], pattern, peaks[name], strain)
        for (name, strain), pattern in zip(data.items(), patterns, strict=True)
    }
    snrs = {name: optimal_snr(signal[name], curves[name], band) for name in data}
    scale = 1.0
    if snr is not None:
        _check_scaling(snr, max(_share_in_band(signal[name], curves[name], band) for name in data))
        scale = snr / float(np.linalg.norm(list(snrs.values())))
    signal = {name: replace(one, values=one.values * scale) for name, one in signal.items()}
    return Injection(
        {name: replace(one, values=one.values + signal[name].values) for name, one in data.items()},
        signal,
        {name: value * scale for name, value in snrs.items()},
        scale,
    )


def optimal_snr(signal: Strain, curve: NoiseCurve, band: Interval | None = None) -> float:
    """The matched-filter SNR (2.5) of a noise-free signal that vanishes at both ends."""
    size = fft.next_fast_len(len(signal.values), real=True)
    frequencies = fft.rfftfreq(size, 1 / signal.rate)
    weight = noise_weight(curve.at(frequencies), signal.rate / size)
    if band is not None:
        weight *= (frequencies >= band[0]) & (frequencies <= band[1])
    return norm(fft.rfft(signal.values, size) / signal.rate * weight)


def overhead(network: Network) -> Direction:
    """The zenith of the first detector, where it is most sensitive."""
    x, y, z = network.locations[0]
    ra = (np.arctan2(y, x) + network.sidereal_time) % (2 * np.pi)
    return Direction(float(ra), float(np.arctan2(z, np.hypot(x, y))))


def _received(wave: Polarizations, pattern: Array, peak: float, data: Strain) -> Strain:
    """One detector's signal on the samples of `data`, peaking `peak` seconds into it."""
    factor = round(wave.rate / data.rate)
    size = fft.next_fast_len(wave.values.shape[1] // factor + 2 * _PADDING, real=True)
    position = (peak + wave.start) * data.rate
    first = int(position) - _PADDING
    cycles = fft.rfftfreq(size)  # per sample
    spectrum = fft.rfft(pattern @ wave.values, size * factor)[: len(cycles)] / factor
    anti_alias = smooth_step((0.5 - cycles) / 0.025)
    values = fft.irfft(
        spectrum * anti_alias * np.exp(-2j * np.pi * cycles * (position - first)), size
    )

    indices = first + np.arange(size)
    inside = (indices >= 0) & (indices < len(data.values))
    power = values**2
    # Data may begin or end in a signal's faint tail, and have gaps in its early inspiral.
    if abs(values[~inside]).max(initial=0) > 0.01 * abs(values).max():
        raise _outside(data, data.start + peak)
    loudest = indices[inside & (power >= 0.5 * power.max())]
    if np.isnan(data.values[loudest]).any():
        raise InputError(
            f"The signal at GPS {data.start + peak:.3f} falls in a gap of the {data.detector} "
            "data. Choose another --time."
        )
    signal = np.zeros(len(data.values))
    signal[indices[inside]] = values[inside]
    return replace(data, values=signal)


def _share_in_band(signal: Strain, curve: NoiseCurve, band: Interval | None) -> float:
    """The share of the signal's amplitude at frequencies that count towards its SNR."""
    everywhere = np.array([1e-30, 1e30])
    whole = optimal_snr(signal, NoiseCurve("flat", everywhere, np.ones(2)))
    counted = optimal_snr(signal, NoiseCurve("flat", np.array(curve.band), np.ones(2)), band)
    return counted / whole if whole else 0.0


def _check_scaling(snr: float, share_in_band: float) -> None:
    if not 0 < snr <= LOUDEST:
        raise InputError(
            f"An SNR of {snr:g} cannot be injected. Give more than 0, up to {LOUDEST:g}."
        )
    if share_in_band < _LEAKAGE:
        raise InputError(
            "The signal has next to no power in the detectors' band, so it cannot be scaled to an "
            "SNR. Change its mass or frequency, or the noise curve."
        )


def _outside(data: Strain, time: float) -> InputError:
    return InputError(
        f"The injection at GPS {time:.3f} falls wholly or partly outside the {data.detector} data, "
        f"which runs from {data.start:.3f} to {data.end:.3f}. Move it, or use longer data."
    )
