"""--config, from TOML and from an earlier report."""

import json
from pathlib import Path

import pytest

from bbhtool.pages.content import Plot


@pytest.fixture
def configured(run, echo):
    def configured(text, *arguments, status=0, encoding="utf-8"):
        Path("site").mkdir(exist_ok=True)
        Path("site/run.toml").write_text(text, encoding)
        return run("echo", "--config", "site/run.toml", "-o", "out", *arguments, status=status)

    return configured


def test_the_command_line_beats_the_commands_table_which_beats_the_top_level(configured, echo):
    text = 'seed = 1\nmethod = "burst"\nmass = 70\n[echo]\nseed = 2\nband = [20, 500]\n'
    configured(text + "[network]\nseed = 3\n", "--band", 30, 300)
    chosen = [echo.options[key] for key in ("method", "mass", "seed", "band")]
    assert chosen == ["burst", (70,), 2, (30, 300)]


def test_flags_dates_and_tables_of_detectors(configured, echo):
    echo.then = lambda: {"figures": [Plot("a", "Never drawn.", pytest.fail)]}
    configured(
        "time = 2015-09-14T09:50:45.42Z\nno_align = true\nno-plots = true\ngps-start = 1e9\n"
        'psd = {H1 = "aligo", V1 = "advirgo"}\n',
        encoding="utf-16",
    )
    assert echo.options["time"] == pytest.approx(1126259462.42, abs=1e-6)  # GW150914
    assert echo.options["psd"] == ("H1:aligo", "V1:advirgo")
    assert (echo.options["no_align"], echo.options["gps_start"]) == (True, 1e9)


def test_files_are_found_beside_the_config(configured, echo):
    Path("site").mkdir()
    Path("site/a b.hdf5").touch()
    configured('files = ["H1:a b.hdf5", "L1:*.hdf5", "elsewhere.gwf"]\npsd = "a b.hdf5#2"')
    assert echo.options["files"] == ("H1:site/a b.hdf5", "L1:site/*.hdf5", "elsewhere.gwf")
    assert echo.options["psd"] == ("site/a b.hdf5#2",)


def test_an_asd_on_the_command_line_sets_aside_the_files_psd(configured, echo):
    configured('psd = "aligo"', "--asd", "mine.txt")
    assert (echo.options["psd"], echo.options["asd"]) == ((), ("mine.txt",))


def test_another_event_sets_aside_the_files_strain_and_time(configured, echo):
    configured('files = ["a.h5"]\ntime = 1e9', "--event", "GW170814")
    assert (echo.options["files"], echo.options["time"]) == ((), None)


def test_an_option_of_another_command_is_let_through(configured, echo):
    assert "jobs" not in configured("jobs = 4").report["settings"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method = burst", "not valid TOML"),
        ('{"method": "burst"}', "not a report.json"),
        ("[echo]\nmethd = 'burst'", "Did you mean 'method'?"),
        ("[netwrok]\nseed = 1", "Did you mean 'network'?"),
        ("seed = 1.5", "invalid value for seed"),
        ("mass = nan", "invalid value for mass"),
        ("mass = true", "invalid value for mass"),
        ("band = 20", "invalid value for band"),
        ("method = ['burst']", "method: it cannot be"),
        ("time = 'noon'", "invalid value for time"),
        ("detectors = ['H1']", "the key is `detector`"),
        ("[detectors]\nX1 = 3", "its own table"),
        ('{"format_version": 2, "settings": {}}', "Upgrade bbhtool"),
        ('{"format_version": 1, "command": "info", "settings": {}}', "bbhtool info --config"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(configured, text, message):
    stderr = configured(text, status=2).stderr
    assert message in stderr
    assert "run.toml" in stderr


def test_a_report_repeats_its_run_with_its_described_detectors(configured, run, echo):
    text = "time = 1126259462.4229999\nmass = [30, 70]\n[detectors.X1]\nlatitude = 0.5\n"
    first = configured(text, "a.h5", "--window", -0.1, 0.03, "--no-align")
    options = echo.options
    again = run("echo", "--config", "out/report.json", "-o", "again")
    assert (echo.options, again.report) == (options, first.report)
    assert echo.detectors == {"X1": {"latitude": 0.5}}


def test_a_report_finds_its_files_from_another_folder(run, echo, monkeypatch, tmp_path):
    Path("a.h5").touch()
    run("echo", "L1:a.h5", "-o", "out")
    monkeypatch.chdir("out")
    run("echo", "--config", "report.json", "-o", ".")
    assert echo.options["files"] == (f"L1:{tmp_path / 'a.h5'}",)


def test_a_repeat_warns_when_the_data_has_changed(run, echo):
    echo.then = lambda: {"inputs": [{"path": "a.h5", "sha256": "0" * 64}], "warnings": []}
    run("echo", "-o", "out")
    assert run("echo", "--config", "out/report.json", "-o", "again").stderr == ""
    report = json.loads(Path("out/report.json").read_text())
    report["inputs"][0]["sha256"] = "1" * 64
    Path("out/report.json").write_text(json.dumps(report))
    assert "a.h5 are not those" in run("echo", "--config", "out/report.json", "-o", "again").stderr
