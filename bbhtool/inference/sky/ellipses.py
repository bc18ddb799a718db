"""The integral over the polarization ellipse of a wave that has one waveform.

An ellipse is a unit Stokes vector S. A network sees it with SNR² in proportion to n·(1, S), and
its log likelihood is q·(1, S) / n·(1, S). A Lorentz boost of the sphere makes that linear in S,
so the likelihood can be sampled exactly. The integral uses such points together with points from
the prior, and so stays accurate whichever of the two is sharper.
"""

from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bbhtool.series import Array

PRIOR_POINTS, LIKELIHOOD_POINTS = 32, 12
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# Precession blurs a face-on binary's circular polarization by about this angle on the sphere.
POLE_BLUR = 0.03


class EllipsePrior:
    """A mixture of binaries at random inclinations, weighted by volume, and of all ellipses."""

    def __init__(self, binary_share: float) -> None:
        self.angles = np.pi / 2 * np.linspace(0, 1, 400) ** 2  # from the nearer circular pole
        cosine = np.linspace(1, 0, 2000)
        plus, cross = ((1 + cosine**2) / 2) ** 2, cosine**2
        held = cumulative_trapezoid((plus + cross) ** 1.5, -cosine, initial=0)
        held = np.interp(self.angles, np.arcsin((plus - cross) / (plus + cross)), held / held[-1])
        ring = 4 * np.pi * np.sin(self.angles)
        density = np.gradient(held, self.angles) / np.maximum(ring, 1e-12)
        core = self.angles < POLE_BLUR
        density[core] = held[core][-1] / np.trapezoid(ring[core], self.angles[core])
        density = binary_share * density + (1 - binary_share) / (4 * np.pi)
        held = cumulative_trapezoid(density * ring, self.angles, initial=0)
        self.densities = density / held[-1]
        index = np.arange(PRIOR_POINTS)
        fraction = 2 * (index + 0.5) / PRIOR_POINTS - 1
        angle = np.interp(1 - np.abs(fraction), held / held[-1], self.angles)
        turn = GOLDEN_ANGLE * index
        self.points = np.array(
            [
                np.sin(angle) * np.cos(turn),
                np.sin(angle) * np.sin(turn),
                np.sign(fraction) * np.cos(angle),
            ]
        )
        self.point_densities = self.density(self.points)

    def density(self, stokes: Array) -> Array:
        angle = np.arccos(np.minimum(np.abs(stokes[2]), 1))
        return self.densities[
            np.rint(np.sqrt(angle * 2 / np.pi) * (len(self.angles) - 1)).astype(int)
        ]

    def mean_reach(self, n: Array) -> Array:
        """The volume that the network sees, averaged over the prior."""
        return ((n[0, :, None] + n[1:].T @ self.points) ** 1.5).mean(axis=-1)

    def weigh(self, n: Array, q: Array, reach: Array) -> tuple[Array, Array, Array]:
        """Points (3, pixel, point), their log weights, and each pixel's largest ln L.

        The weights sum to ∫ prior × volume seen × L. `n` and `q` have shape (4, pixel).
        `reach` is `n` as it would be with no glitch, and sets the volume.
        """
        # Aligned detectors are blind to one polarization; this keeps the boost finite.
        size = n[0] * (1 + 1e-5) + 1e-12
        velocity = n[1:] / size
        gamma = 1 / np.sqrt(1 - (velocity**2).sum(axis=0))
        along = (q[1:] * velocity).sum(axis=0)
        pull = (q[1:] + velocity * (gamma**2 / (gamma + 1) * along - gamma * q[0])) * gamma / size
        sharpness = np.sqrt((pull**2).sum(axis=0)) + 1e-9
        peak = gamma**2 * (q[0] - along) / size + sharpness
        drawn = _boost(_around(pull / sharpness, sharpness), velocity[..., None], gamma[:, None])
        fixed = np.broadcast_to(self.points[:, None], (3, len(size), PRIOR_POINTS))
        points = np.concatenate([fixed, drawn], axis=-1)
        forms = np.stack([n, q, reach])
        values = forms[:, 1:].transpose(2, 0, 1) @ points.swapaxes(0, 1)
        seen, heard = size[:, None] + values[:, 0], q[0, :, None] + values[:, 1]
        volume = np.maximum(reach[0, :, None] + values[:, 2], 1e-12)
        drop = np.minimum(heard / seen - peak[:, None], 0)
        prior = np.concatenate(
            [np.broadcast_to(self.point_densities, fixed.shape[1:]), self.density(drawn)], -1
        )
        height = sharpness / (-2 * np.pi * np.expm1(-2 * sharpness)) * (size / gamma) ** 2
        sampled = (
            PRIOR_POINTS * prior
            + LIKELIHOOD_POINTS * height[:, None] * np.exp(np.maximum(drop, -200)) / seen**2
        )
        return (
            points,
            peak[:, None] + drop + np.log(prior * volume * np.sqrt(volume) / sampled),
            peak,
        )


@cache
def ellipse_prior(binary_share: float) -> EllipsePrior:
    return EllipsePrior(binary_share)


def stokes_form(plus: Array, cross: Array) -> Array:
    """The 4-vector m (4, pixel) for which Σ |conj(e) · (plus, cross)|² = m·(1, S).

    The sum runs over the last axis.
    """
    both = (plus.conj() * cross).sum(axis=-1)
    first, second = ((one.real**2 + one.imag**2).sum(axis=-1) for one in (plus, cross))
    return np.array([(first + second) / 2, (first - second) / 2, both.real, both.imag])


def ellipse_of(stokes: Array) -> Array:
    """The unit vector e = (h+, hx) of a Stokes vector, both on the first axis."""
    tilt = np.arccos(np.clip(stokes[0], -1, 1)) / 2
    return np.array([np.cos(tilt), np.sin(tilt) * np.exp(1j * np.arctan2(stokes[2], stokes[1]))])


def _around(axis: Array, sharpness: Array) -> Array:
    """Evenly spread points of the von Mises-Fisher distribution about each axis."""
    index = np.arange(LIKELIHOOD_POINTS)
    fraction = (index + 0.5) / LIKELIHOOD_POINTS
    cosine = 1 + np.log1p(fraction * np.expm1(-2 * sharpness)[:, None]) / sharpness[:, None]
    sine = np.sqrt(np.maximum(1 - cosine**2, 0))
    first = np.array([[0, 0.48, -0.8], [-0.48, 0, 0.36], [0.8, -0.36, 0]]) @ axis
    first /= np.sqrt((first**2).sum(axis=0)) + 1e-30
    second = axis[[1, 2, 0]] * first[[2, 0, 1]] - axis[[2, 0, 1]] * first[[1, 2, 0]]
    turn = GOLDEN_ANGLE * index
    return (
        axis[..., None] * cosine
        + (first[..., None] * np.cos(turn) + second[..., None] * np.sin(turn)) * sine
    )


def _boost(stokes: Array, velocity: Array, gamma: Array) -> Array:
    along = (stokes * velocity).sum(axis=0)
    return (stokes + velocity * (gamma**2 / (gamma + 1) * along - gamma)) / (gamma * (1 - along))
