"""Damaged copies of each layout end in a result or a clear error, and never in a traceback.

BBHTOOL_DAMAGED_COPIES=2000 makes this a long run.
"""

import os

import numpy as np
import pytest
import waves

from bbhtool import accuracy, survey
from bbhtool.errors import InputError
from bbhtool.io.simulations import describe_simulation

COPIES = int(os.environ.get("BBHTOOL_DAMAGED_COPIES", "15"))
TIMES = np.arange(-500.0, 120.0)
STRAIN = waves.toy(TIMES)
WORDS = [b"nan", b"1e999", b"1e25", b"1e-320", b"0", b"-", b"9" * 9, b",", b"\n", b"\0", b""]


def real_wave(path):
    np.savetxt(path, np.transpose([TIMES * 3e-4, 1e-21 * STRAIN.real]))


WRITERS = {
    "strain.txt": lambda path: waves.save(path, TIMES, STRAIN, fmt="%.6g"),
    "mp_psi4_l2_m2_r100.00.asc": lambda path: waves.save(
        path, *waves.toolkit_psi4(100), fmt="%.6g"
    ),
    "seconds.txt": real_wave,
    "mp_psi4.h5": lambda path: waves.save_toolkit(path, {100: waves.toolkit_psi4(100)}),
    "rhOverM.h5": lambda path: waves.save_sxs(path, {"N2": (TIMES, {(2, 2): STRAIN})}),
    "lvcnr.h5": lambda path: waves.save_lvcnr(path, TIMES, {(2, 2): STRAIN, (3, 3): STRAIN / 9}),
}


def damaged(content, rng):
    start = int(rng.integers(len(content)))
    end = start + int(rng.choice([1, 8, 200, len(content)]))
    middle = [
        b"",
        rng.bytes(len(content[start:end])),
        bytes(len(content[start:end])),
        WORDS[rng.integers(len(WORDS))],
        2 * content[start:end],
    ][rng.integers(5)]
    return content[:start] + middle + content[end:]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_damaged_copies(tmp_path, rng, name):
    sound, copy = tmp_path / "sound" / name, tmp_path / name
    sound.parent.mkdir()
    WRITERS[name](sound)
    assert survey([sound]).report["waveforms"][0]["f_start"] > 0
    uses = (
        lambda: survey([copy]),
        lambda: accuracy([copy, sound], mass=[100]),
        lambda: describe_simulation(copy),
    )
    refused = 0
    for number in range(COPIES):
        copy.write_bytes(damaged(sound.read_bytes(), rng))
        try:
            uses[number % len(uses)]()
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused
