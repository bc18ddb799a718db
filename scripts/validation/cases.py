"""Random signals and glitches in simulated design noise, each fixed by its own seed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bbhtool.analyses.inject.settings import SignalOptions
from bbhtool.analyses.inject.source import describe
from bbhtool.data.named import named_curve
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.injection.sources import Blip, SineGaussian, Tabulated, WaveSource
from bbhtool.series import Array, Interval, NoiseCurve, Strain

CURVES = {"H1": "aligo", "L1": "aligo", "V1": "advirgo", "K1": "kagra", "I1": "aligo"}
PAIR, TRIPLE = ("H1", "L1"), ("H1", "L1", "V1")
START, DURATION, RATE, BAND = 1e9, 32.0, 2048.0, (20.0, 1024.0)
MERGER = START + 20


@dataclass(frozen=True)
class Case:
    data: list[Strain]
    time: float  # as a user would give it: up to 20 ms off
    truth: list[Strain] | None = None
    direction: Direction | None = None
    source: WaveSource | None = None


def binary(
    mass: float,
    rng: np.random.Generator,
    ratios: Interval = (0.4, 1),
    spin: float | Array = 0.35,
    approximant: str = "IMRPhenomXPHM",
) -> WaveSource:
    """Seen from within 72 degrees of its axis. `spin` bounds each component of the spins."""
    spins = rng.uniform(-1, 1, (2, 3)) * spin
    return Binary(
        mass,
        mass_ratio=rng.uniform(*ratios),
        spin1=tuple(spins[0]),
        spin2=tuple(spins[1]),
        inclination=np.arccos(rng.choice([-1, 1]) * rng.uniform(0.3, 1)),
        phase=rng.uniform(0, 2 * np.pi),
        approximant=approximant,
        low_frequency=min(14.0, 1200 / mass),
    )


def simulation(path: Path, mass: float, rng: np.random.Generator) -> WaveSource:
    inclination, phase = np.arccos(rng.uniform(0.3, 1)), rng.uniform(0, 2 * np.pi)
    options = SignalOptions(waveform=str(path), mass=mass, inclination=inclination, phase=phase)
    return describe(options, mass, BAND[0]).source


def sine_gaussian(rng: np.random.Generator) -> WaveSource:
    return SineGaussian(*rng.uniform([60, 3, 0, -1], [400, 30, 2 * np.pi, 1]))


def noise_burst(rng: np.random.Generator) -> WaveSource:
    """Two independent polarizations, 120 Hz wide and about 60 ms long."""
    times = np.arange(-1024, 1024) / RATE
    offsets = np.fft.rfftfreq(len(times), 1 / RATE) - rng.uniform(120, 210)
    spectra = np.fft.rfft(rng.standard_normal((2, len(times)))) * (np.abs(offsets) < 60)
    return Tabulated(times, *(1e-21 * np.fft.irfft(spectra) * np.exp(-((times / 0.03) ** 2))))


def quiet(detectors: tuple[str, ...], rng: np.random.Generator) -> Case:
    return Case(list(_noise(detectors, rng).values()), MERGER + rng.uniform(-0.02, 0.02))


def wave(
    source: WaveSource,
    snr: float,
    detectors: tuple[str, ...],
    rng: np.random.Generator,
    lopsided: bool = False,
) -> Case:
    """A source from a direction drawn by the volume that the network sees.

    With `lopsided`, only directions in which one of two detectors has about 4/11 of the other's
    response are kept.
    """
    network = Network.at(detectors, MERGER)
    noise, curves = _noise(detectors, rng), _curves(detectors)
    while True:
        ra, sine, psi = rng.uniform([0, -1, 0], [2 * np.pi, 1, np.pi])
        direction = Direction(ra, np.arcsin(sine), psi)
        reach = (network.patterns(ra, direction.dec) ** 2).sum(axis=-1)
        if rng.random() > reach.mean() ** 1.5 or (lopsided and reach.min() > 0.3 * reach.max()):
            continue
        made = inject(noise, source, MERGER, curves, direction=direction, snr=snr, band=BAND)
        if not lopsided or abs(min(made.snrs.values()) - 4) < 0.3:
            time = MERGER + rng.uniform(-0.02, 0.02)
            truth = list(made.signal.values())
            return Case(list(made.data.values()), time, truth, direction, source)


def glitch(detectors: tuple[str, ...], rng: np.random.Generator, everywhere: bool = False) -> Case:
    """A blip or a sine-Gaussian with an SNR from 8 to 100, in one detector or one in each."""
    noise = _noise(detectors, rng)
    for name in detectors if everywhere else [str(rng.choice(detectors))]:
        blip = Blip(rng.uniform(50, 250), rng.uniform(0, 2 * np.pi))
        source = blip if rng.random() < 0.5 else sine_gaussian(rng)
        snr = np.exp(rng.uniform(np.log(8), np.log(100)))
        own = {name: noise[name]}
        noise |= inject(own, source, MERGER, _curves(detectors), snr=snr, band=BAND).data
    return Case(list(noise.values()), MERGER + rng.uniform(-0.02, 0.02))


def _curves(detectors: tuple[str, ...]) -> dict[str, NoiseCurve]:
    return {name: named_curve(CURVES[name]) for name in detectors}


def _noise(detectors: tuple[str, ...], rng: np.random.Generator) -> dict[str, Strain]:
    return simulate_noise(_curves(detectors), START, DURATION, RATE, rng)
