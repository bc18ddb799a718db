"""skymap.fits as ligo.skymap, an outside reader, sees it."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.utils import iers
from matplotlib.image import imread
from skies import round_sky

from bbhtool.io.skymap import write_skymap

GPS = 1186741861.527  # GW170814: 2017-08-14 10:30:43.527 UTC, on MJD 57979


@pytest.fixture
def path(tmp_path):
    write_skymap(tmp_path / "skymap.fits", round_sky(), GPS, ["H1", "L1", "V1"], "GW170814")
    with iers.conf.set_temp("auto_download", False):
        yield tmp_path / "skymap.fits"


def test_ligo_skymap_reads_the_areas_position_and_time(path):
    from ligo.skymap.io import read_sky_map
    from ligo.skymap.postprocess import crossmatch

    table = read_sky_map(str(path), moc=True)
    assert table.colnames == ["UNIQ", "PROBDENSITY"]
    assert table.meta["gps_time"] == pytest.approx(GPS, abs=1e-3)
    assert table.meta["instruments"] == {"H1", "L1", "V1"}
    assert fits.getheader(path, 1)["MJD-OBS"] == pytest.approx(57979 + 37843.527 / 86400, abs=1e-8)
    found = crossmatch(table, SkyCoord(0.8 * units.rad, -0.8 * units.rad), contours=(0.5, 0.9))
    exact = -2 * np.pi * np.degrees(0.05) ** 2 * np.log([0.5, 0.1])
    assert found.contour_areas == pytest.approx(exact, rel=0.02)
    assert found.searched_prob < 0.02


def test_ligo_skymap_plots_it(path, tmp_path):
    import matplotlib
    from ligo.skymap.tool.ligo_skymap_plot import main

    with matplotlib.rc_context():
        main([str(path), "-o", str(tmp_path / "sky.png"), "--contour", "90", "--dpi", "40"])
    image = imread(tmp_path / "sky.png")
    rows, columns = np.nonzero(image[..., 0] - image[..., 2] > 0.25)  # its colours run to red
    # RA 3 h, Dec -46° is at the lower right of its projection.
    assert rows.mean() > 0.6 * image.shape[0]
    assert columns.mean() > 0.6 * image.shape[1]


def test_any_name_stays_text_in_the_header(tmp_path):
    name = "Évènement 'x'\nEND     / " + "long " * 30
    write_skymap(tmp_path / "é: a.fits", round_sky(), GPS, ["H1", "L1"], name)
    with fits.open(tmp_path / "é: a.fits") as file:
        file.verify("exception")
        assert file[1].header["OBJECT"].encode().decode("unicode_escape") == name.rstrip()
        assert file[1].header["CREATOR"] == "bbhtool"
