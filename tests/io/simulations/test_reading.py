"""Every layout must give back the strain that went into it."""

import gzip
import json
import sys

import h5py
import lal
import numpy as np
import pytest
import waves
from waves import SUN, save, toy

from bbhtool.analyses.simulation import Selection, load_simulation
from bbhtool.errors import InputError
from bbhtool.io.simulations import describe_simulation
from bbhtool.simulations.harmonics import observed

TIMES = np.arange(-900, 150, waves.STEP)
STRAIN = toy(TIMES)


def load(path, **selection):
    return load_simulation(path, Selection(**selection))


def error(run, peak_at=0.0, start=-700):
    """The largest difference from the toy, whose own peak is 0.34."""
    wave = run.waveform.between(peak_at + start, peak_at + 100)
    return abs(wave.values.conj() - toy(wave.times - peak_at)).max()


def said(run, words):
    return any(words in choice for choice in run.choices)


def test_bare_columns_are_time_and_both_parts_of_strain(tmp_path):
    run = load(save(tmp_path / "run.txt", TIMES, STRAIN))
    assert error(run) < 1e-12
    assert run.waveform.span == (TIMES[0], TIMES[-1])
    assert said(run, "real and imaginary") and said(run, "as strain") and said(run, "(2, 2)")


def test_bare_psi4_needs_quantity_and_integrates_to_the_strain(tmp_path):
    path = save(tmp_path / "run.txt", TIMES, waves.second_derivative(toy, TIMES))
    with pytest.raises(InputError, match="--quantity psi4"):
        load(path)
    assert error(load(path, quantity="psi4")) < waves.INTEGRATION_ERROR
    assert "grows like psi4" in load(path, quantity="strain").warnings[0]


def test_the_opposite_phase_convention_and_uneven_steps(tmp_path, rng):
    times = np.cumsum(rng.uniform(0.1, 0.7, 2600)) - 900
    run = load(save(tmp_path / "strain.dat", times, toy(times).conj()))
    assert error(run) < 1e-4
    assert said(run, "Conjugated") and said(run, "uneven")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", lambda h: [abs(h), np.unwrap(np.angle(h))]),
        ("t Im(h) Re(h)", lambda h: [h.imag, h.real]),
        ("time hplus hcross amplitude", lambda h: [h.real, -h.imag, abs(h)]),
        ("t Re_h33 Im_h33 Re_h22 Im_h22", lambda h: [h.imag, h.real, h.real, h.imag]),
        ("1:time 2:l=2-m=2-re 3:l=2-m=2-im", lambda h: [h.real, h.imag]),
    ],
)
def test_headers_say_what_the_columns_are(tmp_path, header, columns):
    np.savetxt(tmp_path / "run.txt", np.transpose([TIMES, *columns(STRAIN)]), header=header)
    assert error(load(tmp_path / "run.txt")) < 1e-12


@pytest.mark.parametrize(
    "saved",
    [
        lambda lines: "\r\n".join(lines).replace(" ", ";").replace(".", ",").encode("utf-16"),
        lambda lines: (
            "\n\n".join(["My run", "t,re,im", *lines]).replace(" ", ",").encode("utf-8-sig")
        ),
        lambda lines: gzip.compress("\n".join(lines).replace(" ", "\t").encode()),
        lambda lines: "\n".join(reversed(lines)).encode(),
        lambda lines: "\n".join(np.random.default_rng(1).permutation(lines)).encode(),
        lambda lines: "\n".join(lines[:900] + lines[850:]).encode(),
    ],
    ids=["spreadsheet", "title", "gzip", "reversed", "shuffled", "rewritten after a restart"],
)
def test_text_as_people_save_it(tmp_path, saved):
    path = save(tmp_path / "rün: 1.CSV", TIMES, STRAIN)
    path.write_bytes(saved(path.read_text().splitlines()))
    assert error(load(path)) < 1e-12


def test_physical_units(tmp_path):
    scale = 60 * lal.MRSUN_SI / (400e6 * lal.PC_SI) * np.sqrt(5 / (4 * np.pi))
    path = save(tmp_path / "wave.txt", TIMES * 60 * SUN, scale * STRAIN.conj())
    assert error(load(path, file_mass=60, file_distance=400)) < 1e-9
    guessed = load(path)
    assert "--file-mass" in guessed.warnings[0] and not guessed.units.calibrated

    np.savetxt(path, np.transpose([TIMES * 60 * SUN, scale * STRAIN.real]))
    assert error(load(path, file_mass=60, file_distance=400), start=-500) < 2e-3


