import shlex

import numpy as np
import pytest
import strain_files as make

from bbhtool.data.named import named_curve
from bbhtool.errors import InputError
from bbhtool.io.curves import curves_for, read_curve

FREQUENCIES = np.arange(10.0, 210.0)
PSD = 1e-46 * (1 + (40 / FREQUENCIES) ** 8)


def saved(path, *columns, frequencies=FREQUENCIES, **options):
    np.savetxt(path, np.column_stack([frequencies, *columns]), **options)
    return str(path)


def holds(curve, psd=PSD):
    return np.allclose(curve.frequencies, FREQUENCIES) and np.allclose(curve.psd, psd, 1e-6, 0)


def test_an_asd_is_squared_and_the_wrong_option_names_the_right_one(tmp_path):
    paths = {"psd": saved(tmp_path / "a", PSD), "asd": saved(tmp_path / "b", np.sqrt(PSD))}
    for kind, other in ("psd", "asd"), ("asd", "psd"):
        assert holds(read_curve(paths[kind], kind))
        with pytest.raises(InputError, match=f"Give it as --{kind}"):
            read_curve(paths[kind], other)


def test_a_curve_for_space_is_not_taken_for_an_asd(tmp_path):
    lisa = named_curve("lisa")
    path = saved(tmp_path / "a", lisa.psd, frequencies=1e3 * lisa.frequencies, header="f[mHz] S")
    curve = read_curve(path, "psd")
    assert np.array_equal(curve.psd, lisa.psd) and np.allclose(curve.band, lisa.band)


def test_rows_in_any_order_with_repeats_and_zero_frequency(tmp_path, rng):
    rows = rng.permutation(np.r_[0:200, 0:200, 0])
    frequencies = FREQUENCIES[rows]
    frequencies[-1] = 0
    assert holds(read_curve(saved(tmp_path / "a", PSD[rows], frequencies=frequencies), "psd"))


@pytest.mark.parametrize("filler", [0, -1, np.nan, np.inf, 1, 0.25, 1e300, 1e-99, 1e-60])
@pytest.mark.parametrize("kind", ["psd", "asd"])
def test_filler_is_no_information_even_when_it_is_most_of_the_file(tmp_path, filler, kind):
    bad = (FREQUENCIES < 20) | (FREQUENCIES == 60) | (FREQUENCIES > 90)
    values = np.where(bad, filler, PSD if kind == "psd" else np.sqrt(PSD))
    curve = read_curve(saved(tmp_path / "a", values), kind)
    assert holds(curve, np.where(bad, np.inf, PSD)) and curve.band == (20, 90)
    assert np.isinf(curve.at(np.array([5, 19.9, 59.5, 90.1, 1e3]))).all()


def test_hdf5_of_gwpy_pycbc_and_bare_arrays(tmp_path):
    from gwpy.frequencyseries import FrequencySeries

    FrequencySeries(PSD, f0=10, df=1, name="psd").write(tmp_path / "a.h5")
    padded = np.r_[np.zeros(10), PSD]
    for path in (
        str(tmp_path / "a.h5"),
        make.hdf5(tmp_path / "b", {"psd": PSD, "frequencies": FREQUENCIES}),
        make.hdf5(tmp_path / "c", {"run/psds/H1": np.c_[FREQUENCIES, PSD]}),
        make.hdf5(tmp_path / "d", {"H1/psds/0": np.float32(padded * 2.0**138)}, delta_f=1.0),
    ):
        assert np.allclose(read_curve(path, "psd").at(FREQUENCIES), PSD, 1e-6, 0)


