"""Every format gives back the samples and times that were put in, or that gwpy reads."""

import shutil
from pathlib import Path

import lal
import lalframe
import numpy as np
import pytest
import strain_files as make
from strain_files import RATE, START

from bbhtool.errors import InputError
from bbhtool.io.strain import read_strain, text, write_strain
from bbhtool.series import Strain

VALUES = make.noise()
TIMES = START + np.arange(len(VALUES)) / RATE

WRITERS = {
    "gwosc": make.gwosc,
    "gwpy": make.series,
    "pycbc": lambda path, x: make.hdf5(path, {"data": x}, start_time=START, delta_t=1 / RATE),
    "pycbc stretches": lambda path, x: make.hdf5(
        path, {f"H1/{START}": x}, start_time=START, delta_t=1 / RATE
    ),
    "bilby scalars": lambda path, x: make.hdf5(
        path,
        {"H1/time_domain_strain": x, "H1/start_time": START, "H1/sampling_frequency": RATE},
    ),
    "bilby times": lambda path, x: make.hdf5(path, {"strain": x, "time_array": TIMES}),
    "gwf": lambda path, x: make.gwf(path, {"H1:GDS-CALIB_STRAIN": x}),
    "gwf of many frames": lambda path, x: make.gwf(path, {"H1:STRAIN": x}, frames=range(16)),
    "gwosc text": make.gwosc_text,
    "gwosc text, zipped": lambda path, x: shutil.move(make.gwosc_text(f"{path}.gz", x), path),
    "time column": make.columns,
    "csv": lambda path, x: make.columns(path, x, delimiter=",", header="time,strain", comments=""),
}


def one(spec, span=None, **options):
    (strain,) = read_strain([spec], span, **options).strains.values()
    return strain


@pytest.mark.parametrize("format", WRITERS)
def test_a_format_is_known_by_content_and_only_the_span_is_returned(tmp_path, format):
    awkward = tmp_path / "my données: [1] *" / "H1 run:2.GWF.Txt"
    awkward.parent.mkdir()
    shutil.move(WRITERS[format](tmp_path / "plain", VALUES), awkward)
    found = read_strain([str(awkward)], (START + 2.5, START + 9))
    strain = found.strains["H1"]
    assert (strain.start, strain.rate, found.warnings) == (START + 2.5, RATE, [])
    assert np.array_equal(strain.values, VALUES[int(2.5 * RATE) : 9 * RATE])


def test_the_checksum_is_of_the_samples_read(tmp_path):
    import hashlib

    found = read_strain([make.gwosc(tmp_path / "a", VALUES)], (START - 5, START + 1))
    assert found.inputs[0]["sha256"] == hashlib.sha256(VALUES[:RATE].tobytes()).hexdigest()


def test_single_precision_survives_squaring(tmp_path):
    small = (VALUES / 1000).astype(np.float32)
    assert not np.any(small**2)  # what the reader must avoid
    for path in make.series(tmp_path / "a", small), make.gwf(tmp_path / "b", {"H1:X": small}):
        assert np.mean(one(path).values ** 2) == pytest.approx(1e-48, rel=0.05, abs=0)


def test_long_text_is_streamed_and_its_end_is_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LONG", 100)
    path = Path(make.gwosc_text(tmp_path / "a.txt", VALUES))
    path.write_text(path.read_text()[: -23 * RATE])
    assert np.array_equal(one(path, (START + 1, START + 3)).values, VALUES[RATE : 3 * RATE])
    with pytest.raises(InputError, match="truncated"):
        one(path)


@pytest.mark.parametrize("format", ["hdf5", "gwf", "txt"])
def test_what_is_written_opens_here_and_in_gwpy(tmp_path, format):
    from gwpy.timeseries import TimeSeries

    start = START + 0.39990234375
    path = tmp_path / f"out.{format}"
    write_strain(tmp_path / "a b:c", [Strain("L1", start, RATE, VALUES)], format)
    (tmp_path / "a b:c").rename(path)
    theirs = TimeSeries.read(
        path, *{"hdf5": ["L1/strain"], "gwf": ["L1:STRAIN"], "txt": []}[format]
    )
    ours = one(path)
    assert (ours.detector, ours.rate) == ("L1", RATE)
    assert abs(ours.start - start) < 1e-7 and abs(theirs.t0.value - start) < 1e-7
    assert np.array_equal(ours.values, VALUES) and np.array_equal(theirs.value, VALUES)


