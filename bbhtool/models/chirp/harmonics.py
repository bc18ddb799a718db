"""A chirp's basis functions: the (2,2) template, and the harmonics that accompany it.

A harmonic passes the frequency F at the time t at which the template passes f, so by stationary
phase its own phase is 2π ∫ t dF. The (3,3), (4,4) and (2,1) modes have F / f near 3/2, 2 and 1/2,
and eccentricity adds sidebands at multiples of the radial frequency.

Precession tilts the orbit by β and turns it through α. That splits a mode (l, l) into terms

    sqrt(C(2l, k)) cos^2l(β/2) [tan(β/2) exp(−iα)]^k,        k = 0, 1, ...

each polarized as the spherical harmonic (l, l − k) is (Fairhurst et al., arXiv:1908.05707). Every
term has an amplitude of its own, whose variance is the square of its post-Newtonian size.

Each term is also multiplied by slow cosines, and those of the (2,2) mode by bumps near the
ringdown frequency. These modulations allow for what the approximations miss.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from bbhtool.arrays import phasor, smooth_step
from bbhtool.models.chirp import population, template
from bbhtool.models.chirp.template import RATIO, SPIN, TIME
from bbhtool.models.nodes import Nodes
from bbhtool.series import Array
from bbhtool.units import SOLAR_MASS

BUMPS, BUMP_WIDTH = np.array([0.72, 1.0, 1.3], np.float32), 0.16  # over the ringdown frequency
MOST_LIFT = 6.0  # of a bump, against the template's fall past the ringdown
TERM_MODULATION = 0.04  # what a term other than the first adds to its modulation's level
MOST_DEGREE = 4
FASTEST = 0.52  # v/c, at which the post-Newtonian sizes are held
MERGED = 1.2  # over the ringdown frequency: above this a track stays at the peak's time


@dataclass(frozen=True)
class Harmonic:
    degree: int  # l
    order: int  # m, in the frame of the orbit
    early: float  # F / f in the inspiral
    late: float  # and in the ringdown
    terms: tuple[int, ...]  # each k


DOMINANT = Harmonic(2, 2, 1.0, 1.0, (0, 1, 2, 3, 4))
HIGHER = (
    Harmonic(3, 3, 1.5, 1.58, (0, 1, 2, 3, 4)),
    Harmonic(4, 4, 2.0, 2.14, (0, 1, 2, 3)),
    Harmonic(2, 1, 0.5, 0.86, (0, -1)),
)
SIDEBANDS = {1: 2.75, -1: 1.25, 2: 3.5}  # for each multiple n of the radial frequency: size / e^|n|

Label = tuple[int, int, int]
"""A term's l, its m in the frame of the total angular momentum, and its m in the orbit's."""


def precession(chirps: Array, frequencies: Array) -> tuple[Array, Array, Array]:
    """α, tan(β/2), and the phase 2 ∫ (1 − cos β) dα that the tilt adds to the (2,2) mode.

    The rate of simple precession is dα/dt = (2 + 3q/2) J v⁶ (Apostolatos et al. 1994). Higher
    orders slow it towards the merger, by a factor that follows the angles of IMRPhenomXP.
    """
    eta, ratio = template.symmetric_ratio(chirps)[..., None], np.exp(chirps[..., RATIO, None])
    speed = np.minimum(_speed(chirps, frequencies), FASTEST)
    heavier = (1 + ratio) ** -2
    along = eta * (1 / speed + (1.5 + eta / 6) * speed) + chirps[..., SPIN, None] * (1 - 2 * eta)
    across = population.in_plane_spin(chirps)[..., None] * heavier
    momentum = np.sqrt(along**2 + across**2)
    rate = population.precession_factor(chirps)[..., None] * (2 + 1.5 * ratio) * 5 / (32 * eta)
    slope = rate * (1.2 - 0.22 * ratio) * (1 - 2.7 * speed**2) / speed**3  # dα/dv, over J
    angle, added = (_integral(slope * each, speed) for each in (momentum, 2 * (momentum - along)))
    return angle, np.minimum(across / (momentum + along + 1e-9), 3), added


def dominant(chirps: Array, frequencies: Array, k: Array | int = 0) -> tuple[Array, Array]:
    """ln A and Ψ of the (2,2) mode's k-th term, without its factors in β."""
    ln_amplitude, phase = template.evaluate(chirps, frequencies)
    angle, _, added = precession(chirps, frequencies)
    return ln_amplitude, phase - added + k * angle