def test_sxs_groups_and_metadata(tmp_path):
    groups = {f"Extrapolated_N{n}": (TIMES, {(2, 2): STRAIN * (n - 1)}) for n in (2, 3)}
    groups["OutermostExtraction"] = (TIMES, {(2, 2): 0.5 * STRAIN})
    path = waves.save_sxs(tmp_path / "rhOverM_Asymptotic_GeometricUnits.h5", groups)
    assert error(load(path)) < 1e-12
    assert load(path, radius="N3").waveform.amplitude == pytest.approx(2 * abs(STRAIN))
    with pytest.raises(InputError, match="Extrapolated_N3, OutermostExtraction"):
        load(path, radius="N7")

    (tmp_path / "metadata.txt").write_text("relaxation-time = -800\nremnant-mass = unknown\n")
    assert load(tmp_path).waveform.span[0] == -800
    (tmp_path / "metadata.json").write_text(json.dumps({"relaxation_time": -750}))
    assert load(tmp_path).waveform.span[0] == -750
    (tmp_path / "metadata.json").write_text("{ cut")
    assert "metadata.json" in load(tmp_path).warnings[0]


@pytest.mark.parametrize("prefix", ["Lev{}:", "Lev{}_", "SXS:BBH:0305:Lev{}:"])
def test_sxs_files_with_a_prefix(tmp_path, prefix):
    paths = {}
    for level, start in (2, -750), (3, -700):
        name = prefix.format(level)
        (tmp_path / f"{name}metadata.json").write_text(json.dumps({"relaxation_time": start}))
        (tmp_path / f"{name}metadata.txt").write_text("relaxation-time = -600")
        groups = {"Extrapolated_N2": (TIMES[level:], {(2, 2): STRAIN[level:]})}
        paths[level] = waves.save_sxs(tmp_path / f"{name}rhOverM_Asymptotic.h5", groups)
        assert load(tmp_path if level == 2 else paths[level]).waveform.span[0] == start
    with pytest.raises(InputError, match="more than one run"):
        load(tmp_path)
    for path in tmp_path.glob("*3?metadata.*"):
        path.unlink()
    assert "another prefix" in load(paths[3]).warnings[0]


def test_gr_athena_names_its_radii_by_number(tmp_path):
    for name, factor in ("rh_FiniteRadii", 0.5), ("rh_CCE", 1), ("rPsi4_CCE", 0.1):
        with h5py.File(tmp_path / f"{name}_GeometricUnits.h5", "w") as file:
            for radius in 50, 100:
                rows = waves.rows(TIMES, factor * STRAIN * radius / 50)
                file[f"{radius:.2f}/Y_l2_m2.dat"] = rows
    assert describe_simulation(tmp_path)["radii"] == [50, 100]
    assert error(load(tmp_path, radius=50.0)) < 1e-12
    assert error(load(tmp_path / "rh_FiniteRadii_GeometricUnits.h5", radius=100.0)) < 1e-12


def test_bam_has_its_radius_in_the_header_and_an_index_in_the_name(tmp_path):
    times, psi4 = waves.toolkit_psi4(800)
    early, late = times < 1500, times > 1400
    name = "Rpsi4mode22_r12.l0"
    waves.save_bam(tmp_path / "a" / name, times[early], 800 * psi4[early], 800)
    waves.save_bam(tmp_path / "b" / name, times[late], 800 * psi4[late])
    waves.save_bam(tmp_path / "a/Rpsi4mode2m2_r12.l0", times, 800 * psi4.conj(), 800)
    (tmp_path / "a/moving_puncture_distance.txt").write_text("0 10\n1 9\n")
    found = describe_simulation(tmp_path)
    assert (found["radii"], found["modes"]) == ([800], [[2, -2], [2, 2]])
    assert error(load(tmp_path), 900, -500) < 3e-3
    renamed = save(tmp_path / "psi4_r12.txt", times, psi4, header="r = 800.0")
    assert describe_simulation(renamed)["radii"] == [800]


def test_a_simulation_in_a_numpy_file(tmp_path):
    np.save(tmp_path / "run.npy", [TIMES, STRAIN])
    assert error(load(tmp_path / "run.npy")) < 1e-12


@pytest.mark.parametrize("axes", [("X", "Y"), ("knots", "data")])
def test_lvcnr_splines(tmp_path, axes):
    modes = {(2, 2): STRAIN, (3, 3): STRAIN / 10}
    path = waves.save_lvcnr(tmp_path / "run.h5", TIMES, modes, axes)
    assert error(load(path)) < 1e-5
    assert describe_simulation(path)["metadata"] == {
        "name": "toy",
        "mass_ratio": pytest.approx(1.5),
    }
    with pytest.raises(InputError, match=r"--mode from: 2,2 3,3"):
        load(path, mode=(4, 4))