def test_gwf_keeps_any_fractional_start(tmp_path, rng):
    from gwpy.timeseries import TimeSeries

    for start in START + rng.random(10):
        write_strain(tmp_path / "a.gwf", [Strain("H1", start, RATE, VALUES)], "gwf")
        theirs, ours = TimeSeries.read(tmp_path / "a.gwf", "H1:STRAIN"), one(tmp_path / "a.gwf")
        assert theirs.t0.value == ours.start == start
        assert np.array_equal(theirs.value, VALUES) and np.array_equal(ours.values, VALUES)


@pytest.mark.parametrize(
    ("step", "offset", "seconds"),
    [(0.001953, 0, 16), (0.001954, 0, 16), (1 / RATE, 1e-4, 16), (1 / RATE, 0.25, 17)],
)
def test_gwf_keeps_samples_that_do_not_fill_their_frame_exactly(tmp_path, step, offset, seconds):
    epoch = lal.LIGOTimeGPS(START)
    frame = lalframe.FrameNew(epoch, seconds, "test", 0, 0, 0)
    series = lal.CreateREAL8TimeSeries("H1:X", epoch + offset, 0, step, lal.StrainUnit, len(VALUES))
    series.data.data = VALUES
    lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    lalframe.FrameWrite(frame, str(tmp_path / "a.gwf"))
    strain = one(tmp_path / "a.gwf")
    assert (strain.start, strain.rate) == (START + offset, RATE)
    assert np.array_equal(strain.values, VALUES)


def test_a_series_saved_by_gwpy_keeps_its_channel_and_state_vectors_are_not_strain(tmp_path):
    from gwpy.timeseries import StateVector, TimeSeries

    path = tmp_path / "saved.h5"
    TimeSeries(VALUES, t0=START, sample_rate=RATE, name="x", channel="V1:Hrec").write(path)
    StateVector(np.ones(16, np.uint32), t0=START, dt=1, name="V1:STATE").write(path, append=True)
    assert one(path).detector == "V1"
    assert np.array_equal(one(path, channels=["V1:Hrec"]).values, VALUES)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("GW150914/H-H1_LOSC_4_V2-1126259446-32.hdf5", {"format": "hdf5.gwosc"}),
        ("GW150914/L-L1_LOSC_4_V2-1126259446-32.gwf", {"name": "L1:LOSC-STRAIN"}),
        ("GW170729/V-V1_GWOSC_16KHZ_R1-1185389792-32.hdf5", {"format": "hdf5.gwosc"}),
        ("GW190521/L1_data_32s.hdf5", {}),
        ("HLV-HW100916-968654552-1.gwf", {"name": "V1:h_16384Hz"}),
    ],
)
def test_real_files_read_as_gwpy_reads_them(real_data, name, options):
    from gwpy.timeseries import TimeSeries

    path = real_data / "strain" / name
    theirs = TimeSeries.read(path, *filter(None, [options.pop("name", None)]), **options)
    found = read_strain([path], None)
    ours = list(found.strains.values())[-1]
    assert (ours.start, ours.rate) == (theirs.t0.value, theirs.sample_rate.value)
    assert np.array_equal(ours.values, theirs.value)
    assert found.warnings == []  # L1 held a pulsar injection in 2015, which is no cause for alarm


def test_real_text_reads_as_numpy_reads_it(real_data):
    path = real_data / "strain/GW170814/V-V1_GWOSC_4KHZ_R1-1186741846-32.txt.gz"
    strain = one(path)
    assert (strain.detector, strain.start, strain.rate) == ("V1", 1186741846, 4096)
    assert np.array_equal(strain.values, np.loadtxt(path))


