"""The package as a whole: its names, what the functions import, and their docstrings."""

import ast
import doctest
import inspect
import pkgutil
import shutil
import subprocess
import sys
from collections import Counter

import pytest
from paths import ROOT, SAMPLES

import bbhtool
from bbhtool.cli import group
from bbhtool.cli.catalogue import COMMANDS

FUNCTIONS = [name for name in bbhtool.__all__ if name.islower()]


@pytest.fixture
def beside_samples(tmp_path, monkeypatch):
    for folder in (SAMPLES, ROOT / "examples"):
        shutil.copytree(folder, tmp_path / folder.name)
    monkeypatch.chdir(tmp_path)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "bbhtool").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_module_can_replace_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(bbhtool.__path__)} & {
        *bbhtool.__all__
    }


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_a_keyword_that_editors_show(name):
    function = getattr(bbhtool, COMMANDS[name].function)
    keywords = set(inspect.signature(function).parameters)
    options = {param.name for param in group.get_command(None, name).params}
    assert options - keywords <= {"files", "output", "json", "no_plots", "quiet", "config"}
    assert all(f"\n  {keyword}" in function.__doc__ for keyword in keywords - {"output", "plots"})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstrings_example_holds(name, beside_samples):
    function = getattr(bbhtool, name)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {name: function}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_a_plain_script_needs_no_command_line_and_no_guard(beside_samples, tmp_path):
    """The workers of `batch` must not run the script again."""
    (tmp_path / "events.csv").write_text("name,time,files\nmade,1e9,made/H1.hdf5\n")
    (tmp_path / "script.py").write_text(
        "import sys, bbhtool\n"
        "made = bbhtool.inject(time=1e9, duration=16, rate=2048)\n"
        "strain = [made.waveforms[f'{name}/strain'] for name in ('H1', 'L1')]\n"
        "assert bbhtool.network(strain, 1e9).report['detected']\n"
        "made.save('made', plots=False)\n"
        "batch = bbhtool.batch('events.csv', output='out', plots=False, method='bandpass')\n"
        "print(batch.report['done'], [name for name in sys.modules if 'bbhtool.cli' in name])\n"
    )
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("1 []\n", "")
    assert (tmp_path / "out" / "summary.csv").exists()


def test_a_batch_refuses_what_its_rows_cannot_be_given(beside_samples):
    prior = bbhtool.GaussianPrior(0, 1, [0], [[1]])
    for keywords, message in [
        ({}, "output folder"),
        ({"output": "out", "prior": prior}, "give prior as a file"),
        ({"output": "out", "partition": "short"}, "--engine slurm"),
    ]:
        with pytest.raises(bbhtool.InputError, match=message):
            bbhtool.batch("examples/events.csv", **keywords)
