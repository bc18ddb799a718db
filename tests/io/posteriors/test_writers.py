"""Each writer's declarations, defaults and placeholders, on files that are built here.

The layouts and expected values follow the sources of bilby 2.8, bilby_pipe 1.10, PyCBC 2.11 and
PESummary 1.8. A waveform's truth is a direct call of LAL, made as that code makes it.
"""

import io
import json
import pickle

import h5py
import lal
import lalsimulation
import numpy as np
import pytest

from bbhtool.consistency.waveforms import WaveformModel
from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.io.posteriors import read_samples

TIME = 1126259462.42
GRID = Grid(TIME, -2.0, 1024.0, 4096)
MASSES = {"mass_1": [90.0, 91.0], "mass_2": [45.0, 46.0]}


@pytest.fixture
def pycbc(tmp_path):
    def read(columns, static=None, config=None, **attributes):
        with h5py.File(tmp_path / "pycbc.hdf", "w") as file:
            static = {"approximant": "IMRPhenomXHM", "f_lower": 20.0} | (static or {})
            file.attrs.update({"filetype": "posterior_file"} | static | attributes)
            file.attrs["static_params"] = list(static)
            for name, values in ({"mass1": [90.0, 91.0], "mass2": [45.0, 46.0]} | columns).items():
                file[f"samples/{name}"] = values
            if config is not None:
                saved = pickle.dumps(io.StringIO(f"[data]\na = 5%\n[model]\n{config}\n"))
                file["config_file/0"] = np.frombuffer(saved, "S1")
        return read_samples(tmp_path / "pycbc.hdf").samples

    return read


@pytest.fixture
def from_json(tmp_path):
    def read(tree):
        (tmp_path / "result.json").write_text(json.dumps(tree))
        return read_samples(tmp_path / "result.json")

    return read


def bilby(columns=MASSES, source="lal_binary_black_hole", likelihood=None, **arguments):
    likelihood = {"waveform_arguments": arguments, **(likelihood or {})}
    likelihood["frequency_domain_source_model"] = {"__name__": source}
    return {"posterior": {"content": columns}, "meta_data": {"likelihood": likelihood}}


def plus_of(samples):
    model = WaveformModel(samples, GRID, ["H1"], Network.at(["H1"], TIME), 20.0)
    return model.polarizations(samples[0])[0]


def from_lal(generate, name, spins, start, end, reference, options=None):
    """h+ of the first of `MASSES`, at 1 Gpc and an inclination of 1."""
    binary = 90 * lal.MSUN_SI, 45 * lal.MSUN_SI, *spins, 1e9 * lal.PC_SI, 1.0, 0, 0, 0, 0
    number = lalsimulation.GetApproximantFromString(name)
    plus, _ = generate(*binary, 0.25, start, end, reference, options, number)
    values = np.pad(plus.data.data, (0, GRID.size))[: len(GRID.frequencies)]
    return values * GRID.delay(float(plus.epoch))


def differs(ours, theirs):
    return np.linalg.norm((ours - theirs)[80:]) / np.linalg.norm(theirs[80:])


@pytest.mark.parametrize(
    ("expression", "factor"),
    [
        ("srcmass{}", 1.5),
        ("mass{}_from_mchirp_q(srcmchirp, q)", 1.5),
        ("mass{}/(1+redshift(distance))", 1.5),
        ("srcmass{}*(1+redshift)", 1),
        ("mass{}", 1),
    ],
)
def test_pycbcs_labels_are_traced_to_what_they_hold(pycbc, expression, factor):
    remapped = [[expression.format(hole), f"mass{hole}"] for hole in "12"]
    sample = pycbc({"redshift": [0.5, 0.5]}, remapped_params=remapped)[0]
    assert (sample["mass_1"], sample["mass_2"]) == pytest.approx((90 * factor, 45 * factor))


def test_pycbcs_weights_count_only_until_they_are_extracted(pycbc):
    weighted = {"logwt": [-5e4 - 30, -5e4]}
    assert pycbc(weighted).columns["mass_1"].tolist() == [90, 91]
    raw = pycbc(weighted, filetype="dynesty_file", log_evidence=-5e4)
    assert raw.columns["mass_1"].tolist() == [91, 91]


