"""Student's t kernels, of which the proposals for chirps and for wavelets are made."""

import math
from dataclasses import dataclass

import numpy as np

from bbhtool.series import Array

FREEDOM = 7.0


@dataclass(frozen=True)
class Kernels:
    centres: Array  # (kernel, parameter)
    factors: Array  # (kernel, parameter, parameter): Cholesky factors of the precisions
    origins: Array | None = None  # (kernel): the first parameter of the sample that each stands on

    def __len__(self) -> int:
        return len(self.centres)

    @classmethod
    def of(cls, centres: Array, precisions: Array) -> "Kernels":
        diagonal = np.einsum("kii->ki", precisions)[..., None] * np.eye(centres.shape[-1])
        return cls(centres, np.linalg.cholesky(precisions + 1e-10 * diagonal))

    @property
    def covariances(self) -> Array:
        roots = np.linalg.inv(self.factors)
        return roots.swapaxes(1, 2) @ roots

    def offsets(self, chosen: Array, rng: np.random.Generator) -> Array:
        """One draw about zero from each of the `chosen` kernels."""
        unit = rng.standard_normal((len(chosen), self.centres.shape[-1], 1))
        unit /= np.sqrt(rng.chisquare(FREEDOM, (len(chosen), 1, 1)) / FREEDOM)
        return np.linalg.solve(self.factors[chosen].swapaxes(1, 2), unit)[..., 0]

    def draw(self, chosen: Array, rng: np.random.Generator) -> Array:
        return self.centres[chosen] + self.offsets(chosen, rng)

    def ln_densities(self, points: Array) -> Array:
        """Of each kernel (..., kernel), at `points` (..., parameter)."""
        size = self.centres.shape[-1]
        offsets = points.reshape(1, -1, size) - self.centres[:, None]
        whitened = offsets @ self.factors
        distances = np.einsum("kpi,kpi->pk", whitened, whitened)
        ln_heights = np.log(np.einsum("kii->ki", self.factors)).sum(axis=-1)
        ln_heights += math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
        ln_heights -= size / 2 * math.log(FREEDOM * math.pi)
        ln_densities = ln_heights - (FREEDOM + size) / 2 * np.log1p(distances / FREEDOM)
        return ln_densities.reshape(*points.shape[:-1], len(self))


def inverse(covariances: Array) -> Array:
    """Of matrices whose parameters have very different scales."""
    scales = np.sqrt(np.einsum("...ii->...i", covariances))
    scales = scales[..., :, None] * scales[..., None, :]
    return np.linalg.inv(covariances / scales + 1e-11 * np.eye(scales.shape[-1])) / scales