def test_a_curve_is_picked_by_detector_kind_or_column(tmp_path):
    both = saved(tmp_path / "a", PSD, 2 * PSD, header="f Hanford Livingston")
    assert holds(read_curve(both, "psd", "L1"), 2 * PSD)
    with pytest.raises(InputError, match=r"no curve for V1.*Hanford, Livingston"):
        read_curve(both, "psd", "V1")
    assert holds(read_curve(saved(tmp_path / "b", PSD, PSD**0.5, header="f PSD ASD"), "asd"))
    bare = saved(tmp_path / "c", PSD, 2 * PSD)
    with pytest.raises(InputError, match=r"several curves.*c#2"):
        read_curve(bare, "psd")
    assert holds(read_curve(f"{bare}#3", "psd"), 2 * PSD) and holds(read_curve(f"{both}#H1", "psd"))


def test_the_curve_of_one_detector_serves_another_only_when_told_to(tmp_path):
    path = saved(tmp_path / "a", PSD, header="f H1")
    with pytest.raises(InputError, match="no curve for L1"):
        curves_for(["H1", "L1"], [path], [])
    assert holds(curves_for(["L1"], [f"L1:{path}"], [])[0]["L1"])


def test_curves_go_to_their_detectors(tmp_path):
    first, second = saved(tmp_path / "H1 psd.txt", PSD), saved(tmp_path / "L1.txt", 2 * PSD**0.5)
    curves, inputs = curves_for(["H1", "L1", "V1"], ["aLIGO", f"H1:{first}"], [f"L1:{second}"])
    assert holds(curves["H1"]) and holds(curves["L1"], 4 * PSD) and curves["V1"].name == "aligo"
    assert [each["path"] for each in inputs] == [first, second]
    curves, _ = curves_for(["H1", "L1", "V1"], [first], [second])
    assert holds(curves["H1"]) and holds(curves["L1"], 4 * PSD) and "V1" not in curves


@pytest.mark.parametrize(
    ("psd", "message"),
    [
        (["aligo", "aplus"], "both given"),
        (["L2:aligo"], "detectors here are H1"),
        (["alligo"], "Did you mean aligo"),
        (["gone.txt"], "no such file"),
    ],
)
def test_doubtful_options(psd, message):
    with pytest.raises(InputError, match=message):
        curves_for(["H1"], psd, [])


@pytest.mark.parametrize(
    ("frequencies", "values", "message"),
    [
        (FREQUENCIES, np.float32(PSD * 1e-8), "single precision"),
        (FREQUENCIES, np.log10(PSD), "logarithms"),
        (FREQUENCIES - 100, PSD, "one-sided"),
        (PSD, FREQUENCIES, "frequency first"),
        (FREQUENCIES + 1e9, PSD, "frequency first"),
        (np.r_[FREQUENCIES, FREQUENCIES], np.r_[PSD, 2 * PSD], "twice"),
    ],
)
def test_what_is_not_a_curve(tmp_path, frequencies, values, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(tmp_path / "a", values, frequencies=frequencies), "psd")


def test_xml_entities_are_not_expanded(tmp_path):
    (tmp_path / "a.xml").write_text('<!DOCTYPE x [<!ENTITY a "b">]><LIGO_LW>&a;</LIGO_LW>')
    with pytest.raises(InputError, match="entities"):
        read_curve(str(tmp_path / "a.xml"), "psd")


def test_real_curves(real_data):
    import lal.series
    from igwn_ligolw.utils import load_filename

    def read(name, kind="psd"):
        return read_curve(str(real_data / "noise-curves" / name), kind, "L1")

    design = "LIGO-P1200087-v18-aLIGO_DESIGN"
    assert np.allclose(read(f"{design}.txt", "asd").psd, read(f"{design}_psd.dat").psd, 1e-6, 0)
    # The first row of the file's Livingston column, and the first row that is not 0.25.
    assert read("GWTC1_GW150914_PSDs.dat").psd[0] == 1.128373e-43
    assert read("GW190521_glitch_median_PSD_forLI_H1.dat").band[0] == 11
    path = str(real_data / "noise-curves/psd.xml.gz")
    document = load_filename(path, contenthandler=lal.series.PSDContentHandler)
    theirs = lal.series.read_psd_xmldoc(document)["L1"]
    assert np.array_equal(read("psd.xml.gz").psd, theirs.data.data[1:])
    assert read("psd.xml.gz").frequencies[0] == theirs.deltaF


