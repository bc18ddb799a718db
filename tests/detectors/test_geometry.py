import lal
import numpy as np
import pytest

from bbhtool.data.sites import find_sites
from bbhtool.detectors.described import describe_detectors
from bbhtool.detectors.geometry import Network, known_detector
from bbhtool.errors import InputError

NAMES = ["H1", "H2", "L1", "V1", "K1", "G1", "I1", "E1", "E2", "E3"]
EQUATOR = {"latitude": 0, "longitude": 0, "x_azimuth": 90, "y_azimuth": 0}


@pytest.mark.parametrize("gps", [1126259462.42, 1400000000.0])
def test_patterns_and_delays_agree_with_lal(gps, rng):
    network, sidereal = Network.at(NAMES, gps), lal.GreenwichMeanSiderealTime(gps)
    ra, dec, psi = rng.uniform([0, -np.pi / 2, 0], [2 * np.pi, np.pi / 2, np.pi], (25, 3)).T
    patterns, delays = network.patterns(ra, dec, psi), network.delays(ra, dec)
    for row, name in enumerate(NAMES):
        site = lal.cached_detector_by_prefix[name]
        for index, angles in enumerate(zip(ra, dec, psi, strict=True)):
            expected = lal.ComputeDetAMResponse(site.response, *angles, sidereal)
            assert patterns[index, row] == pytest.approx(expected, abs=1e-7)
            delay = lal.TimeDelayFromEarthCenter(site.location, *angles[:2], gps)
            assert delays[index, row] == pytest.approx(delay, abs=1e-11)


def test_only_aligned_detectors_at_one_place_are_one_site():
    sites = find_sites(Network.at(["H1", "L1", "H2", "E1", "E2"], 1e9))
    assert sites == [(0, 2), (1,), (3,), (4,)]


def test_a_described_detector_on_the_equator():
    """At latitude and longitude zero, east is y and north is z."""
    found = describe_detectors({"Z1": EQUATOR | {"elevation": 100}})["Z1"]
    assert found.location == pytest.approx([6378137 + 100, 0, 0], abs=1e-3)
    assert found.tensor == pytest.approx(np.diag([0, 0.5, -0.5]), abs=1e-6)


def test_describing_hanford_gives_lals_hanford():
    site = lal.cached_detector_by_prefix["H1"].frDetector
    radians = {
        "latitude": site.vertexLatitudeRadians,
        "longitude": site.vertexLongitudeRadians,
        "x_azimuth": site.xArmAzimuthRadians,
        "y_azimuth": site.yArmAzimuthRadians,
        "x_tilt": site.xArmAltitudeRadians,
        "y_tilt": site.yArmAltitudeRadians,
    }
    table = {key: np.degrees(value) for key, value in radians.items()}
    found = describe_detectors({"Z1": table | {"elevation": site.vertexElevation}})["Z1"]
    assert found.location == pytest.approx(known_detector("H1").location, abs=0.1)
    assert found.tensor == pytest.approx(known_detector("H1").tensor, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"latitude": 1}, "lacks longitude"),
        (EQUATOR | {"lat": 1}, "no key lat"),
        (EQUATOR | {"latitude": 120}, "between ±90"),
        (EQUATOR | {"latitude": "north"}, "Give a number"),
        (EQUATOR | {"y_azimuth": 90}, "parallel"),
    ],
)
def test_bad_descriptions(table, message):
    with pytest.raises(InputError, match=message):
        describe_detectors({"Z1": table})


def test_an_unknown_detector_points_to_the_config_file():
    with pytest.raises(InputError, match=r"\[detectors.Z9\]"):
        Network.at(["H1", "Z9"], 1e9)
