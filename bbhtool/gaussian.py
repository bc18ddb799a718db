"""The one inner product and the one Gaussian solver.

The inner product (2.3): (a|b) = 4 Re ∫ conj(a) b / S df.
A spectrum is NumPy's transform times the time step, in strain per hertz. Times `noise_weight`
it is *whitened*: noise then has unit variance in the real and in the imaginary part of each bin,
and the inner product is the Euclidean one.

The solver (5.16): with h = B a, a ~ N(0, A), G = (B|B) and b = (B|s):

    C = (G + 1/A)^-1        mean = C b        ln Z = b·C·b / 2 − ln det(1 + A G) / 2

Z is the evidence over noise. A is diagonal: a full covariance L Lᵀ is the basis B L with unit
variances, and a prior mean is subtracted from the data first. A network sums G and b over its
detectors. A complex b stands for quadrature pairs: the real and imaginary parts of each amplitude
then both have variance A. Leading axes hold separate problems.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool.series import Array

# Directions weaker than this share of the strongest hold rounding error, not signal.
RANK_TOLERANCE = 1e-10


def noise_weight(psd: Array, frequency_step: float | Array) -> Array:
    """sqrt(4 Δf / S), which is zero where the PSD is infinite."""
    return np.sqrt(4 * frequency_step / psd)


def correlate(first: Array, second: Array) -> Array:
    """Complex inner products of whitened spectra, every row of `first` with every row of `second`.

    The real part is (a|b); the imaginary part is the same for a quarter-cycle shift of a.
    """
    return first.conj() @ (second if second.ndim == 1 else second.swapaxes(-1, -2))


def inner(first: Array, second: Array) -> float:
    """(a|b) of whitened spectra of one shape. A leading axis of detectors sums to the network's."""
    return float(correlate(first.ravel(), second.ravel()).real)


def norm(whitened: Array) -> float:
    """The matched-filter SNR (2.5)."""
    return float(np.sqrt(inner(whitened, whitened)))


def overlap(first: Array, second: Array) -> float:
    """The correlation coefficient (5.17), or zero where either side vanishes."""
    scale = norm(first) * norm(second)
    return inner(first, second) / scale if scale else 0.0


@dataclass(frozen=True)
class GaussianPosterior:
    """The Gaussian posterior of the amplitudes."""

    mean: Array
    root: Array  # C = root root†
    bins: Array  # real degrees of freedom that the data fixed: the trace of C G

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """`count` draws, on a new first axis."""
        shape = (*self.root.shape[:-2], self.root.shape[-1], count)
        unit: Array = rng.standard_normal(shape)
        if np.iscomplexobj(self.mean):
            unit = unit + 1j * rng.standard_normal(shape)
        return self.mean + np.moveaxis(self.root @ unit, -1, 0)


def solve(gram: Array, projections: Array, variances: Array | None = None) -> GaussianPosterior:
    """The posterior for prior `variances`, or for a flat prior (5.5) without them.

    A flat prior leaves out the directions that the data cannot see, so it stays stable
    where G is singular.
    """
    if variances is None:
        power = np.einsum("...ii->...i", gram).real
        scale = np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0)
    else:
        scale = np.sqrt(variances)
    strengths, directions = np.linalg.eigh(_scaled(gram, scale))
    strengths = np.maximum(strengths, 0)
    if variances is None:
        seen = strengths > RANK_TOLERANCE * strengths[..., -1:]
        spread = np.divide(1, strengths, out=np.zeros_like(strengths), where=seen)
    else:
        spread = 1 / (1 + strengths)
    root = scale[..., :, None] * directions * np.sqrt(spread)[..., None, :]
    mean = np.einsum(
        "...ij,...j->...i", root, np.einsum("...ij,...i->...j", root.conj(), projections)
    )
    return GaussianPosterior(mean, root, _parts(projections) * np.sum(strengths * spread, axis=-1))


def ln_evidence(gram: Array, projections: Array, variances: Array | None = None) -> Array:
    """ln Z for prior `variances`, or for unit ones. A function with zero variance is absent."""
    if variances is not None:
        scale = np.sqrt(variances)
        gram, projections = _scaled(gram, scale), scale * projections
    count = gram.shape[-1]
    # One Cholesky factor of [[1 + G, b], [b†, large]] holds the determinant and, in its last
    # row, the forward substitution that NumPy cannot do for a stack of problems.
    bordered = np.zeros(
        (*projections.shape[:-1], count + 1, count + 1), np.result_type(projections, float)
    )
    bordered[..., :count, :count] = gram
    np.einsum("...ii->...i", bordered)[...] += 1
    bordered[..., count, :count] = projections.conj()
    bordered[..., count, count] = 1e300
    try:
        factor = np.linalg.cholesky(bordered)
    except np.linalg.LinAlgError:
        root, ln_determinant = posterior_root(gram, np.ones(count))
        fit = np.sum(np.abs(projections[..., None, :] @ root.conj()) ** 2, axis=(-1, -2))
        return fit / 2 - _parts(projections) * ln_determinant / 2
    fit = np.sum(np.abs(factor[..., count, :count]) ** 2, axis=-1)
    pivots = np.einsum("...ii->...i", factor).real[..., :count]
    return fit / 2 - _parts(projections) * np.log(pivots).sum(axis=-1)


def posterior_root(gram: Array, variances: Array) -> tuple[Array, Array]:
    """R with C = R R†, and ln det(1 + A G): all that the solution needs besides the data."""
    scale = np.sqrt(variances)
    scaled = _scaled(gram, scale)
    try:
        factor = np.linalg.cholesky(scaled + np.eye(gram.shape[-1]))
        root = np.linalg.inv(factor).conj().swapaxes(-1, -2)
        ln_determinant = 2 * np.log(np.einsum("...ii->...i", factor).real).sum(axis=-1)
    except np.linalg.LinAlgError:  # rounding left G a negative direction, and A magnified it
        strengths, directions = np.linalg.eigh(scaled)
        precisions = 1 + np.abs(strengths)
        root = directions / np.sqrt(precisions)[..., None, :]
        ln_determinant = np.log(precisions).sum(axis=-1)
    return scale[..., :, None] * root, ln_determinant


def _scaled(gram: Array, scale: Array) -> Array:
    return gram * (scale[..., :, None] * scale[..., None, :])


def _parts(projections: Array) -> int:
    return 2 if np.iscomplexobj(projections) else 1
