"""The integral over the polarization ellipse of a wave that has one waveform.

An ellipse is a unit Stokes vector S. A network sees it with SNR² in proportion to n·(1, S), and
its log likelihood is q·(1, S) / n·(1, S). A Lorentz boost of the sphere makes that linear in S,
so the likelihood can be sampled exactly. The integral uses such points together with points from
the prior, and so stays accurate whichever of the two is sharper.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool.models.source import PSI_RANGE, SourcePrior, axes
from bbhtool.series import Array

PRIOR_POINTS, LIKELIHOOD_POINTS = 28, 12
GOLDEN = (3 - np.sqrt(5)) / 2


@dataclass(frozen=True)
class Quadrature:
    """Ellipses for each direction. Every array is (direction, point)."""

    cos_inclination: Array
    stokes: Array  # with a first axis of three more
    ln_weights: Array  # they sum to the integral of the inclination's prior times the volume seen
    ln_likelihood: Array


def quadrature(
    prior: SourcePrior, n: Array, q: Array, reach: Array, rng: np.random.Generator | None = None
) -> Quadrature:
    """`n`, `q` and `reach` have the shape (4, direction), and `reach`·(1, S) sets the volume.

    With an `rng`, the points are shifted at random.
    """
    offsets = np.full((4, 1, 1), 0.5) if rng is None else rng.random((4, n.shape[1], 1))
    # Aligned detectors are blind to one polarization; this keeps the boost finite.
    size = n[0] * (1 + 1e-5) + 1e-12
    velocity = n[1:] / size
    gamma = 1 / np.sqrt(1 - (velocity**2).sum(axis=0))
    along = (q[1:] * velocity).sum(axis=0)
    pull = (q[1:] + velocity * (gamma**2 / (gamma + 1) * along - gamma * q[0])) * gamma / size
    sharpness = np.sqrt((pull**2).sum(axis=0)) + 1e-9
    peak = gamma**2 * (q[0] - along) / size + sharpness
    likely = _around(pull / sharpness, sharpness, offsets[:2])
    likely = _boost(likely, velocity[..., None], gamma[:, None])

    index, shape = np.arange(PRIOR_POINTS), (len(size), PRIOR_POINTS)
    usual = prior.inclinations((index + offsets[2]) / PRIOR_POINTS)
    fixed = stokes_of(usual, (GOLDEN * index + offsets[3]) * PSI_RANGE)
    points = np.concatenate([np.broadcast_to(fixed, (3, *shape)), likely], axis=-1)
    cosines = np.hstack([np.broadcast_to(usual, shape), _cos_inclination(likely[2])])
    values = np.stack([n, q, reach])[:, 1:].transpose(2, 0, 1) @ points.swapaxes(0, 1)
    h_h = size[:, None] + values[:, 0]
    drop = np.minimum((q[0, :, None] + values[:, 1]) / h_h - peak[:, None], 0)
    volume = np.maximum(reach[0, :, None] + values[:, 2], 1e-12)

    # Both kinds of point, as densities in cos ι and ψ. The Jacobian is 2π |dS₃ / d cos ι|.
    density, squares = prior.inclination_density(cosines), cosines**2
    jacobian = 8 * np.pi * (1 - squares) * ((1 - squares) / (1 + squares * (6 + squares))) ** 2
    height = sharpness / (-2 * np.pi * np.expm1(-2 * sharpness)) * (size / gamma) ** 2
    sampled = PRIOR_POINTS * density + 1e-300
    sampled += LIKELIHOOD_POINTS * height[:, None] * np.exp(drop.clip(-200)) / h_h**2 * jacobian
    ln_weights = np.log(density * volume * np.sqrt(volume) / sampled + 1e-300)
    return Quadrature(cosines, points, ln_weights, peak[:, None] + drop)


def stokes_of(cos_inclination: Array, psi: Array) -> Array:
    """The Stokes vector, on a new first axis."""
    major, minor = axes(cos_inclination)
    linear = major**2 - minor**2
    return np.array([linear * np.cos(4 * psi), linear * np.sin(4 * psi), -2 * major * minor])


def psi_of(stokes: Array) -> Array:
    return np.arctan2(stokes[1], stokes[0]) / 4 % PSI_RANGE


def stokes_form(plus: Array, cross: Array) -> Array:
    """The 4-vector m (4, direction) for which Σ |conj(e) · (plus, cross)|² = m·(1, S).

    The sum runs over the last axis.
    """
    both = (plus.conj() * cross).sum(axis=-1)
    first, second = ((one.real**2 + one.imag**2).sum(axis=-1) for one in (plus, cross))
    return np.array([(first + second) / 2, (first - second) / 2, both.real, both.imag])


def _cos_inclination(circular: Array) -> Array:
    ratio = -circular / (1 + np.sqrt(np.maximum(1 - circular**2, 0)))
    return ratio / (1 + np.sqrt(np.maximum(1 - ratio**2, 0)))


def _around(axis: Array, sharpness: Array, offsets: Array) -> Array:
    """Evenly spread points of the von Mises-Fisher distribution about each axis."""
    index = np.arange(LIKELIHOOD_POINTS)
    fraction = (index + offsets[0]) / LIKELIHOOD_POINTS
    cosine = 1 + np.log1p(fraction * np.expm1(-2 * sharpness)[:, None]) / sharpness[:, None]
    sine = np.sqrt(np.maximum(1 - cosine**2, 0))
    first = np.array([[0, 0.48, -0.8], [-0.48, 0, 0.36], [0.8, -0.36, 0]]) @ axis
    first /= np.sqrt((first**2).sum(axis=0)) + 1e-30
    second = axis[[1, 2, 0]] * first[[2, 0, 1]] - axis[[2, 0, 1]] * first[[1, 2, 0]]
    turn = 2 * np.pi * (GOLDEN * index + offsets[1])
    return (
        axis[..., None] * cosine
        + (first[..., None] * np.cos(turn) + second[..., None] * np.sin(turn)) * sine
    )


def _boost(stokes: Array, velocity: Array, gamma: Array) -> Array:
    along = (stokes * velocity).sum(axis=0)
    return (stokes + velocity * (gamma**2 / (gamma + 1) * along - gamma)) / (gamma * (1 - along))
