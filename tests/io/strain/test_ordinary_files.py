"""NumPy files, other letter cases, Fourier transforms, and other people's machines."""

import os
import threading

import h5py
import numpy as np
import pytest
import strain_files as make
from strain_files import RATE, START

from bbhtool.errors import InputError
from bbhtool.io.curves import read_curve
from bbhtool.io.describe import describe
from bbhtool.io.strain import gwf, read_strain

VALUES = make.noise()
TIMES = START + np.arange(len(VALUES)) / RATE


def holds_the_values(*specs, **options):
    strain = read_strain([str(spec) for spec in specs], None, **options).strains["H1"]
    return (strain.start, strain.rate) == (START, RATE) and np.array_equal(strain.values, VALUES)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, np.c_[TIMES, VALUES]),
        lambda file: np.save(file, np.array([TIMES, VALUES], ">f8")),
        lambda file: np.save(file, np.rec.fromarrays([VALUES, TIMES], names="strain,time")),
        lambda file: np.savez_compressed(file, strain=VALUES, times=TIMES),
        lambda file: np.savez(file, strain=VALUES, sample_rate=RATE, start_time=START),
    ],
)
def test_numpy_files(tmp_path, write):
    with (tmp_path / "H1").open("wb") as file:
        write(file)
    assert holds_the_values(tmp_path / "H1")
    assert describe(str(tmp_path / "H1"))["format"] == "NumPy"


def test_a_numpy_file_is_never_unpickled_and_its_damage_is_named(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.save(tmp_path / "H1.npy", np.array([Marker()]))
    np.savez(tmp_path / "H1.npz", strain=np.array([Marker()]))
    for name in "H1.npy", "H1.npz":
        with pytest.raises(InputError, match="Python objects"):
            holds_the_values(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()
    np.save(tmp_path / "H1.npy", np.c_[TIMES, VALUES])
    os.truncate(tmp_path / "H1.npy", 9999)
    with pytest.raises(InputError, match="truncated or corrupt NumPy"):
        holds_the_values(tmp_path / "H1.npy")


def test_a_channel_in_another_letter_case(tmp_path):
    channels = {"H1:A-STRAIN": VALUES, "H1:B-STRAIN": 2 * VALUES, "H1:b-strain": VALUES}
    path = make.gwf(tmp_path / "frames.gwf", channels)
    for name in "h1:a-strain", "A-strain", "H1:b-strain":
        assert holds_the_values(f"h1:{path}", channels=[name])


@pytest.mark.parametrize("suffix", ["dat", "npz"])
def test_bilbys_frequency_domain_data_is_neither_strain_nor_a_curve(tmp_path, suffix):
    frequencies = np.fft.rfftfreq(len(VALUES), 1 / RATE)
    transform = np.fft.rfft(VALUES) * ((frequencies > 20) & (frequencies < 50))
    rows, path = np.c_[frequencies, transform.real, transform.imag], f"{tmp_path}/H1.{suffix}"
    if suffix == "dat":
        np.savetxt(path, rows, header="f real_h(f) imag_h(f)")
    else:
        np.savez(path, frequency_array=frequencies, frequency_domain_strain=transform)
    for read in holds_the_values, describe, lambda path: read_curve(path, "psd"):
        with pytest.raises(InputError, match="frequency-domain data"):
            read(path)


@pytest.mark.parametrize("name", ["H1.gwf", "a [b]: c.gwf"])
def test_the_frame_library_gets_a_real_path_and_leaves_no_link(tmp_path, name):
    """On macOS every opening of /dev/fd/N shares one offset, which looks like corruption."""
    path = tmp_path / name
    make.gwf(tmp_path / "made.gwf", {"H1:STRAIN": VALUES})
    (tmp_path / "made.gwf").rename(path)
    with gwf.plain_name(str(path)) as plain:
        assert not plain.startswith(("/dev/", "/proc/")) and path.samefile(plain)
    assert plain == str(path) or not os.path.lexists(plain)
    assert holds_the_values(path)


def test_reading_while_another_thread_is_inside_h5py(tmp_path):
    """A child that was forked while h5py's lock was held would wait for it for ever."""
    path, inside, results = make.series(tmp_path / "H1", VALUES), threading.Event(), []
    assert holds_the_values(path)

    def linger(_):
        inside.set()
        return not threading.Event().wait(0.5)

    with h5py.File(make.series(tmp_path / "other", VALUES)) as file:
        other = threading.Thread(target=file.visit, args=[linger])
        reader = threading.Thread(target=lambda: results.append(holds_the_values(path)))
        reader.daemon = True
        other.start()
        inside.wait()
        reader.start()
        reader.join(60)
        other.join()
    assert results == [True]
