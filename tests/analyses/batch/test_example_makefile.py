import json
import os
import shutil
import subprocess
import sys

import pytest
from paths import ROOT


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_the_example_makefile_rebuilds_only_what_changed(tmp_path):
    shutil.copy(ROOT / "examples" / "Makefile", tmp_path)
    # The make that runs these tests must not pass its flags on.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}

    def add_event(name):
        folder = tmp_path / "strain" / name
        folder.mkdir(parents=True)
        for path in ROOT.glob("data-samples/*.hdf5"):
            shutil.copy(path, folder)
        (folder / "event.toml").write_text(
            'time = 1126259462.42\nmethod = "projection"\nmass = 70\nno_plots = true\n'
        )
        return folder

    def rebuilt(*flags):
        command = ["make", f"BBHTOOL={sys.executable} -m bbhtool", *flags]
        said = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        return sorted(line.split("/")[-1] for line in said.splitlines() if " -o results/" in line)

    first = add_event("first")
    assert rebuilt() == ["first"]
    report = tmp_path / "results" / "first" / "report.json"
    assert json.loads(report.read_text())["detected"]
    assert rebuilt() == []

    add_event("second")
    assert rebuilt("--dry-run") == ["second"]
    for changed in (first / "event.toml", next(first.glob("*.hdf5"))):
        now = report.stat().st_mtime
        os.utime(changed, (now + 1, now + 1))
        assert rebuilt("--dry-run") == ["first", "second"]
        os.utime(changed, (now - 1, now - 1))
