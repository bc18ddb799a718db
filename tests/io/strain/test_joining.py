"""Several files, bad stretches and flags: what was put in says which samples must be NaN."""

import numpy as np
import pytest
import strain_files as make
from scipy.signal.windows import tukey
from strain_files import RATE, START

from bbhtool.errors import InputError
from bbhtool.io.strain import read_strain
from bbhtool.series import Strain

VALUES = make.noise()


def part(folder, first, stop, writer=make.gwosc):
    return writer(folder / f"H1-{first}-{stop}", VALUES[first * RATE : stop * RATE], START + first)


def without(first, stop, values=VALUES):
    expected = values.copy()
    expected[round(first * RATE) : round(stop * RATE)] = np.nan
    return expected


def read(*specs, span=None, **options):
    found = read_strain(specs, span, **options)
    return found.strains["H1"].values, " ".join(found.warnings)


def same(values, expected):
    return np.array_equal(values, expected, equal_nan=True)


def test_files_join_in_any_order_and_format_and_may_overlap(tmp_path):
    files = [part(tmp_path, 9, 16, make.columns), part(tmp_path, 0, 5), part(tmp_path, 3, 9)]
    values, warnings = read(*files, files[1])
    assert same(values, VALUES) and not warnings
    assert same(read(f"H1:{tmp_path}/H1-*")[0], VALUES)


def test_a_gap_between_files_or_frames_is_nan_with_a_warning(tmp_path):
    frames = make.gwf(tmp_path / "a", {"H1:X": VALUES}, frames=[*range(5), *range(7, 16)])
    for specs in [part(tmp_path, 7, 16), part(tmp_path, 0, 5)], [frames]:
        values, warnings = read(*specs)
        assert same(values, without(5, 7))
        assert (
            warnings == "H1: a gap at GPS 1126259451.000 to 1126259453.000. That data is left out."
        )
        with pytest.raises(InputError, match="falls in a gap"):
            read(*specs, span=(START + 5.5, START + 6.5), event=START + 6)


def test_files_that_disagree_where_they_overlap_are_refused(tmp_path):
    other = make.gwosc(tmp_path / "other", make.noise(seed=1))
    with pytest.raises(InputError, match=r"H1-0-5 and .*other .*different values"):
        read(part(tmp_path, 0, 5), other)


def test_one_file_fills_the_holes_of_another(tmp_path):
    holed = make.series(tmp_path / "holed", without(2, 4))
    values, warnings = read(holed, part(tmp_path, 1, 5))
    assert same(values, VALUES) and not warnings


def test_mixed_rates_come_down_to_the_lowest(tmp_path):
    def tone(first, stop, rate):
        return 1e-21 * np.sin(2 * np.pi * 37 * np.arange(first * rate, stop * rate) / rate + 1)

    slow = make.series(tmp_path / "slow", tone(0, 8, RATE))
    fast = make.series(tmp_path / "fast", tone(8, 16, 4 * RATE), START + 8, 4 * RATE)
    for event in START + 4, START + 12:
        values, warnings = read(slow, fast, event=event)
        assert np.nanmax(np.abs(values - tone(0, 16, RATE))) < 1e-26
        assert np.isnan(values).sum() <= 66 and "512 and 2048 Hz" in warnings


def test_a_slower_copy_of_the_same_time_is_not_mixed_in(tmp_path):
    values, _ = read(
        make.series(tmp_path / "slow", VALUES[::2], rate=RATE / 2), part(tmp_path, 0, 16)
    )
    assert same(values, VALUES)


def test_the_event_keeps_its_own_instants_when_grids_differ(tmp_path):
    late = START + 8 + 0.25 / RATE
    files = part(tmp_path, 0, 8), make.series(tmp_path / "late", VALUES[8 * RATE :], late)
    found = read_strain(files, None, event=START + 12)
    strain = found.strains["H1"]
    assert strain.start + 8 == late and same(strain.values, without(8 - 1 / RATE, 8))
    assert "same instants" in found.warnings[0]


