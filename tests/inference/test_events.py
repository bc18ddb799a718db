"""Real events, against published values."""

import json
import os
import subprocess
import sys

import astropy_healpix as healpix
import h5py
import numpy as np
import pytest
from astropy import units
from astropy.table import Table


def strain_of(real_data, event):
    return sorted((real_data / "strain" / event).glob("*.hdf5"))


def test_gw150914_reaches_livingston_first(run, real_data, tmp_path):
    # Abbott et al., PRL 116, 061102: SNR 24, and a delay of 6.9 (+0.5, -0.4) ms.
    files = strain_of(real_data, "GW150914")
    report = run("network", *files, "--time", 1126259462.42, "--no-plots", "-o", tmp_path).report
    assert report["detected"] and report["coherent"]
    assert report["snr"] == pytest.approx(24, abs=1)
    assert report["detectors"]["L1"]["arrival_delay"] == pytest.approx(-7.1e-3, abs=5e-4)


def test_gw170814_lies_where_templates_put_it(run, real_data, tmp_path):
    # The samples are those of De et al., arXiv:1811.09232.
    files = strain_of(real_data, "GW170814")
    report = run("network", *files, "--time", 1186741861.53, "--no-plots", "-o", tmp_path).report
    assert report["sky"]["area_90"] <= 300
    own = [glitch for glitch in report["glitches"] if glitch["detector"] == "L1"]
    loudest = max(own, key=lambda glitch: glitch["snr"])
    assert loudest["time"] == pytest.approx(1186741861.53 - 5.76, abs=0.03)
    with h5py.File(real_data / "posteriors/gw170814_posteriors_thinned.hdf") as file:
        ra, dec = (file["samples"][name][()].ravel() * units.rad for name in ("ra", "dec"))
    table = Table.read(tmp_path / "skymap.fits")
    table.sort("PROBDENSITY", reverse=True)
    levels, pixels = healpix.uniq_to_level_ipix(np.asarray(table["UNIQ"], dtype=np.int64))
    inside = np.cumsum(table["PROBDENSITY"] * np.pi / 3 / 4.0**levels) <= 0.9
    held = sum(
        np.isin(
            healpix.lonlat_to_healpix(ra, dec, 2**level, order="nested"),
            pixels[inside & (levels == level)],
        )
        for level in np.unique(levels)
    )
    assert held.mean() >= 0.7


def test_the_glitch_before_gw170814_is_not_a_wave(run, real_data, tmp_path):
    files = strain_of(real_data, "GW170814")
    ran = run("network", *files, "--time", 1186741861.53 - 5.76, "--no-plots", "-o", tmp_path)
    assert not ran.report["detected"] and not ran.report["coherent"]
    assert "L1" in ran.stdout.splitlines()[0]


def test_the_numbers_do_not_depend_on_the_threads(real_data, tmp_path):
    reports = []
    for threads in "12":
        call = [sys.executable, "-m", "bbhtool", "network", *strain_of(real_data, "GW151226")]
        call += ["--time", "1135136350.65", "--no-plots", "--json", "-o", tmp_path / threads]
        variables = os.environ | {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
        reports.append(json.loads(subprocess.check_output(call, env=variables)))
    for key in ("snr", "bins", "fidelity", "ln_bayes"):
        assert reports[0][key] == pytest.approx(reports[1][key], rel=1e-6)
