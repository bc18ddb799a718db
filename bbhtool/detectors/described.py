"""Detectors that the user describes, in a config file's [detectors.NAME] tables."""

import math
from collections.abc import Mapping
from typing import Any

import lal
import numpy as np

from bbhtool.detectors.geometry import Detector
from bbhtool.errors import InputError

REQUIRED = ("latitude", "longitude", "x_azimuth", "y_azimuth")
# Angles are in degrees, and the elevation is in metres above the WGS 84 ellipsoid.
LIMITS = {
    "latitude": 90,
    "longitude": 360,
    "x_azimuth": 360,
    "y_azimuth": 360,
    "elevation": 1e5,
    "x_tilt": 90,
    "y_tilt": 90,
}


def describe_detectors(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Detector]:
    """The geometry of each table. Azimuths run from north through east, as LAL's do."""
    return {name: _describe(name, table) for name, table in tables.items()}


def _describe(name: str, table: Mapping[str, Any]) -> Detector:
    where = f"[detectors.{name}]"
    if unknown := sorted(set(table) - set(LIMITS)):
        raise InputError(f"{where} has no key {unknown[0]}. Its keys are {', '.join(LIMITS)}.")
    if missing := [key for key in REQUIRED if key not in table]:
        raise InputError(f"{where} lacks {', '.join(missing)}. Add them, in degrees.")
    for key, value in table.items():
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not abs(value) <= LIMITS[key]
        ):
            raise InputError(
                f"{where} has {key} = {value!r}. Give a number between ±{LIMITS[key]:g}."
            )
    angles = {key: math.radians(table.get(key, 0)) for key in LIMITS}
    site = lal.FrDetector()
    site.vertexLatitudeRadians, site.vertexLongitudeRadians = (
        angles["latitude"],
        angles["longitude"],
    )
    site.vertexElevation = table.get("elevation", 0)
    site.xArmAzimuthRadians, site.xArmAltitudeRadians = angles["x_azimuth"], angles["x_tilt"]
    site.yArmAzimuthRadians, site.yArmAltitudeRadians = angles["y_azimuth"], angles["y_tilt"]
    made = lal.CreateDetector(None, site, lal.LALDETECTORTYPE_IFODIFF)
    tensor = np.array(made.response, dtype=float)
    if np.abs(tensor).max() < 1e-3:
        raise InputError(
            f"The arms of {where} are parallel, so it sees no wave. Check the azimuths."
        )
    return Detector(np.array(made.location), tensor)