def test_a_cache_opens_only_the_files_that_are_needed(tmp_path):
    folder = tmp_path / "my frames"
    folder.mkdir()
    first, second = part(folder, 0, 8), part(folder, 8, 16)
    other = make.gwosc(folder / "other", -VALUES, detector="L1")
    cache = tmp_path / "list"
    cache.write_text(
        f"H H1_X {START + 8} 8 file://localhost{second.replace(' ', '%20')}\n\n"
        f"H H1_X {START} 8 {first.removeprefix(f'{tmp_path}/')}\n"
        f"L L1_X {START} 16 file://{other}\n"
        f"H H1_X {START + 100} 8 /gone.gwf\n"
    )
    span = (START, START + 16)
    found = read_strain([cache], span)
    assert same(found.strains["H1"].values, VALUES) and same(found.strains["L1"].values, -VALUES)
    assert {each["path"] for each in found.inputs} == {str(cache), first, second, other}
    assert list(read_strain([f"L1:{cache}"], span).strains) == ["L1"]
    cache.write_text(f"H H1_X {START} 8 gsiftp://example.invalid/a.gwf\n")
    with pytest.raises(InputError, match="not on this machine"):
        read(cache)


@pytest.mark.parametrize(
    ("filler", "reason"),
    [
        (np.nan, "NaN"),
        (np.inf, "infinite"),
        (0, "zeros"),
        (-999, "filler"),
        (3e-22, "a constant value"),
    ],
)
def test_bad_samples_are_left_out_with_a_warning(tmp_path, filler, reason):
    damaged = np.nan_to_num(without(3, 4.5), nan=filler) if filler == filler else without(3, 4.5)
    for spec in make.series(tmp_path / "a", damaged), Strain("H1", START, RATE, damaged):
        values, warnings = read(spec, event=START + 4)
        assert same(values, without(3, 4.5))
        assert reason in warnings and "1126259449.000 to 1126259450.500, on the event" in warnings
    assert same(read(spec, clean=False)[0], damaged)


def test_a_gate_is_left_out_with_its_tapers(tmp_path):
    gated = VALUES.copy()
    gated[4 * RATE : 6 * RATE] *= 1 - tukey(2 * RATE, 0.5)
    values, warnings = read(make.series(tmp_path / "a", gated))
    kept = np.isfinite(values)
    assert np.allclose(values[kept], VALUES[kept], rtol=1e-4, atol=0)
    assert np.sum(~kept) < 2.1 * RATE and "a gate" in warnings


def test_a_signal_without_noise_keeps_its_zeros_but_padded_noise_does_not(tmp_path):
    window = np.pad(tukey(4 * RATE, 0.25), 6 * RATE)
    times = np.arange(16 * RATE) / RATE
    chirp = 1e-21 * window * np.sin(2 * np.pi * 3 * np.exp(0.8 * (times - 6)))
    values, warnings = read(make.series(tmp_path / "a", chirp))
    assert same(values, chirp) and "without noise" in warnings
    values, _ = read(make.series(tmp_path / "b", window * VALUES))
    assert np.isnan(values[window == 0]).all() and same(
        values[window == 1][2:-2], VALUES[window == 1][2:-2]
    )