@pytest.mark.parametrize(
    ("config", "name", "placeholders"),
    [
        ("name = gaussian_noise", "", ""),
        ("name = marginalized_time\nmarginalize_distance = True", "", "luminosity_distance"),
        ("name = relative\nmarginalize_vector_params = tc, polarization", "", "phase psi"),
        ("name = relative\nmarginalize_phase = False", "", ""),
        (None, "marginalized_hmpolphase", "phase psi luminosity_distance"),
    ],
)
def test_pycbcs_static_values_of_marginalized_parameters_are_placeholders(
    pycbc, config, name, placeholders
):
    static = {"distance": 1505.0, "coa_phase": 0.0, "polarization": 0.0}
    missing = pycbc({}, static, config, model=name).missing
    assert set(missing) & {"phase", "psi", "luminosity_distance"} == set(placeholders.split())


@pytest.mark.parametrize("modes", ["22 3-3", ["22", "3-3"], [[2, 2], [3, -3]]])
def test_pycbcs_mode_array_reaches_lal(pycbc, modes):
    options, wanted = lal.CreateDict(), lalsimulation.SimInspiralCreateModeArray()
    for mode in ((2, 2), (3, -3)):
        lalsimulation.SimInspiralModeArrayActivateMode(wanted, *mode)
    lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, wanted)
    generate = lalsimulation.SimInspiralChooseFDWaveform
    truth = from_lal(generate, "IMRPhenomXHM", [0] * 6, 20, 0, 20, options)
    assert differs(plus_of(pycbc({}, {"inclination": 1.0, "mode_array": modes})), truth) < 1e-6
    assert differs(plus_of(pycbc({}, {"inclination": 1.0})), truth) > 0.05


def test_pycbcs_other_waveform_options_reach_lal(pycbc):
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertPNPhaseOrder(options, 4)
    lalsimulation.SimInspiralWaveformParamsInsertNonGRDChi3(options, 0.2)
    generate = lalsimulation.SimInspiralChooseFDWaveform
    truth = from_lal(generate, "TaylorF2", [0] * 6, 20, 100, 20, options)
    static = {"approximant": "TaylorF2", "inclination": 1.0, "phase_order": 4, "f_final": 100.0}
    assert differs(plus_of(pycbc({"dchi3": [0.2, 0.3]}, static)), truth) < 1e-6


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("lal_binary_black_hole", ("IMRPhenomPv2", 50, 20)),
        ("binary_black_hole_roq", ("IMRPhenomPv2", 20, None)),
        ("lal_eccentric_binary_black_hole_no_spins", ("EccentricFD", 10, 10)),
        ("my_own_model", (None, None, None)),
    ],
)
def test_what_bilby_was_not_told_is_its_source_models_default(from_json, source, expected):
    samples = from_json(bilby(source=source)).samples
    assert (samples.approximant, samples.reference_frequency, samples.start_frequency) == expected


def test_bilby_starts_seobnr_at_its_lowered_minimum_frequency(from_json):
    columns = MASSES | {"spin_1x": [0.6] * 2, "iota": [1.0] * 2}
    arguments = {"minimum_frequency": 21.0, "reference_frequency": 20.0, "pn_amplitude_order": 1}
    samples = from_json(bilby(columns, waveform_approximant="SEOBNRv4P", **arguments)).samples
    start = lalsimulation.SimInspiralfLow2fStart(21.0, 1, lalsimulation.SEOBNRv4P)
    truth = from_lal(lalsimulation.SimInspiralFD, "SEOBNRv4P", [0.6] + [0] * 5, start, 512, 20)
    assert differs(plus_of(samples), truth) < 1e-6


def test_what_bilby_derives_from_a_placeholder_is_one_too(from_json):
    columns = MASSES | {"luminosity_distance": [2500.0] * 2, "redshift": [0.44] * 2}
    result = bilby(columns, likelihood={"distance_marginalization": True})
    assert "luminosity_distance" in from_json(result).samples.missing


def test_an_interrupted_bilby_result_gives_its_samples_and_fixed_parameters(from_json):
    result = bilby() | {"posterior": None, "search_parameter_keys": ["mass_1", "mass_2"]}
    result["priors"] = {"ra": {"kwargs": {"peak": 2.0}}, "dec": "DeltaFunction(peak=-1.0, name=)"}
    with pytest.raises(InputError, match="bilby with no samples"):
        from_json(result)
    file = from_json(result | {"samples": {"__array__": True, "content": [[30, 20], [31, 21]]}})
    assert file.samples[1] == {"mass_1": 31, "mass_2": 21, "ra": 2, "dec": -1}