class Harmonics:
    """The terms of chirps (chirp, 9) on `nodes`."""

    def __init__(self, chirps: Array, nodes: Nodes) -> None:
        self.chirps, self.nodes, frequencies = chirps, nodes, nodes.frequencies
        self.ringdown = template.ringdown_frequency(chirps)[:, None]
        self.x = (frequencies / self.ringdown).astype(np.float32)
        ln_amplitude, phase = template.evaluate(chirps, frequencies)
        self.angle, self.tangent, added = precession(chirps, frequencies)
        self.phase = phase - added
        self.times = np.where(
            self.x > MERGED, chirps[:, TIME, None], _slope(self.phase, frequencies) / (2 * np.pi)
        )
        self.fall = np.exp(
            np.where(self.x > 2.5, -30, ln_amplitude).clip(-30, 12), dtype=np.float32
        )
        ramp = 0.1 * np.maximum(chirps[:, TIME, None] - nodes.data_start, 1e-9)
        begun = ((self.times - nodes.data_start) / ramp).astype(np.float32)
        self.amplitude = self.fall * smooth_step(begun)

    def terms(self, higher: bool = True) -> tuple[Array, list[Label]]:
        """The terms (chirp, term, node), those of the (2,2) mode first, and their labels.

        Without `higher`, the other modes are left out.
        """
        terms = list(self._split(DOMINANT, self.amplitude, phasor(self.phase), None))
        for harmonic in HIGHER if higher else ():
            source = (
                np.interp(self.x, *_harmonic_map(harmonic.early, harmonic.late)) * self.ringdown
            )
            amplitude, phasors, at = self._track(source)
            terms += self._split(harmonic, amplitude * self._size(harmonic, source), phasors, at)
        if population.eccentricity(self.chirps).any():
            terms += self._sidebands()
        return np.stack([function for _, function in terms], axis=1), [label for label, _ in terms]

    def modulation_levels(self, count: int) -> Array:
        """The relative variance (chirp, term) of the first cosine. The n-th has 1/n² of that."""
        chirps = self.chirps
        # The model is the rougher, the more the orbit is tilted or eccentric.
        tilt = self.tangent[np.arange(len(chirps)), (self.x < 0.3).sum(axis=-1).clip(1) - 1]
        level = population.modulation_level(chirps) + 0.15 * tilt**2 * np.minimum(tilt, 1)
        level += 0.3 * population.eccentricity(chirps) ** 2
        return level[:, None] + TERM_MODULATION * (np.arange(count) > 0)

    def bumps(self) -> Array:
        """The modulations (chirp, bump, node) of the merger, times their standard deviations."""
        past = (self.x[:, None] - BUMPS[:, None]) / np.float32(BUMP_WIDTH)
        # Spin in the plane changes the remnant, and with it the ringdown.
        across = population.in_plane_spin(self.chirps) / (1 + np.exp(self.chirps[:, RATIO])) ** 2
        size = np.sqrt(population.modulation_level(self.chirps) + across**3).astype(np.float32)
        lift = size[:, None] / np.sqrt(self.fall.clip(max=1) ** 2 + MOST_LIFT**-2)
        return np.exp(past * past / -2) * lift[:, None]

    def _split(
        self,
        harmonic: Harmonic,
        amplitude: Array,
        phasors: Array,
        at: "_Lookup | None",
    ) -> Iterator[tuple[Label, Array]]:
        """The terms into which precession splits a track."""
        own = (self.times, self.angle, self.tangent)
        times, angle, tangent = ((at(each) if at else each).astype(np.float32) for each in own)
        delay = _slope(angle, self.nodes.frequencies.astype(np.float32)) / (2 * np.pi)
        function = phasors * (amplitude / (1 + tangent * tangent) ** harmonic.degree)
        step, reached = phasor(angle) * tangent, 0
        for k in harmonic.terms:
            if k != reached:
                function, reached = function * (step if k > 0 else step.conj()), k
            size = math.sqrt(math.comb(2 * harmonic.degree, abs(k)))
            label = (harmonic.degree, harmonic.order - k, harmonic.order)
            yield label, function * (size * self.nodes.inside(times + k * delay))

    def _track(self, source: Array) -> tuple[Array, Array, "_Lookup"]:
        """A and exp(−iΨ) of a track that passes each node when the template passes `source`."""
        frequencies = self.nodes.frequencies
        at = _Lookup(frequencies, source)
        begun = (source / frequencies[0] - 1) * 10
        stretch = np.sqrt(np.abs(_slope(source, frequencies))) * begun.clip(0, 1)
        stretch *= source < frequencies[-1]
        amplitude = at(self.amplitude) * stretch.astype(np.float32)
        return amplitude, phasor(2 * np.pi * _integral(at(self.times), frequencies)), at

    def _size(self, harmonic: Harmonic, source: Array) -> Array:
        """|h_lm / h_22| at leading post-Newtonian order."""
        eta = template.symmetric_ratio(self.chirps)[:, None].astype(np.float32)
        difference = np.sqrt(np.maximum(1 - 4 * eta, 0))
        speed = np.minimum(_speed(self.chirps, source.astype(np.float32)), FASTEST)
        if harmonic.order == 3:
            return 0.776 * difference * speed
        if harmonic.order == 4:
            return 0.751 * (1 - 3 * eta) * speed**2
        # Unequal spins, which the template does not know, add the second part.
        return speed * np.hypot(difference / 3, 0.15 * speed)

    def _sidebands(self) -> Iterator[tuple[Label, Array]]:
        """Eccentricity falls about as 1 / f, and is gone at the last stable orbit."""
        frequencies, chirps = self.nodes.frequencies, self.chirps
        eccentricity = population.eccentricity(chirps)[:, None]
        held = np.cumsum(self.amplitude**2 * self.nodes.smooth_weights, axis=-1)
        reference = frequencies[(held >= 0.2 * held[:, -1:]).argmax(axis=-1), None]
        scale = np.pi * template.total_mass(chirps)[:, None] * SOLAR_MASS
        for multiple, size in SIDEBANDS.items():
            source = np.interp(frequencies * scale, *_sideband_map(multiple)) / scale
            amplitude, phasors, at = self._track(source)
            bound = smooth_step((1 - 6 * _speed(chirps, source) ** 2) / 0.15 + 0.5)
            own = (eccentricity * np.minimum(reference / source, 2.5)) ** abs(multiple) * bound
            amplitude *= size * own.astype(np.float32)
            yield next(self._split(DOMINANT, amplitude, phasors, at))