def test_overlapping_restart_pieces_with_junk(tmp_path):
    times, psi4 = waves.toolkit_psi4(100)
    spoilt = np.where(times > 500, 0, psi4)  # what the first piece wrote after its checkpoint
    pieces = [(times[:1100], spoilt[:1100]), (times[990:], psi4[990:])]
    for number, piece in enumerate(pieces):
        waves.save_toolkit(tmp_path / f"hdf5/output-000{number}/run/mp_psi4.h5", {100: piece})
        save(tmp_path / f"text/output-000{number}/mp_Psi4_l2_m2_r100.00.asc", *piece)
    (tmp_path / "hdf5/output-0000/run/hamiltonian.norm2.asc").write_text("0 1e-7\n")
    for folder in ("hdf5", "text"):
        run = load(tmp_path / folder)
        assert error(run, peak_at=900) < waves.INTEGRATION_ERROR
        assert 30 < run.details["junk_end"] < 100
        assert said(run, "Multiplied by the radius") and said(run, "2 restart pieces")


def test_default_radius_holds_the_whole_signal(tmp_path):
    series = {r: waves.toolkit_psi4(r, end=1400 - r) for r in (100, 200, 480)}
    path = waves.save_toolkit(tmp_path / "mp_psi4.h5", series)
    assert load(path).details["radii"] == [200]
    assert load(path, radius=100.0).details["radii"] == [100]


def test_extrapolation_removes_an_error_in_one_over_r(tmp_path):
    series = {r: waves.toolkit_psi4(r, falloff=3) for r in (100, 150, 250)}
    path = waves.save_toolkit(tmp_path / "mp_psi4.h5", series)
    assert error(load(path), peak_at=900) > 4e-3
    assert error(load(path, radius=np.inf), peak_at=900) < waves.INTEGRATION_ERROR


def test_inclination_agrees_with_the_sum_over_lal_harmonics(tmp_path):
    times, modes = waves.model_modes(ratio=3.0)
    positive = {mode: values for mode, values in modes.items() if mode[1] > 0}
    for given in (modes, positive):
        path = waves.save_sxs(tmp_path / "rhOverM.h5", {"Extrapolated_N2": (times, given)})
        run = load(path, inclination=1.1)
        for azimuth, wave in ((0.0, run.waveform), (0.7, observed(run.modes, 1.1, 0.7))):
            harmonics = {m: lal.SpinWeightedSphericalHarmonic(1.1, azimuth, -2, *m) for m in modes}
            plus = sum(harmonics[mode] * values for mode, values in modes.items()).real
            assert wave.values.real == pytest.approx(plus, abs=1e-10)


def test_compressed_sxs_names_the_extra(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "Strain_N2.h5", "w") as file:
        file.attrs["sxs_format"] = "rotating_paired_diff_multishuffle_bzip2"
    monkeypatch.setitem(sys.modules, "sxs", None)
    with pytest.raises(InputError, match=r"bbhtool\[sxs\]"):
        load(tmp_path / "Strain_N2.h5")


def test_compressed_sxs_written_by_the_sxs_package(tmp_path):
    sxs = pytest.importorskip("sxs", reason="needs the optional extra bbhtool[sxs]")
    data = np.zeros((len(TIMES), 5), complex)
    data[:, 0], data[:, 4] = STRAIN.conj(), STRAIN
    waveform = sxs.WaveformModes(
        data,
        time=TIMES,
        time_axis=0,
        modes_axis=1,
        ell_min=2,
        ell_max=2,
        spin_weight=-2,
        data_type="h",
        frame_type="inertial",
        m_is_scaled_out=True,
        r_is_scaled_out=True,
    )
    sxs.rpdmb.save(waveform, str(tmp_path / "Strain_N2.h5"), verbose=False)
    assert error(load(tmp_path)) < 1e-7
    (tmp_path / "Strain_N2.json").unlink()
    assert error(load(tmp_path)) < 1e-7


def _with(array, index, value):
    changed = array.copy()
    changed[index] = value
    return changed


BAD_TEXT = {
    "is empty": lambda text: "",
    "no rows of numbers": lambda text: "# t re im\n",
    "only 5 samples": lambda text: "\n".join(text.split("\n")[:5]),
    "may be cut off": lambda text: text[: text.index("\n", 9000) + 30],
    "cut off inside a number": lambda text: text[: text.index("\n", 90000) - 4],
    "no header": lambda text: text.replace("\n", " 0 0\n"),
}
BAD_SERIES = {
    "NaN.*row 701": (TIMES, _with(STRAIN, 700, np.nan)),
    "not monotonic.*row 701": (_with(TIMES, 700, TIMES[600]), STRAIN),
    "not monotonic.*row 702": (_with(TIMES, [700, 701], TIMES[[701, 700]]), STRAIN),
    "no samples between": (np.delete(TIMES, slice(500, 900)), np.delete(STRAIN, slice(500, 900))),
    "stray value at time -550": (TIMES, _with(STRAIN, 700, 0.9)),
    "no wave": (TIMES, 0 * STRAIN),
    "not a smooth wave": (TIMES, np.random.default_rng(0).normal(size=(len(TIMES), 2)) @ [1, 1j]),
}