class TestChannels:
    @pytest.fixture
    def frame(self, tmp_path):
        names = ["H1:CALIB_STRAIN", "H1:CALIB_STRAIN_CLEAN", "L1:CALIB_STRAIN", "L1:CAL-INJ_STRAIN"]
        channels = {name: make.noise(seed=seed) for seed, name in enumerate(names)}
        channels |= {"L1:PEM-MIC": VALUES, "L1:CALIB_STATE_VECTOR": np.ones(16, np.int32)}
        return make.gwf(tmp_path / "frame.gwf", channels)

    def test_a_prefix_picks_a_detector_and_strain_is_found_among_other_channels(self, frame):
        assert np.array_equal(one(f"L1:{frame}").values, make.noise(seed=2))

    def test_two_strain_channels_need_a_choice(self, frame):
        with pytest.raises(InputError, match=r"H1:CALIB_STRAIN, H1:CALIB_STRAIN_CLEAN.*--channel"):
            read_strain([frame], None)

    @pytest.mark.parametrize("name", ["H1:CALIB_STRAIN_CLEAN", "CALIB_STRAIN_CLEAN"])
    def test_a_choice_for_one_detector_leaves_the_others(self, frame, name):
        strains = read_strain([frame], None, channels=[name]).strains
        assert np.array_equal(strains["H1"].values, make.noise(seed=1))
        assert np.array_equal(strains["L1"].values, make.noise(seed=2))
        assert one(frame, channels=[name], single=True).detector == "H1"

    def test_a_channel_that_is_not_named_like_strain_can_be_asked_for(self, frame):
        assert np.array_equal(one(f"L1:{frame}", channels=["PEM-MIC"]).values, VALUES)

    @pytest.mark.parametrize("prefix", ["", "L1:"])
    def test_a_wrong_channel_lists_the_right_ones(self, frame, prefix):
        with pytest.raises(InputError, match=r"--channel L1:STRIAN .*L1:CALIB_STRAIN"):
            one(prefix + frame, channels=["L1:STRIAN", "CALIB_STRAIN"][: 2 - len(prefix) // 3])

    def test_a_detector_that_is_not_there(self, frame):
        with pytest.raises(InputError, match="no strain of V1"):
            one(f"V1:{frame}")

    def test_a_prefix_overrules_the_file_with_a_warning(self, tmp_path):
        found = read_strain(["L1:" + make.gwosc(tmp_path / "a", VALUES)], None)
        assert list(found.strains) == ["L1"] and "from H1" in found.warnings[0]

    @pytest.mark.parametrize(
        ("name", "detector"),
        [
            ("L-L1_LOSC_4_V1-1-16.gwf", "L1"),
            ("x_H1_LOSC_4_V1.gwf", "H1"),
            ("l1_strain_v1.gwf", "L1"),
            ("Virgo.gwf", "V1"),
        ],
    )
    def test_the_file_name_gives_the_detector_when_the_channel_does_not(
        self, tmp_path, name, detector
    ):
        assert one(make.gwf(tmp_path / name, {"STRAIN": VALUES})).detector == detector

    @pytest.mark.parametrize("name", ["data.h5", "H1_L1.h5", "data_v1.h5"])
    def test_an_unknown_detector_is_asked_for(self, tmp_path, name):
        path = make.series(tmp_path / name, VALUES, name="Strain")
        with pytest.raises(InputError, match=r"which detector.*H1:"):
            one(path)
        assert one(f"k1:{path}").detector == one(path, channels=["K1:Strain"]).detector == "K1"

    def test_text_columns_are_channels(self, tmp_path):
        both = np.column_stack([VALUES, -VALUES])
        named = make.columns(tmp_path / "a", both, header="GPS Hanford Livingston")
        assert np.array_equal(read_strain([named], None).strains["L1"].values, -VALUES)
        bare = "H1:" + make.columns(tmp_path / "b", both)
        with pytest.raises(InputError, match=r"column2, column3.*--channel"):
            one(bare)
        assert np.array_equal(one(bare, channels=["column3"]).values, -VALUES)


class TestTime:
    @pytest.mark.parametrize("rate", [4096, 4000, 1000 / 3, 0.1])
    def test_odd_starts_rates_and_lengths_keep_their_times(self, tmp_path, rate):
        start, values = START + 0.123456, VALUES[:4001]
        span = (start + 1000.5 / rate, start + 1e9)
        for path in (
            make.series(tmp_path / "a", values, start, rate),
            make.columns(tmp_path / "H1", values, start, rate),
            make.gwf(tmp_path / "c", {"H1:X": values}, start, 4001 / rate),
        ):
            strain = one(path, span)
            assert np.array_equal(strain.values, values[1001:])
            assert abs(strain.start - start - 1001 / rate) < 3e-7
            assert abs(strain.end - start - 4001 / rate) < 5e-7

    @pytest.mark.parametrize(
        ("step", "rate"),
        [
            (0.000244141, 4096),
            (0.000244, 4096),
            (0.00024414, 4096),
            (6.1035e-5, 16384),
            (np.float32(1 / 4000), 4000),
            ((START + 1 / 5000) - START, 5000),
            (0.00025, 4000),
            (0.0003, 1 / 0.0003),
            (1 / 4096.5, 4096.5),
        ],
    )
    def test_a_rounded_step_gives_the_rate_that_was_meant(self, tmp_path, step, rate):
        assert one(make.hdf5(tmp_path / "H1", {"x": VALUES}, x0=START, dx=step)).rate == rate

    @pytest.mark.parametrize("digits", ["%.4f", "%.6f"])
    def test_a_rounded_column_of_times(self, tmp_path, digits):
        start = START + 0.39990234375
        strain = one(make.columns(tmp_path / "H1", VALUES, start, 4096, digits))
        assert strain.rate == 4096 and abs(strain.start - start) < 5e-7

    def test_times_without_enough_digits_or_uneven_are_refused(self, tmp_path, rng):
        with pytest.raises(InputError, match="too few digits"):
            one(make.columns(tmp_path / "H1", VALUES, time_format="%e"))
        np.savetxt(tmp_path / "L1", np.c_[START + np.cumsum(rng.uniform(1, 3, 99)), VALUES[:99]])
        with pytest.raises(InputError, match="not evenly spaced"):
            one(tmp_path / "L1")

    def test_missing_repeated_and_shuffled_rows(self, tmp_path, rng):
        rows = np.delete(np.c_[TIMES, VALUES], [100, 900, 901], axis=0)
        np.savetxt(tmp_path / "H1", rng.permutation(np.r_[rows, rows[:5]]))
        expected = VALUES.copy()
        expected[[100, 900, 901]] = np.nan
        assert np.array_equal(one(tmp_path / "H1").values, expected, equal_nan=True)

    def test_no_start_time_needs_gps_start(self, tmp_path):
        np.savetxt(tmp_path / "H1.txt", VALUES, header=f"{RATE} samples per second")
        for path in (
            tmp_path / "H1.txt",
            make.hdf5(tmp_path / "H1.h5", {"x": VALUES}, dx=1 / RATE),
            make.series(tmp_path / "a", VALUES, start=0),
            make.columns(tmp_path / "H1.dat", VALUES, start=-8),
            make.gwf(tmp_path / "b", {"H1:X": VALUES}, start=0, frames=range(16)),
        ):
            span = (START + 1, START + 3)
            with pytest.raises(InputError, match="--gps-start"):
                one(path, span, event=START + 2)
            strain = one(path, span, gps_start=START)
            assert strain.start == START + 1
            assert np.array_equal(strain.values, VALUES[RATE : 3 * RATE])

    def test_gps_start_does_not_move_a_file_that_has_one(self, tmp_path):
        found = read_strain([make.gwosc(tmp_path / "a", VALUES)], None, gps_start=1e9)
        assert found.strains["H1"].start == START and "--gps-start" in found.warnings[0]

    @pytest.mark.parametrize(
        ("time", "hint"),
        [
            (1442224240.5, "Unix time.*--time 1126259457.500"),  # date -ud '2015-09-14 09:50:40'
            (5, "not counted from the start.*1126259451"),
            (START + 20, "1126259446.000 to 1126259462.000 .2015-09-14T09:50:29"),
        ],
    )
    def test_a_time_outside_the_data_gets_a_hint(self, tmp_path, time, hint):
        with pytest.raises(InputError, match=hint):
            one(make.gwosc(tmp_path / "a", VALUES), (time - 8, time + 8), event=time)
