"""Nothing is lost: every way that writing a results folder can go wrong."""

import errno
import json
import signal
import subprocess
import sys
from itertools import count

import pytest

from bbhtool.errors import InputError
from bbhtool.io.results import LEDGER, check_folder, write_file, write_folder

OLD = ["waveforms.hdf5", "skymap.fits", "index.html", "report.json"]
NEW = ["waveforms.hdf5", "noise.png", "index.html", "report.json"]


def writers(names, text):
    return {name: lambda path: path.write_text(text) for name in names}


def content(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if not p.name.startswith(".")}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "résultats: 1"
    write_folder(folder, "network", writers(OLD, "old"))
    return folder


def test_stale_files_go_and_the_users_stay(folder):
    (folder / "notes.png").write_text("mine")
    write_folder(folder, "reconstruct", writers(NEW, "new"))
    assert content(folder) == dict.fromkeys(NEW, "new") | {"notes.png": "mine"}
    assert [path.name for path in folder.glob(".*")] == [LEDGER]


def test_our_files_are_known_without_the_report(folder):
    (folder / "report.json").unlink()
    write_folder(folder, "network", writers(NEW, "new"))
    assert content(folder) == dict.fromkeys(NEW, "new")


def test_our_files_are_known_without_the_ledger_and_none_outside_is_touched(folder):
    (folder / LEDGER).unlink()
    outside = folder.parent / "thesis.tex"
    outside.write_text("mine")
    listed = [*OLD, "../thesis.tex", str(outside), "..", 7]
    (folder / "report.json").write_text(json.dumps({"format_version": 1, "outputs": listed}))
    write_folder(folder, "network", writers(NEW, "new"))
    assert content(folder) == dict.fromkeys(NEW, "new")
    assert outside.exists()


def test_a_file_of_the_users_with_one_of_our_names_is_not_replaced(folder):
    (folder / "noise.png").write_text("mine")
    before = content(folder)
    with pytest.raises(InputError, match=r"noise\.png was not written by bbhtool"):
        write_folder(folder, "network", writers(NEW, "new"))
    assert content(folder) == before


def test_an_input_is_not_replaced_under_any_name(folder, tmp_path):
    (tmp_path / "link").symlink_to(folder / "waveforms.hdf5")
    with pytest.raises(InputError, match="is an input"):
        write_folder(folder, "network", writers(NEW, "new"), [tmp_path / "link"])
    with pytest.raises(InputError, match="is an input"):
        write_file(folder / "waveforms.hdf5", lambda path: path.touch(), [tmp_path / "link"])
    assert content(folder) == dict.fromkeys(OLD, "old")


def test_an_input_is_not_cleared_away_as_stale(folder):
    write_folder(folder, "network", writers(NEW, "new"), [folder / "skymap.fits"])
    assert content(folder)["skymap.fits"] == "old"


def test_injected_data_outlives_other_commands_but_not_the_next_injection(tmp_path):
    write_folder(tmp_path, "inject", writers(["H1.hdf5", "V1.hdf5", "report.json"], "data"))
    write_folder(tmp_path, "reconstruct", writers(NEW, "new"))
    assert content(tmp_path)["V1.hdf5"] == "data"
    write_folder(tmp_path, "inject", writers(["H1.hdf5", "report.json"], "more"))
    assert content(tmp_path) == {"H1.hdf5": "more", "report.json": "more"}


def test_a_name_cannot_leave_the_folder(folder):
    with pytest.raises(InputError, match="cannot be the name"):
        write_folder(folder, "survey", writers(["../escape", "report.json"], "new"))


@pytest.mark.parametrize(
    ("fault", "raised", "message"),
    [
        (OSError(errno.ENOSPC, "full"), InputError, "No space left on device. Free some space"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_a_full_disk_or_ctrl_c_leaves_the_old_results(folder, fault, raised, message):
    def fail(path):
        path.write_text("half")
        raise fault

    with pytest.raises(raised, match=message):
        write_folder(folder, "network", writers(NEW, "new") | {"index.html": fail})
    with pytest.raises(raised, match=message):
        write_file(folder / "skymap.fits", fail)
    assert content(folder) == dict.fromkeys(OLD, "old")
    assert [path.name for path in folder.glob(".*")] == [LEDGER]


def test_a_file_is_no_folder(folder):
    for path in (folder / "index.html", folder / "index.html" / "deeper"):
        with pytest.raises(InputError, match="is not a folder"):
            check_folder(path)


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch):
    def deny(**_):  # permissions alone would not stop a test that runs as root
        raise PermissionError(errno.EACCES, "denied")

    monkeypatch.setattr("tempfile.TemporaryFile", deny)
    with pytest.raises(InputError, match="Permission denied"):
        check_folder(tmp_path / "out")


KILLED_AT_STEP = f"""
import itertools, os, pathlib, signal, sys
from bbhtool.io.results import write_folder

steps = itertools.count(1)
def die(event, arguments):
    if event in ("open", "os.rename", "os.remove") and next(steps) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(die)
files = dict.fromkeys({NEW}, lambda path: path.write_text("new"))
write_folder(pathlib.Path(sys.argv[1]), "network", files)
"""


def test_a_kill_at_every_step_leaves_one_runs_results_or_no_report(folder):
    seen = set()
    for step in count(1):
        process = subprocess.run([sys.executable, "-c", KILLED_AT_STEP, folder, str(step)])
        if process.returncode == 0:
            break
        assert process.returncode == -signal.SIGKILL
        found = content(folder)
        seen.add(found.get("report.json"))
        if "report.json" in found:
            assert found in (dict.fromkeys(OLD, "old"), dict.fromkeys(NEW, "new"))
        write_folder(folder, "network", writers(OLD, "old"))  # the next run tidies up
        assert sorted(path.name for path in folder.iterdir()) == sorted([*OLD, LEDGER])
    assert seen == {"old", None, "new"}
