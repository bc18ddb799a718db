"""Where detectors are, and how they respond to a wave (A8-A10), in LAL's conventions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import lal
import numpy as np

from bbhtool.errors import InputError
from bbhtool.series import Array
from bbhtool.units import SPEED_OF_LIGHT


@dataclass(frozen=True)
class Detector:
    """A detector in the Earth-fixed frame."""

    location: Array  # metres from the Earth's centre
    tensor: Array  # the polarization tensor d of A6


@dataclass(frozen=True)
class Direction:
    """Right ascension, declination and polarization angle, in radians."""

    ra: float
    dec: float
    psi: float = 0.0


@dataclass(frozen=True)
class Network:
    """Detectors at one moment, in the order of the data's rows."""

    locations: Array  # (detector, 3), light seconds
    tensors: Array  # (detector, 3, 3)
    sidereal_time: float  # Greenwich mean, radians

    @classmethod
    def at(
        cls, names: Sequence[str], gps: float, custom: Mapping[str, Detector] | None = None
    ) -> "Network":
        """Look the names up in `custom`, then in LAL."""
        found = [(custom or {}).get(name) or known_detector(name) for name in names]
        return cls(
            np.array([detector.location for detector in found]) / SPEED_OF_LIGHT,
            np.array([detector.tensor for detector in found], dtype=float),
            lal.GreenwichMeanSiderealTime(gps) % (2 * np.pi),
        )

    def patterns(self, ra: Array | float, dec: Array | float, psi: Array | float = 0.0) -> Array:
        """F+ and Fx, with shape (..., detector, 2)."""
        ra, dec, psi = np.broadcast_arrays(ra, dec, psi)
        longitude = ra - self.sidereal_time
        cos, sin, height = np.cos(longitude), np.sin(longitude), np.sin(dec)
        west = np.stack([sin, -cos, np.zeros_like(longitude)], axis=-1)
        north = np.stack([-height * cos, -height * sin, np.cos(dec)], axis=-1)
        cos, sin = np.cos(psi)[..., None], np.sin(psi)[..., None]
        x, y = cos * west + sin * north, cos * north - sin * west

        def contract(left: Array, right: Array) -> Array:
            outer = (left[..., :, None] * right[..., None, :]).reshape(*left.shape[:-1], 9)
            return outer @ self.tensors.reshape(-1, 9).T

        return np.stack([contract(x, x) - contract(y, y), 2 * contract(x, y)], axis=-1)

    def delays(self, ra: Array | float, dec: Array | float) -> Array:
        """Arrival times in seconds after the Earth's centre, with shape (..., detector)."""
        return -self._toward(*np.broadcast_arrays(ra, dec)) @ self.locations.T

    @property
    def light_times(self) -> Array:
        """Seconds of light travel between each pair of detectors."""
        return np.linalg.norm(self.locations[:, None] - self.locations, axis=-1)

    @property
    def baselines(self) -> Array:
        """The vectors (pair, 3) between the detectors, in equatorial coordinates."""
        first, second = np.triu_indices(len(self.locations), 1)
        cos, sin = np.cos(self.sidereal_time), np.sin(self.sidereal_time)
        rotation = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return (self.locations[first] - self.locations[second]) @ rotation

    def _toward(self, ra: Array, dec: Array) -> Array:
        longitude = ra - self.sidereal_time
        return np.stack(
            [np.cos(dec) * np.cos(longitude), np.cos(dec) * np.sin(longitude), np.sin(dec)], axis=-1
        )


def known_detector(name: str) -> Detector:
    """LAL's geometry for a prefix such as H1."""
    site = lal.cached_detector_by_prefix.get(name)
    if site is None:
        known = ", ".join(sorted(lal.cached_detector_by_prefix))
        raise InputError(
            f"The position of detector {name} is unknown. Use one of {known}, "
            f"or describe it under [detectors.{name}] in a --config file."
        )
    return Detector(np.array(site.location), np.array(site.response, dtype=float))
