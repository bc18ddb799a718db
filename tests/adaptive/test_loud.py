"""Loud and slow signals through the commands, against the injected truth."""


def test_a_binary_at_snr_100(run, tmp_path):
    options = ["--time", 1e9, "--no-plots", "-o"]
    run(
        "inject",
        "--mass",
        70,
        "--mass-ratio",
        2,
        "--inclination",
        0.8,
        "--snr",
        100,
        *options,
        tmp_path,
    )
    files = [tmp_path / "H1.hdf5", tmp_path / "L1.hdf5"]
    ran = run("network", *files, "--truth", tmp_path / "truth.hdf5", *options, tmp_path / "out")
    assert ran.report["truth_overlap"] >= 0.99


def test_the_lisa_case_at_snr_1000(run, tmp_path):
    options = ["--mass", 1e6, "--psd", "lisa", "--time", 1e9, "--no-plots", "-o"]
    run(
        "inject",
        "--detector",
        "LISA",
        "--duration",
        259200,
        "--rate",
        0.1,
        "--snr",
        1000,
        *options,
        tmp_path,
    )
    truth = ["--truth", tmp_path / "truth.hdf5"]
    report = run("reconstruct", tmp_path / "LISA.hdf5", *truth, *options, tmp_path / "out").report
    assert report["truth_overlap"] >= 0.995
    assert report["detectors"]["LISA"]["residual_p"] > 0.01