def axes(harmonics: list[Label], cos_inclination: Array) -> tuple[Array, Array]:
    """The axes (chirp, harmonic) of each harmonic's ellipse, seen from this inclination."""
    cos, sin = (np.sqrt((1 + sign * cos_inclination[:, None]) / 2) for sign in (1, -1))
    powers = np.arange(2 * MOST_DEGREE + 1)
    coefficients = np.array([_spherical(degree, m) for degree, m, _ in harmonics]).T
    right, left = (
        (first ** powers[::-1] * second**powers) @ coefficients
        for first, second in ((cos, sin), (sin, cos))
    )
    left *= [(-1) ** abs(m - order) for _, m, order in harmonics]
    return (right + left) / 2, (right - left) / 2


@cache
def _spherical(degree: int, m: int) -> Array:
    """The spherical harmonic of spin weight −2, without its azimuth and a common factor.

    It is given as the coefficients of cos^(8−j)(ι/2) sin^j(ι/2), from Wigner's formula.
    """
    factorials = [math.factorial(n) for n in (degree + m, degree - m, degree + 2, degree - 2)]
    size = math.sqrt((2 * degree + 1) * factorials[0] * factorials[1] / math.prod(factorials[2:]))
    coefficients = np.zeros(2 * degree + 1)
    for r in range(max(0, 2 - m), min(degree + 2, degree - m) + 1):
        ways = math.comb(degree + 2, r) * math.comb(degree - 2, r + m - 2)
        coefficients[2 * r + m - 2] = (-1) ** r * ways * size
    for _ in range(MOST_DEGREE - degree):  # times cos² + sin²
        coefficients = np.convolve(coefficients, [1, 0, 1])
    return coefficients


class _Lookup:
    """Interpolates each chirp's values on the nodes at frequencies of its own."""

    def __init__(self, nodes: Array, frequencies: Array) -> None:
        position = np.interp(frequencies, nodes, np.arange(len(nodes)) * (1 - 1e-9))
        index = position.astype(int)
        self.fraction = (position - index).astype(np.float32)
        self.index = index + len(nodes) * np.arange(len(index))[:, None]

    def __call__(self, values: Array) -> Array:
        below, above = values.take(self.index), values.take(self.index + 1)
        return below + (above - below) * self.fraction


@cache
def _harmonic_map(early: float, late: float) -> tuple[Array, Array]:
    """F and f, over the ringdown frequency."""
    x = np.append(np.linspace(0, 1.2, 60), 1e3)
    return x * (early + (late - early) * smooth_step((x - 0.35) / 0.65)), x


@cache
def _sideband_map(multiple: int) -> tuple[Array, Array]:
    """F and f, times πM. Periastron advance slows the radial motion."""
    cubes = np.append(np.linspace(0, 0.42, 120) ** 3, 1e3)
    radial = np.sqrt(np.maximum(1 - 6 * np.cbrt(cubes) ** 2, 0.08)) / 2
    return cubes * (1 + multiple * radial), cubes


def _speed(chirps: Array, frequencies: Array) -> Array:
    """v/c = (π M f)^(1/3)."""
    mass = np.cbrt(np.pi * template.total_mass(chirps) * SOLAR_MASS)
    return mass[..., None].astype(frequencies.dtype) * np.cbrt(frequencies)


def _slope(values: Array, positions: Array) -> Array:
    slopes = np.empty_like(values)
    slopes[..., 1:-1] = (values[..., 2:] - values[..., :-2]) / (positions[2:] - positions[:-2])
    slopes[..., 0], slopes[..., -1] = slopes[..., 1], slopes[..., -2]
    return slopes


def _integral(values: Array, positions: Array) -> Array:
    """Cumulative, by the trapezoidal rule."""
    total = np.zeros(values.shape)
    steps = (values[..., 1:] + values[..., :-1]) * (np.diff(positions) / 2)
    np.cumsum(steps, axis=-1, out=total[..., 1:])
    return total
