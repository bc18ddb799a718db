"""What every command shares: streams, exit status, the folder and help."""

import json
import os
import re
import shlex
import subprocess
import sys
from html import unescape
from pathlib import Path

import pytest

from bbhtool import cli
from bbhtool.cli import terminal as progress
from bbhtool.cli.catalogue import COMMANDS
from bbhtool.errors import InputError
from bbhtool.pages.content import Plot

ECHO = ("echo", "--time", "1126259462.42")


def raising(error):
    def then():
        raise error

    return then


def test_the_summary_goes_to_stdout_and_warnings_to_stderr(run, echo):
    ran = run(*ECHO)
    assert ran.stdout.splitlines() == [
        "The verdict.",
        "More.",
        "Results are in bbhtool-1126259462: index.html, report.json",
    ]
    assert ran.stderr == "Warning: Take care.\n"
    assert run(*ECHO, "--quiet").stdout == ""


def test_json_prints_the_report_and_it_is_strict(run, echo):
    ran = run(*ECHO, "--json", "-o", "out")
    assert ran.stdout == Path("out/report.json").read_text()
    assert json.loads(ran.stdout, parse_constant=pytest.fail)["area"] == [1, None]


def test_settings_hold_defaults_and_what_the_analysis_resolved(run, echo):
    echo.then = lambda: {"settings": {"time": 5.5, "band": (20, 512)}}
    run("echo", "--event", "GW150914")
    settings = json.loads(Path("bbhtool-5/report.json").read_text())["settings"]
    assert (settings["method"], settings["seed"], settings["band"]) == ("auto", 0, [20, 512])


def test_a_failed_check_exits_1_and_still_writes(run, echo):
    echo.then = lambda: {"failed": True}
    assert run(*ECHO, "-o", "out", status=1).report["snr"] == 8


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("a\x1b[2J.h5: no such file."), 2, "Error: a?[2J.h5: no such file.\n"),
        (MemoryError(), 2, "Error: out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_stopped_run_says_one_line_and_leaves_no_folder(run, echo, error, status, message):
    echo.then = raising(error)
    ran = run(*ECHO, status=status)
    assert ran.stderr.startswith(message)
    assert ran.stderr.count("\n") == 1
    assert (ran.stdout, list(Path().iterdir())) == ("", [])


@pytest.mark.parametrize(
    "bad",
    ["--mass nan", "--mass 0", "--window 0.1 0", "--window 0 inf", "--band -1 5", "--seed -1"],
)
def test_senseless_numbers_are_refused_by_name(run, echo, bad):
    assert bad.split()[0] in run(*ECHO, *bad.split(), status=2).stderr


def test_the_folder_is_checked_before_the_analysis(run, echo):
    Path("index.html").write_text("my home page")
    assert "is not a folder" in run(*ECHO, "-o", "index.html/out", status=2).stderr
    assert "not written by bbhtool" in run(*ECHO, "-o", ".", status=2).stderr
    assert echo.options is None


def test_a_file_named_by_an_option_is_not_overwritten(run, echo):
    echo.then = lambda: {"files": {"psd.txt": lambda path: path.write_text("first")}}
    run(*ECHO, "-o", "out")
    assert "is an input" in run(*ECHO, "--psd", "H1:out/psd.txt", "-o", "out", status=2).stderr


def test_no_plots_draws_nothing(run, echo):
    echo.then = lambda: {"figures": [Plot("a", "A.", pytest.fail)]}
    assert run(*ECHO, "--no-plots", "-o", "out").report["outputs"] == ["index.html", "report.json"]


def test_the_command_on_the_page_gives_the_same_options(run, echo):
    extra = ["--window", "-1e-05", "2", "--mass", "30", "--mass", "70.5", "--no-align"]
    run(*ECHO, "H1:it's é.h5", *extra, "-o", "my out")
    first = echo.options
    line = Path("my out/index.html").read_text().split('class="shell">')[1].split("</pre>")[0]
    run(*shlex.split(unescape(re.sub("</?span>", "", line)))[1:])
    assert echo.options == first


def test_execute_is_silent(echo, capsys):
    assert cli.execute([*ECHO, "-o", "out"]).results["snr"] == 8
    assert Path("out/report.json").exists()
    assert capsys.readouterr() == ("", "")
    for bad in ("--help", "--colour", "--seed=x"):
        with pytest.raises(InputError, match=bad.split("=")[0]):
            cli.execute([*ECHO, bad])


@pytest.mark.parametrize(
    ("terminal", "shown"), [(True, "\rSearching:  40%|"), (False, "Searching: 40%\n")]
)
def test_only_a_slow_step_shows_progress(monkeypatch, capsys, terminal, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    clock = iter([0, 2]).__next__
    monkeypatch.setattr(progress, "monotonic", clock)
    bar = progress.ProgressBar(shown=True)
    bar("Searching", 0.1)
    assert capsys.readouterr() == ("", "")
    bar("Searching", 0.4)
    bar.close()
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.startswith(shown)


def test_a_misspelled_command_gets_a_suggestion(run):
    assert "Did you mean 'network'?" in run("netwrok", status=2).stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_examples_are_in_the_help_and_parse(run, name):
    assert f"bbhtool {name} " in run("--help").stdout
    examples = run(name, "--help").stdout.split("Examples:\n")[1].splitlines()
    assert examples
    for example in examples:
        command = cli.group.get_command(None, name)
        settings, *_ = command.settle(command.make_context(name, shlex.split(example)[2:]))
        settings.validate()


def test_help_imports_no_numerical_library():
    script = (
        "import sys, bbhtool, bbhtool.cli as cli\n"
        "for name in cli.COMMANDS: cli.group.main([name, '--help'], standalone_mode=False)\n"
        "sys.exit(str({'numpy', 'lal', 'h5py', 'jinja2'} & set(sys.modules) or '') or None)"
    )
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")


@pytest.mark.parametrize(
    ("line", "offered"),
    [("net", "network"), ("network --wi", "--window"), ("network --method bu", "burst")],
)
def test_bash_completes(run, line, offered):
    script = run("--completion", "bash").stdout + (
        f"\nCOMP_WORDS=(bbhtool {line}); COMP_CWORD={len(line.split())}"
        '\n_bbhtool_completion bbhtool; echo "${COMPREPLY[@]}"'
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = subprocess.check_output(["bash", "-c", script], env=os.environ | {"PATH": path})
    assert printed.decode().split() == [offered]
