"""Maximise the likelihood over the parameters that a sample lacks.

ln L = (d|h) - (h|h)/2. Time, direction, polarization angle, distance and an overall phase only
remix h+ and hx, so one pair of matched filters serves for all their values. Each value of the
other angles needs a waveform of its own, and a fixed set of them is tried.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize
from scipy.interpolate import CubicSpline

from bbhtool.consistency.samples import EXTRINSIC, Sample
from bbhtool.consistency.waveforms import NOMINAL_DISTANCE, WaveformModel
from bbhtool.data.segment import Segment
from bbhtool.gaussian import correlate, inner
from bbhtool.series import Array

TIME_DOUBT = 1.05  # seconds from the grid's reference within which a merger is sought
NEIGHBOURHOOD = 0.06  # seconds around the loudest time: over twice the Earth's light radius
TIME_STEP = 5e-4
ORIENTATIONS = 16  # waveforms tried for the first missing angle, and half as many for each other
DIRECTIONS = 2000
POLARIZATION_ANGLES = 16


@dataclass(frozen=True)
class FittedSample:
    """A sample with all its parameters, and its signal."""

    parameters: Sample
    whitened: Array  # (detector, frequency)
    ln_likelihood: float  # over noise


def complete(model: WaveformModel, sample: Sample, data: Segment) -> FittedSample:
    """`sample`, with what it lacks set to fit `data` best."""
    free = [name for name in EXTRINSIC if name not in sample]
    fits = [_remixed(model, sample | angles, free, data) for angles in _orientations(model, sample)]
    return max(fits, key=lambda fit: fit.ln_likelihood)


def _orientations(model: WaveformModel, sample: Sample) -> list[Sample]:
    names = ["phi_12", "phi_jl", "theta_jn"] if "a_1" in sample else ["iota"]
    # Without higher harmonics the phase is an overall one, as marginalized likelihoods take it.
    if "phase" not in sample and model.has_higher_harmonics:
        names.insert(0, "phase")
    names = [name for name in names if name not in sample]
    points = _lattice(ORIENTATIONS * (len(names) + 1) // 2 if names else 1, len(names))
    return [
        {
            name: float(np.arccos(1 - 2 * at) if name in ("iota", "theta_jn") else 2 * np.pi * at)
            for name, at in zip(names, point, strict=True)
        }
        for point in points
    ]


def _lattice(count: int, dimensions: int) -> Array:
    """Points spread evenly over the unit cube, by irrational steps in all but the first axis."""
    steps = np.array([1 / count, np.sqrt(2), np.sqrt(3), np.sqrt(5)])[:dimensions]
    return np.outer(np.arange(count) + 0.5, steps) % 1


def _remixed(model: WaveformModel, sample: Sample, free: list[str], data: Segment) -> FittedSample:
    polarizations = model.polarizations(sample)
    if free:
        found, factor = _Filters(model, sample, polarizations, free, data).maximise()
        sample, polarizations = sample | found, polarizations * factor
        if "phase" in free:
            sample["phase"] = (sample.get("phase", 0.0) + np.angle(factor) / 2) % (2 * np.pi)
        if "luminosity_distance" in free:
            sample["luminosity_distance"] = NOMINAL_DISTANCE / abs(factor)
    signal = model.strain(sample, polarizations) * data.weight
    return FittedSample(sample, signal, inner(data.whitened, signal) - inner(signal, signal) / 2)


class _Filters:
    """The matched filters of h+ and hx in each detector, as functions of the arrival time."""

    def __init__(
        self,
        model: WaveformModel,
        sample: Sample,
        polarizations: Array,
        free: list[str],
        data: Segment,
    ) -> None:
        self.model, self.sample, self.free = model, sample, free
        grid = data.grid
        templates = (data.weight * model.calibration(sample))[:, None] * polarizations
        self.gram = correlate(templates, templates).real
        outputs = fft.ifft(templates.conj() * data.whitened[:, None], 2 * grid.size, norm="forward")
        lags = fft.fftfreq(2 * grid.size, 1 / grid.duration)
        if "geocent_time" in free:
            norms = np.trace(self.gram, axis1=1, axis2=2)[:, None] + np.finfo(float).tiny
            power = np.sum(np.sum(np.abs(outputs) ** 2, axis=1) / norms, axis=0)
            self.centre = lags[np.argmax(power * (np.abs(lags) < TIME_DOUBT))]
        else:
            self.centre = sample["geocent_time"] - grid.reference
        near = np.flatnonzero(np.abs(lags - self.centre) < 2 * NEIGHBOURHOOD)
        near = near[np.argsort(lags[near])]
        self.outputs = [CubicSpline(lags[near], rows[:, near].T) for rows in outputs]

    def maximise(self) -> tuple[Sample, complex]:
        """The best time and angles, and the factor on the wave that its phase and distance give."""
        names = ("ra", "dec", "psi", "geocent_time")
        angles, times = self._first_guesses()
        ra, dec, psi = angles.T[:, :, None]
        scores = self._score(ra, dec, psi, times)[0]
        row, column = np.unravel_index(np.argmax(scores), scores.shape)
        best = np.append(angles[row], times[column])
        if varied := [index for index, name in enumerate(names) if name in self.free]:
            steps = np.diag([0.05, 0.05, 0.1, TIME_STEP])[varied]
            polished = optimize.minimize(
                lambda move: -float(self._score(*(best + move @ steps))[0]),
                np.zeros(len(varied)),
                method="Nelder-Mead",
                options={
                    "initial_simplex": np.eye(len(varied) + 1, len(varied), -1),
                    "xatol": 0.1,
                    "fatol": 0.02,
                },
            )
            best = best + polished.x @ steps
        factor = complex(self._score(*best)[1])
        best[3] += self.model.grid.reference
        found = dict(zip(names, best.tolist(), strict=True))
        return {name: value for name, value in found.items() if name in self.free}, factor

    def _first_guesses(self) -> tuple[Array, Array]:
        """Rows of ra, dec and psi, and seconds from the reference."""
        count = POLARIZATION_ANGLES if "psi" in self.free else 1
        cube = _lattice(DIRECTIONS if {"ra", "dec"} & set(self.free) else count, 3)
        spread = {
            "ra": 2 * np.pi * cube[:, 1],
            "dec": np.arcsin(2 * cube[:, 2] - 1),
            "psi": np.pi * cube[:, 0],
        }
        columns = [
            values if name in self.free else np.full(len(cube), self.sample[name])
            for name, values in spread.items()
        ]
        reach = NEIGHBOURHOOD if "geocent_time" in self.free else 0
        return np.column_stack(columns), self.centre + np.arange(-reach, reach + 1e-9, TIME_STEP)

    def _score(self, ra: Array, dec: Array, psi: Array, time: Array) -> tuple[Array, Array]:
        """ln L, and the complex factor on the wave that reaches it."""
        patterns = self.model.network.patterns(ra, dec, psi)
        arrivals = self.model.network.delays(ra, dec) + np.asarray(time)[..., None]
        output = sum(
            np.sum(patterns[..., row, :] * spline(arrivals[..., row]), axis=-1)
            for row, spline in enumerate(self.outputs)
        )
        energy = np.einsum("...dp,dpq,...dq->...", patterns, self.gram, patterns)
        energy = energy + np.finfo(float).tiny
        turn = np.exp(1j * np.angle(output)) if "phase" in self.free else np.ones_like(output)
        aligned = np.real(output / turn)
        size = np.maximum(aligned / energy, 1e-6) if "luminosity_distance" in self.free else 1.0
        return size * aligned - size**2 * energy / 2, size * turn
