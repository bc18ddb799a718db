"""From `match --ringdown` to the gaussian prior, with choices in another letter case."""

import pytest
from paths import SAMPLES

EVENT = SAMPLES / "H1-simulated.hdf5", "--time", 1126259462.42, "--no-plots"


def test_the_report_of_a_ringdown_sets_the_track_and_the_mass(run, tmp_path):
    ringdown = run("match", *EVENT, "--ringdown", "--method", "Burst", "-o", tmp_path / "ring")
    options = "--method", "GAUSSIAN", "--detector", "h1", "--wavelet", "SYM8", "-o", tmp_path / "a"
    truth = "--truth", SAMPLES / "truth/signal.hdf5"
    report = run("reconstruct", *EVENT, *options, *truth, "--remnant", tmp_path / "ring").report
    seconds = ringdown.report["ringdown"]["mass"]["median"] / 0.95 * 4.925491e-6
    assert report["settings"]["band"][1] == pytest.approx(0.13 / seconds)
    assert report["truth_overlap"] > 0.85
    refused = run("reconstruct", *EVENT, *options[:2], "--remnant", tmp_path / "a", status=2)
    assert "no measured ringdown" in refused.stderr
