"""Redshift and distance in the Planck 2015 cosmology, which bilby and PyCBC take by default."""

import numpy as np
from scipy.interpolate import CubicSpline

from bbhtool.series import Array

_REDSHIFTS = np.geomspace(1e-5, 30, 200)


def redshift_at(values: Array, measure: str = "luminosity_distance") -> Array:
    """`measure` may also be `comoving_distance` or `comoving_volume`. Lengths are in Mpc."""
    return np.exp(CubicSpline(_ln_table(measure), np.log(_REDSHIFTS))(np.log(values)))


def luminosity_distance(redshift: Array) -> Array:
    """In Mpc."""
    spline = CubicSpline(np.log(_REDSHIFTS), _ln_table("luminosity_distance"))
    return np.exp(spline(np.log(redshift)))


def _ln_table(measure: str) -> Array:
    from astropy.cosmology import Planck15  # slow to import, and seldom needed

    return np.log(getattr(Planck15, measure)(_REDSHIFTS).value)
