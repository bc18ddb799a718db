"""The files here were written by bilby, PESummary and PyCBC: see scripts/posterior_files.py."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.cosmology import Planck15

from bbhtool.consistency.waveforms import WaveformModel
from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.io.posteriors import read_samples
from bbhtool.io.text import read_text

FILES = Path(__file__).parent / "files"
TIME = 1126259462.42


def table(tmp_path, **columns):
    rows = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
    np.savetxt(tmp_path / "samples.dat", rows, header=" ".join(columns))
    return read_samples(tmp_path / "samples.dat")


def error_against(code, samples):
    """How far the first sample's strain is from the one that the code itself computed."""
    expected = np.load(FILES / "expected.npz")
    grid = Grid(TIME, float(expected["start"]) - TIME, 1024.0, 4096)
    model = WaveformModel(samples, grid, ["H1", "L1"], Network.at(["H1", "L1"], TIME), 20.0)
    ours = (model.strain(samples[0]) * grid.delay(-grid.start))[:, ::4][:, 20:500]
    theirs = expected[code][:, 20:500].astype(complex)
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("name", "code", "tolerance"),
    [
        ("bilby.hdf5", "bilby", 1e-5),
        ("bilby.json.gz", "bilby", 1e-5),
        ("pesummary.h5#C01:XPHM", "bilby", 1e-5),
        # bilby samples this time-domain model more coarsely, and PyCBC turns the Earth further.
        ("pesummary.h5#C01:THM", "aligned", 3e-3),
        ("pesummary.json.gz", "aligned", 3e-3),
        ("pycbc.hdf", "pycbc", 1e-4),
    ],
)
def test_the_strain_is_that_of_the_code_that_wrote_the_file(name, code, tolerance):
    samples = read_samples(FILES / name).samples
    assert not samples.missing
    assert error_against(code, samples) < tolerance


def test_a_table_gives_the_same_from_any_of_bilbys_parameters(tmp_path):
    whole = np.genfromtxt(FILES / "bilby.dat", names=True)
    sampled = [name for name in whole.dtype.names if name.startswith("recalib_")]
    sampled += ["chirp_mass_source", "mass_ratio", "luminosity_distance", "H1_time", "ra", "dec"]
    sampled += ["psi", "phase", "reference_frequency"]
    angles = ["a_1", "a_2", "cos_tilt_1", "cos_tilt_2", "phi_12", "phi_jl", "theta_jn"]
    vectors = ["iota", *(f"spin_{hole}{axis}" for hole in "12" for axis in "xyz")]
    for spins in (angles, vectors):
        file = table(tmp_path, **{name: whole[name] for name in sampled + spins})
        samples = replace(
            file.samples, approximant="IMRPhenomXPHM", flags={"PhenomXPrecVersion": 102}
        )
        assert error_against("bilby", samples) < 1e-4
        assert "Planck 2015" in file.warnings[0]


@pytest.mark.parametrize(
    "masses",
    [
        {"total_mass": 50, "symmetric_mass_ratio": 0.24},
        {"total_mass": 50, "chirp_mass": 50 * 0.24**0.6},
        {"mass_2": 20, "mass_ratio": 2 / 3},
        {"mass_2": 20, "total_mass": 50},
        {"mass_1_source": 15, "mass_2_source": 10, "redshift": 1},
        {"mass_1": 30, "mass_2": 20, "mass_1_source": 15, "mass_2_source": 10},
    ],
)
def test_masses_are_redshifted_components(tmp_path, masses):
    sample = table(tmp_path, **masses).samples[0]
    assert (sample["mass_1"], sample["mass_2"]) == pytest.approx((30, 20))
    if "redshift" in masses:
        distance = Planck15.luminosity_distance(1).value
        assert sample["luminosity_distance"] == pytest.approx(distance, rel=1e-6)


def test_psds_come_with_the_samples():
    stated = np.loadtxt(FILES.parents[3] / "data-samples/aligo-psd.txt")
    expected = np.interp(100, *stated.T)
    for name in ("pesummary.h5#C01:THM", "pycbc.hdf"):
        curves = read_samples(FILES / name).samples.curves
        assert sorted(curves) == ["H1", "L1"]
        assert curves["L1"].at(np.array([100.0]))[0] / expected == pytest.approx(1, abs=0.01)


