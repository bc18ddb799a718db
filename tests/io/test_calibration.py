"""Envelopes of calibration uncertainty."""

import numpy as np
import pytest

from bbhtool.errors import InputError
from bbhtool.io.calibration import read_calibrations

ROWS = [[f, 1.02, 0.01, 0.97, -0.02, 1.07, 0.04] for f in (10, 100, 2000)]


@pytest.fixture
def envelope(tmp_path):
    np.savetxt(tmp_path / "envelope.txt", ROWS)
    return str(tmp_path / "envelope.txt")


def test_ligos_files_correct_the_data_and_virgos_the_model(envelope):
    # The conventions are those that bilby_pipe lists for each detector.
    found = read_calibrations([envelope], ["H1", "V1"])[0]
    at = np.array([50.0, 400.0])
    assert found["V1"].median(at) == pytest.approx(1.02 * np.exp(0.01j))
    assert found["H1"].median(at) == pytest.approx(np.exp(-0.01j) / 1.02)
    assert np.linalg.norm(found["H1"].bumps(at), axis=0) == pytest.approx(0.05 / 1.02)


def test_published_envelopes_go_to_the_detector_in_their_names(real_data):
    paths = sorted(map(str, real_data.glob("calibration/GW150914_*")))
    found = read_calibrations(paths, ["H1", "L1", "V1"])[0]
    # Half the width of the first row of each file.
    assert {name: round(one.amplitude_error[0], 2) for name, one in found.items()} == {
        "H1": 0.03,
        "L1": 0.08,
    }


@pytest.mark.parametrize(
    ("specs", "cause"),
    [(["V1:{}"], "is for V1"), (["{}", "{}"], "two files")],
)
def test_a_file_for_no_detector_is_refused(envelope, specs, cause):
    with pytest.raises(InputError, match=cause):
        read_calibrations([spec.format(envelope) for spec in specs], ["H1", "L1"])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [(np.array(ROWS)[:, :3], "seven finite"), (np.multiply(ROWS, [1] + [100, 57] * 3), "near 1")],
)
def test_another_table_is_refused(tmp_path, rows, cause):
    np.savetxt(tmp_path / "other.txt", rows)
    with pytest.raises(InputError, match=cause):
        read_calibrations([str(tmp_path / "other.txt")], ["H1"])
