"""The choice among the groups of SXS's ExtraWaveforms.h5, as the `sxs` package names them."""

import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import waves

from bbhtool.errors import InputError
from bbhtool.io.simulations import describe_simulation, read_simulation
from bbhtool.io.simulations.source import Preference

TIMES = np.arange(-900, 150, waves.STEP)
STRAIN = waves.toy(TIMES)
PSI4 = "/rMPsi4_Asymptotic_GeometricUnits_CoM_Mem/Extrapolated_N2.dir"
GROUPS = ["/Psi4_N2.dir", "/Psi4_N3.dir", "/Strain_Outer.dir", "/Strain_N4.dir", "/Strain_N3.dir"]


def save(path, groups):
    """Each group holds the toy times its place in `groups`, written by `sxs` if it is there."""
    for factor, group in enumerate(groups, 1):
        if not hasattr(sxs := sys.modules["sxs"], "WaveformModes"):
            with h5py.File(path, "a") as file:
                file.require_group(group).attrs.update(sxs_format="RPDMB", factor=factor)
            continue
        data = np.zeros((len(TIMES), 5), complex)
        data[:, 0], data[:, 4] = factor * STRAIN.conj(), factor * STRAIN
        axes = {"time": TIMES, "time_axis": 0, "modes_axis": 1, "ell_min": 2, "ell_max": 2}
        kind = {"data_type": "psi4" if "Psi4" in group else "h", "frame_type": "inertial"}
        scaled = {"spin_weight": -2, "m_is_scaled_out": True, "r_is_scaled_out": True}
        waveform = sxs.WaveformModes(data, **axes, **kind, **scaled)
        sxs.rpdmb.save(waveform, f"{path}{group.rstrip('/')}", file_write_mode="a", verbose=False)


@pytest.fixture(autouse=True)
def package(monkeypatch):
    """The optional `sxs` package, or else a stand-in for its decompressor."""

    def load(path, spin_weight, group):
        with h5py.File(path) as file:
            values = file[group].attrs["factor"] * STRAIN[:, None]
        return SimpleNamespace(LM=[(2, 2)], t=TIMES, ndarray=values, data_type="unknown")

    try:
        import sxs  # noqa: F401
    except ImportError:
        monkeypatch.setitem(sys.modules, "sxs", SimpleNamespace(rpdmb=SimpleNamespace(load=load)))


def read(path, **preference):
    """The quantity, and which of the groups it came from."""
    found = read_simulation(path, lambda mode: mode == (2, 2), Preference(**preference))
    (modes,) = found.series.values()
    return found.quantity, round(abs(modes[2, 2].values).max() / abs(STRAIN).max(), 5)


def test_the_other_orders_and_psi4_are_found_from_the_file_or_its_folder(tmp_path):
    extra = tmp_path / "Lev3:ExtraWaveforms.h5"
    save(extra, GROUPS)
    save(tmp_path / "Lev3:Strain_N2.h5", ["/"])
    assert read(extra) == ("strain", 5) and read(tmp_path) == ("strain", 1)
    for path in extra, tmp_path:
        assert read(path, group="n4") == ("strain", 4)
        assert read(path, quantity="psi4") == ("psi4", 1)
        assert read(path, quantity="psi4", group="N3") == ("psi4", 2)
    assert read(tmp_path, group="N2") == ("strain", 1)
    assert len(describe_simulation(extra)["groups"]) == len(GROUPS)
    with pytest.raises(InputError, match=r"no group of N7.*Strain_N3"):
        read(extra, group="N7")


def test_the_nested_groups_of_the_second_catalogue(tmp_path):
    save(tmp_path / "ExtraWaveforms.h5", [PSI4.replace("N2", "N3"), PSI4])
    assert read(tmp_path) == ("psi4", 2)
