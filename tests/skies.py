"""A sky map whose areas are known in closed form."""

import numpy as np
from astropy_healpix import healpix_to_lonlat

from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.skymap import SkyMap, pixel_area


def round_sky(ra=0.8, dec=-0.8, sigma=0.05):
    """A Fisher distribution, whose region of probability P has area -2π σ² ln(1 - P)."""

    def cosine(level, pixels):
        lon, lat = (angle.rad for angle in healpix_to_lonlat(pixels, 2**level, order="nested"))
        return np.sin(lat) * np.sin(dec) + np.cos(lat) * np.cos(dec) * np.cos(lon - ra)

    coarse = np.arange(12 * 4**3)
    near = cosine(3, coarse) > np.cos(6 * sigma + 0.15)
    fine = (coarse[near, None] * 4**4 + np.arange(4**4)).ravel()
    levels = np.repeat([7, 3], [len(fine), (~near).sum()])
    density = np.exp((np.r_[cosine(7, fine), cosine(3, coarse[~near])] - 1) / sigma**2)
    density /= np.sum(density * pixel_area(levels))
    best = Direction(ra, dec)
    return SkyMap(levels, np.r_[fine, coarse[~near]], density, best, best)