@pytest.mark.parametrize("message", [*BAD_TEXT, *BAD_SERIES])
def test_damaged_text_is_refused_by_name(tmp_path, message):
    path = save(tmp_path / "bad_strain.txt", *BAD_SERIES.get(message, (TIMES, STRAIN)))
    path.write_text(BAD_TEXT.get(message, str)(path.read_text()))
    with pytest.raises(InputError, match=f"bad_strain.txt.*{message}"):
        load(path)


def test_damaged_hdf5_is_refused(tmp_path):
    path = tmp_path / "rhOverM.h5"
    waves.save_sxs(path, {"Extrapolated_N2": (TIMES, {(2, 2): _with(STRAIN, 9, np.inf)})})
    with pytest.raises(InputError, match=r"Y_l2_m2\.dat holds NaN"):
        load(path)
    path.write_bytes(path.read_bytes()[:20000])
    with pytest.raises(InputError, match="truncated or corrupt"):
        load(path)
    with h5py.File(path, "w") as file:
        file["other"] = [1.0]
    assert describe_simulation(path) is None
    with pytest.raises(InputError, match="not a simulation"):
        load(path)


def test_a_folder_must_hold_one_whole_run(tmp_path):
    with pytest.raises(InputError, match="no waveform files"):
        load(tmp_path)
    for level in ("Lev1", "Lev2"):
        save(tmp_path / "levels" / level / "strain.txt", TIMES, STRAIN)
    with pytest.raises(InputError, match="more than one run"):
        load(tmp_path / "levels")
    waves.save_toolkit(tmp_path / "levels/other/mp_psi4.h5", {100: waves.toolkit_psi4(100)})
    with pytest.raises(InputError, match="not pieces of one simulation"):
        load(tmp_path / "levels")
    for number, part in ((0, slice(500)), (2, slice(1000, None))):
        save(tmp_path / f"gap/output-000{number}/strain.txt", TIMES[part], STRAIN[part])
    with pytest.raises(InputError, match="restart piece"):
        load(tmp_path / "gap")


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("etk", "Einstein Toolkit multipoles, HDF5"),
        ("kuibit", "Einstein Toolkit multipoles, text"),
        ("bhah", "multi-mode text"),
        ("sxs-0305", "SXS HDF5"),
        ("GT0001.h5", "LVCNR HDF5"),
        ("ncsa/J0040_N40_strain_at_100.dat", "plain columns"),
    ],
)
def test_real_layouts(run, real_data, name, layout):
    path = real_data / "simulations" / name
    assert layout in run("inspect", path).stdout
    # Holes of comparable mass peak at r |h| / M = 0.39, whichever code made them.
    assert load(path).waveform.amplitude.max() == pytest.approx(0.39, rel=0.07)


@pytest.mark.parametrize("mass", [2, 0.4])
def test_code_units_in_which_the_mass_is_not_one(tmp_path, mass):
    """Times and r h scale as M, and psi4 as 1/M²."""
    path = save(tmp_path / "strain.txt", mass * TIMES, mass * STRAIN)
    assert error(load(path, code_mass=mass)) < 1e-12
    assert "--code-mass" in load(path).warnings[0]
    assert error(load(save(path, mass * TIMES, mass * STRAIN, header=f"M = {mass}"))) < 1e-12
    assert error(load(save(path, TIMES, STRAIN, header="total mass = 60"))) < 1e-12

    times, psi4 = waves.toolkit_psi4(100)
    waves.save_toolkit(tmp_path / "mp_psi4.h5", {100 * mass: (mass * times, psi4 / mass**2)})
    run = load(tmp_path / "mp_psi4.h5", code_mass=mass, radius=100.0 * mass)
    assert error(run, 900, -500) < 3e-3


@pytest.mark.parametrize("quantity", ["strain", "psi4"])
def test_zeros_that_pad_a_wave_are_not_signal(tmp_path, quantity):
    values = STRAIN if quantity == "strain" else waves.second_derivative(toy, TIMES)
    plain = load(save(tmp_path / "a.txt", TIMES, values), quantity=quantity)
    times = np.arange(-2900, 250, waves.STEP)
    padded = load(save(tmp_path / "b.txt", times, np.pad(values, (4000, 200))), quantity=quantity)
    assert padded.waveform.span == plain.waveform.span
    assert padded.waveform.values == pytest.approx(plain.waveform.values, abs=1e-12)