class TestFlags:
    @pytest.fixture(params=["hdf5", "gwf"])
    def flagged(self, request, tmp_path):
        def write(quality=127, injections=31):
            masks = np.full(16, 127, np.int32), np.full(16, 31, np.int32)
            masks[0][5:7], masks[1][5:7] = quality, injections
            if request.param == "hdf5":
                return make.gwosc(tmp_path / "a", VALUES, quality=masks[0], injections=masks[1])
            names = ["H1:GWOSC-4KHZ_R1_" + name for name in ("STRAIN", "DQMASK", "INJMASK")]
            return make.gwf(tmp_path / "a", dict(zip(names, [VALUES, *masks], strict=True)))

        return write

    @pytest.mark.parametrize(
        ("mask", "name"), [(0, "DATA"), (125, "CBC_CAT1"), (111, "BURST_CAT1")]
    )
    def test_category_1_is_left_out(self, flagged, mask, name):
        values, warnings = read(flagged(mask, 31 if mask else 0), span=(START + 5.5, START + 16))
        assert same(values, without(5, 7)[int(5.5 * RATE) :])
        assert warnings.startswith(f"H1: failed quality flag {name} at GPS 1126259451.000 to")
        assert "injection" not in warnings and "NaN" not in warnings

    def test_higher_categories_only_warn(self, flagged):
        values, warnings = read(flagged(quality=127 - 4 - 8))
        assert same(values, VALUES) and "CBC_CAT2" in warnings and "CBC_CAT3" in warnings

    def test_nested_categories_warn_once_of_each_time(self, flagged):
        warnings = read(flagged(quality=127 - 2 - 4 - 8))[1]
        assert "CBC_CAT1" in warnings and warnings.count("That data") == 1
        warnings = read(flagged(quality=[127 - 2 - 4, 127 - 4]))[1]
        assert "CBC_CAT1 at GPS 1126259451.000 to 1126259452.000. That data is left out" in warnings
        assert "CBC_CAT2 at GPS 1126259452.000 to 1126259453.000. That data is used" in warnings

    def test_a_transient_hardware_injection_warns_and_a_pulsar_does_not(self, flagged):
        values, warnings = read(flagged(injections=30), event=START + 6)
        assert same(values, VALUES)
        assert "hardware injection CBC" in warnings and "on the event" in warnings
        assert read(flagged(injections=23))[1] == ""
        assert read(flagged(injections=30), span=(START + 8, START + 16))[1] == ""


def test_the_bits_of_the_first_releases_have_other_names_and_senses(tmp_path):
    # As GWOSC's page on viewing an S5 file lists them.
    quality, injections = np.full(16, 7), np.zeros(16)
    quality[2], injections[9] = 5, 2 + 8
    path = make.gwosc(
        tmp_path / "a",
        VALUES,
        quality=quality,
        injections=injections,
        quality_bits=["DATA", "CBCHIGH_CAT1", "CBCHIGH_CAT2"],
        injection_bits=["PEM", "HW", "HW_CBC", "HW_BURST", "HW_STOCH", "CW"],
    )
    values, warnings = read(path)
    assert same(values, without(2, 3))
    assert warnings.count("hardware injection") == 1 and "HW_BURST at GPS 1126259455" in warnings


def test_a_detector_without_good_data_on_the_event_is_dropped_if_another_has_some(tmp_path):
    good = make.gwosc(tmp_path / "a", VALUES)
    early = make.gwosc(tmp_path / "b", VALUES[:RATE], detector="L1")
    holed = make.gwosc(tmp_path / "c", without(7, 9), detector="V1")
    found = read_strain([good, early, holed], None, event=START + 8, drop=True)
    assert list(found.strains) == ["H1"] and found.warnings == []
    assert "outside the data" in found.dropped["L1"] and "NaN" in found.dropped["V1"]
    with pytest.raises(InputError, match=r"V1 has no usable data on the event.*NaN"):
        read_strain([holed], None, event=START + 8, drop=True)
    with pytest.raises(InputError, match="outside the data of L1"):
        read_strain([good, early], None, event=START + 8)


@pytest.mark.parametrize("event", [START + 4, START + 12])
def test_joining_two_rates_warns_only_of_what_the_files_hold(tmp_path, event):
    slow = make.series(tmp_path / "slow", VALUES[: 8 * RATE])
    fast = make.noise(8, 4 * RATE, seed=1)
    path = make.series(tmp_path / "fast", fast, START + 8, 4 * RATE)
    assert len(read_strain([slow, path], None, event=event).warnings) <= 2
    warnings = read(slow, path, event=event)[1]
    assert "seam" in warnings and "NaN" not in warnings and "gap" not in warnings
    fast[24 * RATE] = np.nan
    make.series(path, fast, START + 8, 4 * RATE)
    assert f"NaN or infinite samples at GPS {START + 13}.9" in read(slow, path, event=event)[1]
