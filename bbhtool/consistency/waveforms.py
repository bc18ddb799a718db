"""The waveform of a posterior sample, made as bilby and PyCBC make it in their likelihoods."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, cached_property

import lal
import lalsimulation
import numpy as np
from scipy.interpolate import CubicSpline

from bbhtool.consistency.samples import SPIN_VECTORS, PosteriorSamples, Sample
from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.series import Array
from bbhtool.units import SOLAR_MASS

NOMINAL_DISTANCE = 1000.0  # Mpc, for a sample that has none
HIGHEST = 0.3  # M f: above the ringdown of every harmonic that matters
ROUNDING = 1e-10  # a smaller spin is what is left of sin(π)
_ORBIT = ("phase", "long_asc_nodes", "eccentricity", "mean_per_ano")
_PN_ORDER = re.compile(r"(pseudoFour|threePointFive)PN$")  # LALInference appends it to names


@dataclass(frozen=True)
class WaveformModel:
    """The model of `samples`, as `detectors` see it on `grid` from `low_frequency` (Hz) up."""

    samples: PosteriorSamples
    grid: Grid
    detectors: Sequence[str]
    network: Network
    low_frequency: float

    def strain(self, sample: Sample, polarizations: Array | None = None) -> Array:
        """F+ h+ + Fx hx with its delay and calibration: strain spectra (detector, frequency)."""
        if polarizations is None:
            polarizations = self.polarizations(sample)
        ra, dec = sample["ra"], sample["dec"]
        arrivals = sample["geocent_time"] - self.grid.reference + self.network.delays(ra, dec)
        received = self.network.patterns(ra, dec, sample["psi"]) @ polarizations
        return received * self.grid.delay(arrivals) * self.calibration(sample)

    def polarizations(self, sample: Sample) -> Array:
        """Spectra of h+ and hx, with the model's time zero at the grid's reference."""
        number, frequencies = approximant_number(self._name), self.grid.frequencies
        reference, step = self.samples.reference_frequency or self.low_frequency, frequencies[1]
        start = min(self.low_frequency, reference, self.samples.start_frequency or np.inf)
        in_frequency = lalsimulation.SimInspiralImplementedFDApproximants(number)
        top = frequencies[-1]
        with _explained(self._name, sample):
            if in_frequency:
                generate = lalsimulation.SimInspiralChooseFDWaveform
                top = top if self.samples.end_frequency is None else self.samples.end_frequency
            else:
                generate = lalsimulation.SimInspiralFD
                # These models are sampled at twice `top`, and refuse to alias their ringdown.
                while top * (sample["mass_1"] + sample["mass_2"]) * SOLAR_MASS < HIGHEST:
                    top *= 2
                if spins_hold_at_start(self._name):
                    start = self.samples.start_frequency or reference
            inclination, *spins = _orientation(sample, reference)
            plus, cross = generate(
                *(sample["mass_1"] * lal.MSUN_SI, sample["mass_2"] * lal.MSUN_SI, *spins),
                sample.get("luminosity_distance", NOMINAL_DISTANCE) * 1e6 * lal.PC_SI,
                inclination,
                *(sample.get(name, 0.0) for name in _ORBIT),
                *(step, start, top, reference, self._options(sample), number),
            )
        spectra = np.zeros((2, len(frequencies)), complex)
        for row, series in zip(spectra, (plus, cross), strict=True):
            values = series.data.data[: len(row)]
            row[: len(values)] = values
        if not np.isfinite(spectra).all():
            raise InputError(f"{self._name} gives NaNs for {_describe(sample)}. Check the samples.")
        return spectra if in_frequency else spectra * self.grid.delay(float(plus.epoch))

    def calibration(self, sample: Sample) -> Array:
        """The sample's factors (detector, frequency) on the strain: bilby's splines in ln f."""
        factors = np.ones((len(self.detectors), len(self.grid.frequencies)), complex)
        for row, name in zip(factors, self.detectors, strict=True):
            count = sum(key.startswith(f"recalib_{name}_frequency_") for key in sample)
            if count > 1:
                nodes, *errors = (
                    [sample[f"recalib_{name}_{kind}_{node}"] for node in range(count)]
                    for kind in ("frequency", "amplitude", "phase")
                )
                inside = np.clip(self.grid.frequencies, nodes[0], nodes[-1])
                amplitude, phase = CubicSpline(np.log(nodes), errors, axis=1)(np.log(inside))
                row *= (1 + amplitude) * (2 + 1j * phase) / (2 - 1j * phase)
        return factors

    @cached_property
    def has_higher_harmonics(self) -> bool:
        """Whether the orbital phase does more than turn the whole wave by twice as much."""
        probe = self.samples[0]
        total = probe["mass_1"] + probe["mass_2"]
        probe = {"mass_1": 0.7 * total, "mass_2": 0.3 * total, "iota": 1.0}
        first, turned = (self.polarizations(probe | {"phase": phase}) for phase in (0, np.pi / 2))
        return bool(np.linalg.norm(first + turned) > 0.01 * np.linalg.norm(first))

    @property
    def _name(self) -> str:
        assert self.samples.approximant
        return self.samples.approximant

    def _options(self, sample: Sample) -> "lal.Dict":
        options = lal.CreateDict()
        tides = {f"TidalLambda{hole}": sample.get(f"lambda_{hole}", 0.0) for hole in "12"}
        for name, value in {**self.samples.flags, **sample, **tides}.items():
            if insert := getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{name}", None):
                insert(options, int(value) if value == int(value) else value)
        if self.samples.modes:
            modes = lalsimulation.SimInspiralCreateModeArray()
            for mode in self.samples.modes:
                lalsimulation.SimInspiralModeArrayActivateMode(modes, *mode)
            lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
        return options


@cache
def approximant_number(name: str) -> int:
    """LAL's number for a model. LAL's own look-up would settle for a part of the name."""
    known = {}
    with _captured_errors():
        for number in range(lalsimulation.NumApproximants):
            try:
                if lalsimulation.SimInspiralImplementedFDApproximants(
                    number
                ) or lalsimulation.SimInspiralImplementedTDApproximants(number):
                    known[lalsimulation.GetStringFromApproximant(number)] = number
            except RuntimeError:
                continue
    wanted = _PN_ORDER.sub("", name).lower()
    for each, number in known.items():
        if each.lower() == wanted:
            return number
    near = get_close_matches(name, known, 3)
    raise InputError(
        f"The approximant {name} is unknown to lalsimulation {lalsimulation.__version__}. "
        f"Name another with --approximant{', such as ' + ', '.join(near) if near else ''}."
    )


def spins_hold_at_start(approximant: str) -> bool:
    """Whether LAL ignores the reference frequency, and takes the spins at the starting one."""
    where = lalsimulation.SimInspiralGetSpinFreqFromApproximant(approximant_number(approximant))
    return bool(where == lalsimulation.SIM_INSPIRAL_SPINS_FLOW)


def time_to_merger(sample: Sample, frequency: float) -> float:
    """Seconds from a wave frequency to the merger, at leading order."""
    first, second = sample["mass_1"], sample["mass_2"]
    chirp = (first * second) ** 0.6 / (first + second) ** 0.2 * SOLAR_MASS
    return float(5 / 256 * chirp * (np.pi * chirp * frequency) ** (-8 / 3))


def _orientation(sample: Sample, reference_frequency: float) -> list[float]:
    """The inclination and the six spin components, in LAL's frame."""
    if "a_1" in sample:
        angles = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
        inclination, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
            *(sample[name] for name in angles),
            *(sample["mass_1"] * lal.MSUN_SI, sample["mass_2"] * lal.MSUN_SI),
            *(reference_frequency, sample.get("phase", 0.0)),
        )
    else:
        inclination, spins = sample["iota"], [sample.get(name, 0.0) for name in SPIN_VECTORS]
    return [inclination, *(spin if abs(spin) > ROUNDING else 0.0 for spin in spins)]


