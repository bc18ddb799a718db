"""Damaged, oversized and pointing files end in a message. scripts/fuzz.py does this at length."""

import gzip
import os
import pickle
import resource
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import strain_files as make
from strain_files import RATE, START

from bbhtool.errors import InputError
from bbhtool.io import isolation, text
from bbhtool.io.curves import read_curve
from bbhtool.io.hdf5 import open_hdf5
from bbhtool.io.strain import read_strain, write_strain
from bbhtool.series import Strain

VALUES = make.noise()
WRITERS = {
    "a.hdf5": make.gwosc,
    "a.gwf": lambda path, values: make.gwf(path, {"H1:STRAIN": values}),
    "a.txt": make.gwosc_text,
    "a.txt.gz": make.gwosc_text,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.98])
def test_a_truncated_file_says_so_and_nothing_else_is_printed(tmp_path, capfd, name, kept):
    path = Path(WRITERS[name](tmp_path / name, VALUES))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name} is a truncated or corrupt"):
        read_strain([path], None)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.hdf5", "a.gwf", "a.txt.gz"])
def test_corrupt_samples_are_not_read_as_data(tmp_path, name):
    path = Path(WRITERS[name](tmp_path / name, VALUES))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x10
    path.write_bytes(content)
    with pytest.raises(InputError, match="corrupt"):
        read_strain([path], None)


@pytest.mark.parametrize("short", [1, 3000, 30_000])
def test_a_frame_that_does_not_fit_on_the_disk_is_an_error(tmp_path, short):
    strains = [Strain("H1", START, RATE, VALUES)]
    write_strain(tmp_path / "a", strains, "gwf")

    def write_with_little_room():
        room = (tmp_path / "a").stat().st_size - short
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        try:
            write_strain(tmp_path / "b", strains, "gwf")
        except InputError as error:
            return str(error)

    assert "no room" in isolation.isolated(write_with_little_room, __file__, "GWF")


def test_a_crash_or_an_endless_loop_in_a_parser_is_an_input_error(monkeypatch):
    def spin():
        while True:
            pass

    with pytest.raises(InputError, match=r"corrupt GWF.*crashed"):
        isolation.isolated(lambda: os.kill(os.getpid(), signal.SIGSEGV), __file__, "GWF")
    monkeypatch.setattr(isolation, "CPU_SECONDS", 1)
    with pytest.raises(InputError, match="never finished"):
        isolation.isolated(spin, __file__, "HDF5")


def test_a_bug_in_a_reader_is_not_blamed_on_the_file():
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        isolation.isolated(lambda: 1 / 0, __file__, "HDF5")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"PK\x03\x04\0\0", "zip archive"),
        (bytes(range(256)), "not text, HDF5 or GWF"),
        (b"<html><body>404 Not Found</body></html>", "no rows of numbers"),
        (b"1e-21\n2e-21\n", "no sampling rate"),
        (b"freq psd\n10 1e-44\n11 1e-45\n", "--psd"),
    ],
)
def test_other_kinds_of_file_are_named(tmp_path, content, cause):
    (tmp_path / "H1.hdf5").write_bytes(content)
    with pytest.raises(InputError, match=f"H1.hdf5.*{cause}"):
        read_strain([tmp_path / "H1.hdf5"], None)


def test_paths_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (
        ("gone", "no such file"),
        ("", "folder"),
        ("pipe", "pipe"),
        ("x" * 999, "long"),
    ):
        with pytest.raises(InputError, match=cause):
            read_strain([f"H1:{tmp_path / name}"], None)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = pickle.dumps(Trap(tmp_path / "sprung"))
    (tmp_path / "H1.pkl").write_bytes(trap)
    np.save(tmp_path / "H1.npy", np.array([Trap(tmp_path / "sprung")]))
    for name in "H1.pkl", "H1.npy":
        with pytest.raises(InputError, match=r"pickle|NumPy"):
            read_strain([tmp_path / name], None)
        with pytest.raises(InputError, match=r"pickle|NumPy"):
            read_curve(str(tmp_path / name), "psd")
    path = make.hdf5(tmp_path / "H1", {"x": VALUES}, x0=START, dx=1 / RATE, name=np.void(trap))
    assert np.array_equal(read_strain([path], None).strains["H1"].values, VALUES)
    # gwpy's own reader would unpickle this attribute.
    channel = np.bytes_(pickle.dumps(Trap(tmp_path / "sprung"), protocol=0))
    path = make.hdf5(tmp_path / "old", {"x": VALUES}, x0=START, dx=1 / RATE, channel=channel)
    assert np.array_equal(read_strain([f"H1:{path}"], None).strains["H1"].values, VALUES)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_that_points_at_another_file_is_refused(tmp_path, kind):
    other = make.series(tmp_path / "other.h5", VALUES, name="x")
    with h5py.File(tmp_path / "H1.h5", "w") as file:
        if kind == "link":
            file["deep/x"] = h5py.ExternalLink(other, "x")
        elif kind == "storage":
            file.create_dataset("x", (100,), float, external=[(other, 0, 800)])
        else:
            layout = h5py.VirtualLayout(VALUES.shape, float)
            layout[:] = h5py.VirtualSource(other, "x", VALUES.shape)
            file.create_virtual_dataset("x", layout)
    with pytest.raises(InputError, match="points to another file"), open_hdf5(tmp_path / "H1.h5"):
        pass


def test_a_file_that_the_caller_has_open_can_be_read(tmp_path):
    path = make.gwosc(tmp_path / "a", VALUES)
    with h5py.File(path):
        assert np.array_equal(read_strain([path], None).strains["H1"].values, VALUES)


def test_a_huge_dataset_gives_its_span_and_refuses_the_whole(tmp_path):
    with h5py.File(tmp_path / "H1.h5", "w") as file:
        strain = file.create_dataset("x", (1 << 36,), float, chunks=(4096,))
        strain.attrs.update(x0=START, dx=1 / RATE)
        strain[: len(VALUES)] = VALUES
    found = read_strain([tmp_path / "H1.h5"], (START, START + 16))
    assert np.array_equal(found.strains["H1"].values, VALUES)
    with pytest.raises(InputError, match="the limit is"):
        read_strain([tmp_path / "H1.h5"], None)


def test_files_years_apart_are_not_joined_in_memory(tmp_path):
    files = [make.series(tmp_path / f"{start}", VALUES, start) for start in (1e9, 1.1e9)]
    with pytest.raises(InputError, match="the limit is"):
        read_strain(files, None)


def test_text_is_limited_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_CHARACTERS", 100_000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1 1\n" * 100_000))
    with pytest.raises(InputError, match="the limit"):
        text.read_table(tmp_path / "a.gz")