@pytest.mark.parametrize(
    ("config", "start"),
    [
        ({}, 11),  # f_low is only where the likelihood began
        ({"minimum-frequency": "{'H1': 20, 'waveform': 15.0}", "pn-amplitude-order": "1"}, 10),
        ({"minimum-frequency": "20"}, 20),
    ],
)
def test_pesummary_starts_where_its_sampler_did(from_json, config, start):
    rows = [[30, 20, 100.0, 1e5], [31, 21, 100.0, 1e5]]
    names = [*MASSES, "luminosity_distance", "geocent_time"]
    analysis = {
        "posterior_samples": {"parameter_names": names, "samples": rows},
        "meta_data": {"meta_data": {"f_low": 20, "f_ref": 11}},
        "config_file": {"config": config},
    }
    early_layout = {key: {"C01": value} for key, value in analysis.items()}
    for tree in ({"C01": analysis}, early_layout):
        samples = from_json(tree).samples
        assert samples.start_frequency == start
        assert samples[0] == {"mass_1": 30, "mass_2": 20}  # the others are its placeholders


@pytest.mark.parametrize(
    "place", ["posterior_samples", "lalinference/lalinference_nest/posterior_samples"]
)
def test_a_bare_array_of_samples_in_hdf5(tmp_path, place):
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file[place] = np.rec.fromarrays([[50.0], [2 / 3], [6.0]], names="mtotal,q,logdistance")
    expected = {"mass_1": 30, "mass_2": 20, "luminosity_distance": np.exp(6)}
    assert read_samples(tmp_path / "plain.h5").samples[0] == pytest.approx(expected)


def test_bare_columns_in_json_lose_only_the_row_of_a_bad_cell(from_json):
    columns = {"mass_1": [30, "n/a", 32], "mass_2": [20, 21, 22]}
    for tree in (columns, {"posterior_samples": columns}):
        file = from_json(tree)
        assert file.samples.columns["mass_2"].tolist() == [20, 22]
        assert "sample 2, in its mass_1" in file.warnings[-1]


@pytest.mark.parametrize(
    "text",
    [
        "m1 m2 dist time a1z a2z theta_jn\n30 20 400 1e9 0.1 -0.2 0.5",
        "mtotal q distance time a1 a2 theta_jn\n50 0.6666666667 400 1e9 0.1 -0.2 0.5",
        "mtotal q distance tc spin1z spin2z inclination\n50 1.5 400 1e9 0.1 -0.2 0.5",
        "m1 m2 dist trigger_time delta_tc a1z a2z incl\n30 20 400 999999999 1 0.1 -0.2 0.5",
        "MASS_1,Mass 2 [Msun],Distance (Gpc),Time,Chi_1,Chi_2,Iota (deg)\n"
        "30,20,0.4,1e9,0.1,-0.2,28.64788976",
        "m1;m2;dist;time;a1z;a2z;iota\n-------\n30;20;400;1 000 000 000;0,1;-0,2;0,5",
    ],
)
def test_a_table_may_have_any_codes_names_and_units(tmp_path, text):
    (tmp_path / "table").write_text(text)
    expected = {"mass_1": 30, "mass_2": 20, "luminosity_distance": 400, "geocent_time": 1e9}
    expected |= {"spin_1z": 0.1, "spin_2z": -0.2, "iota": 0.5}
    assert read_samples(tmp_path / "table").samples[0] == pytest.approx(expected, abs=1e-6)


def test_a_bad_cell_of_a_table_is_named_even_in_its_first_row(tmp_path):
    text = "mass_1 mass_2 approximant\n{} 20.0001 IMRPhenomD\n\n31 21 IMRPhenomD\n"
    (tmp_path / "table").write_text(text.format("n/a"))
    file = read_samples(tmp_path / "table")
    assert file.samples.columns["mass_1"].tolist() == [31]
    assert "sample 1, in its mass_1" in file.warnings[-1]
    (tmp_path / "table").write_text(text.format("thirty"))
    with pytest.raises(InputError, match="line 2: 'thirty' is not a number"):
        read_samples(tmp_path / "table")