@pytest.mark.parametrize("encoding", ["Text", "base64"])
def test_ligo_lw_in_either_encoding_beside_an_old_table(tmp_path, encoding):
    import lal
    import lal.series
    from igwn_ligolw.utils import write_filename

    series = {}
    for detector, factor in ("H1", 1), ("L1", 2):
        series[detector] = lal.CreateREAL8FrequencySeries("psd", 0, 10, 1, lal.SecondUnit, len(PSD))
        series[detector].data.data = factor * PSD
    path = tmp_path / "psd.xml"
    write_filename(lal.series.make_psd_xmldoc(series, encoding=encoding), str(path))
    table = '<Table Name="process:table"><Column Name="process:id" Type="ilwd:char"/></Table>'
    path.write_text(path.read_text().replace('<LIGO_LW Name="R', f'{table}<LIGO_LW Name="R', 1))
    assert holds(read_curve(str(path), "psd", "L1"), 2 * PSD)


def test_a_curve_in_a_numpy_file(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[FREQUENCIES, PSD])
    assert holds(read_curve(str(tmp_path / "a.npy"), "psd"))


@pytest.mark.parametrize("second", [1, 3])
def test_a_release_file_with_two_analyses(tmp_path, second):
    curves = {
        f"{label}/psds/{detector}": np.c_[FREQUENCIES, factor * own * PSD]
        for label, factor in (("C01:Phenom", 1), ("C01:Phenom-HM", second))
        for detector, own in (("H1", 1), ("L1", 2))
    }
    path = make.hdf5(tmp_path / "the release.h5", curves)
    assert holds(read_curve(f"{path}#c01:phenom-hm", "psd", "L1"), 2 * second * PSD)
    if second != 1:
        with pytest.raises(InputError, match="several curves") as refusal:
            curves_for(["H1", "L1"], [path], [])
        path = shlex.split(str(refusal.value).partition("as in ")[2])[-1]
    found = curves_for(["H1", "L1"], [path], [])[0]
    assert holds(found["H1"]) and holds(found["L1"], 2 * PSD)


@pytest.mark.parametrize("header", ["", "f a a", "f H1_a H1_b", "f first second"])
def test_the_remedy_for_several_curves_works(tmp_path, header):
    path = saved(tmp_path / "it's two", PSD, 2 * PSD, header=header)
    with pytest.raises(InputError, match="several curves") as refusal:
        curves_for(["H1"], [path], [])
    remedy = shlex.split(str(refusal.value).partition("as in ")[2])[-1]
    assert holds(curves_for(["H1"], [remedy], [])[0]["H1"])


@pytest.mark.parametrize(("kind", "values"), [("psd", PSD * 2.0**138), ("asd", PSD**0.5 * 2.0**69)])
def test_pycbcs_factor_is_removed_with_a_warning(tmp_path, kind, values):
    curve = read_curve(saved(tmp_path / "a", np.float32(values)), kind)
    assert holds(curve) and "2^69" in curve.warnings[0]


def test_any_other_size_is_named(tmp_path):
    for factor in 1e-10, 1e10, 1e60:
        (warning,) = read_curve(saved(tmp_path / "a", PSD * factor), "psd").warnings
        assert "not in units of strain" in warning
    with pytest.raises(InputError, match="those of no detector"):
        read_curve(saved(tmp_path / "a", PSD * 1e18), "psd")


@pytest.mark.parametrize("level", [0.1, 1, 30])
def test_a_psd_that_passed_through_single_precision(tmp_path, rng, level):
    psd = np.float32(level * PSD * rng.gamma(8, 1 / 8, len(PSD)))
    for kind, values in ("psd", psd), ("asd", np.sqrt(psd)):
        with pytest.raises(InputError, match="underflowed in single precision"):
            read_curve(saved(tmp_path / "a", values, fmt="%.6e"), kind)