def _describe(sample: Sample) -> str:
    return f"the sample of {sample['mass_1']:.4g} and {sample['mass_2']:.4g} solar masses"


@contextmanager
def _captured_errors() -> Iterator[io.StringIO]:
    printed, before = io.StringIO(), lal.swig_redirect_standard_output_error(True)
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(lal.LALERROR)
    try:
        with redirect_stderr(printed):
            yield printed
    finally:
        lal.ClobberDebugLevel(level)
        lal.swig_redirect_standard_output_error(before)


@contextmanager
def _explained(approximant: str, sample: Sample) -> Iterator[None]:
    """Turn what LAL prints on failing into one error."""
    with _captured_errors() as printed:
        try:
            yield
        except (RuntimeError, TypeError) as error:
            words = printed.getvalue()
            cause = (words.strip() or str(error)).splitlines()[0].split("): ", 1)[-1].rstrip(". ")
            if "LAL_DATA_PATH" in words:
                raise InputError(
                    f"{approximant} needs data files that are missing ({cause}). Download "
                    "lalsuite-waveform-data and set LAL_DATA_PATH to its folder."
                ) from None
            raise InputError(
                f"lalsimulation cannot make {approximant} for {_describe(sample)} ({cause}). "
                "Check --approximant and --reference-frequency."
            ) from None
