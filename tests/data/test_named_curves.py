import lal
import lalsimulation
import numpy as np
import pytest

from bbhtool.data.named import NAMES, named_curve
from bbhtool.errors import InputError


@pytest.mark.parametrize("name", NAMES)
def test_a_curve_is_positive_inside_its_band_and_unknown_outside(name):
    curve = named_curve(name)
    low, high = curve.band
    inside = curve.at(np.geomspace(low * 1.001, high * 0.999, 500))
    assert (np.isfinite(inside) & (inside > 0)).all()
    assert np.isinf(curve.at(np.array([0.99 * low, 1.01 * high]))).all()


def test_the_papers_curve_has_its_three_slopes():
    frequencies = np.array([160 / 1.4 / 2, 160, 160 * 1.4 * 4])
    amplitude = np.sqrt(frequencies * named_curve("fh98-initial").at(frequencies))
    np.testing.assert_allclose(amplitude, 3.1e-22 * np.array([2**1.5, 1, 8]), rtol=1e-9)


def test_thinning_keeps_lals_table():
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, 0.25, lal.DimensionlessUnit, 8193)
    lalsimulation.SimNoisePSDaLIGODesignSensitivityT1800044(series, 10)
    ratio = named_curve("aligo").at(np.arange(40, 8192) / 4) / series.data.data[40:-1]
    assert np.quantile(abs(ratio - 1), 0.99) < 1e-3


def test_lisa_has_the_floor_and_foreground_of_its_source():
    """By hand: at 10 mHz, (10/3)(1 + 0.6 x²)(P_OMS + 2 (1 + cos² x) P_acc / ω⁴) / L², x = 0.524."""
    psd = named_curve("lisa").at(np.array([1e-2, 1e-3]))
    assert psd[0] * 1e40 == pytest.approx(1.444, rel=0.005)
    assert psd[1] * 1e38 == pytest.approx(1.63 + 6.66, rel=0.01)  # instrument and Galaxy


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="aligo, aplus"):
        named_curve("ligo")