def test_a_placeholder_for_a_marginalized_parameter_counts_as_missing(tmp_path):
    result = json.loads(read_text(FILES / "bilby.json.gz"))
    result["posterior"]["content"]["phase"] = [0.0] * 6
    for marginalized, missing in ((False, ()), (True, ("phase",))):
        result["meta_data"]["likelihood"]["phase_marginalization"] = marginalized
        (tmp_path / "result.json").write_text(json.dumps(result))
        assert read_samples(tmp_path / "result.json").samples.missing == missing


def test_the_first_catalogue_lacks_time_phase_and_azimuths(tmp_path):
    row = {"m1_detector_frame_Msun": 39, "m2_detector_frame_Msun": 32, "costheta_jn": -0.5}
    row |= {"luminosity_distance_Mpc": 440, "right_ascension": 2, "declination": -1.2}
    row |= {"spin1": 0.3, "spin2": 0.4, "costilt1": 0, "costilt2": 0.5}
    with h5py.File(tmp_path / "GWTC-1.hdf5", "w") as file:
        for name in ("IMRPhenomPv2_posterior", "Overall_posterior", "prior"):
            file[name] = np.array([tuple(row.values())], [(key, float) for key in row])
    samples = read_samples(tmp_path / "GWTC-1.hdf5#IMRPhenomPv2_posterior").samples
    assert samples.approximant == "IMRPhenomPv2"
    assert samples.missing == ("geocent_time", "phase", "psi", "phi_12", "phi_jl")
    assert (samples[0]["theta_jn"], samples[0]["tilt_1"]) == pytest.approx((2.0944, 1.5708), 1e-4)


def test_weights_and_gaps(tmp_path):
    file = table(tmp_path, mass_1=[30, 40, 50, np.nan, 60], mass_2=20, weights=[0, 3, 1, 1, 0])
    assert file.samples.columns["mass_1"].tolist() == [40, 40, 40, 50]
    assert any("1 samples" in line for line in file.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "mass_1,waveform_approximant,mass_2\n30,IMRPhenomD,20\n31,IMRPhenomD,21\n",
        "mass_1 H1_snr approximant mass_2\n30 (1+2j) IMRPhenomD 20\n31 (1-1j) IMRPhenomD 21\n",
        'Mass 1,Mass 2,Time,Approximant\n30,20,"1,000.5",IMRPhenomD\n31,21,"1,000.5",IMRPhenomD',
        "# approximant = IMRPhenomD\n# mass_1 mass_2\n30 20\n31 21\n",
    ],
)
def test_a_table_may_name_its_approximant(tmp_path, text):
    (tmp_path / "table").write_text(text)
    samples = read_samples(tmp_path / "table").samples
    assert (samples.approximant, samples[1]["mass_2"]) == ("IMRPhenomD", 21)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pesummary.h5", "several analyses.*C01:THM, C01:XPHM"),
        ("pesummary.h5#C02", "no analysis C02"),
        ("bilby.hdf5#C01", "no label"),
        ("absent.h5#C01", "no such file"),
        ("../../../../data-samples/H1-simulated.hdf5", "no posterior samples"),
        ("../../../../data-samples/aligo-psd.txt", "no pair of masses"),
    ],
)
def test_the_wrong_file_is_named(name, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(FILES / name)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"mass_1_source": 30, "mass_2_source": 20}, "source's frame only"),
        ({"mass_1": 30, "mass_2": -20}, "must be positive"),
        ({"mass_1": 30, "mass_2": 20, "dec": -45}, "radians"),
    ],
)
def test_impossible_samples_are_refused(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, **columns)


def test_damaged_and_unfinished_files_are_refused(tmp_path):
    (tmp_path / "cut.json").write_text(read_text(FILES / "bilby.json.gz")[:5000])
    (tmp_path / "cut.h5").write_bytes((FILES / "pesummary.h5").read_bytes()[:30_000])
    for name in ("cut.json", "cut.h5"):
        with pytest.raises(InputError, match="truncated or corrupt"):
            read_samples(tmp_path / name)
    with h5py.File(shutil.copy(FILES / "pycbc.hdf", tmp_path), "a") as file:
        file["samples/logwt"] = np.zeros(6)
        file.attrs["filetype"] = "dynesty_file"  # with no evidence yet, so a checkpoint
    with pytest.raises(InputError, match="pycbc_inference_extract_samples"):
        read_samples(tmp_path / "pycbc.hdf")
