import sys
from types import SimpleNamespace

import click
import numpy as np
import pytest

from bbhtool.analyses.outcome import Outcome
from bbhtool.cli import catalogue, options
from bbhtool.cli.command import analysis


@pytest.fixture
def echo(monkeypatch, tmp_path):
    """Add a command, `echo`, that notes its options and does what `echo.then` says."""
    seen = SimpleNamespace(options=None, call=None, then=dict)
    monkeypatch.setitem(catalogue.COMMANDS, "echo", ("What was I given?", "--time 1"))
    monkeypatch.chdir(tmp_path)

    @analysis("echo", output="event")
    @options.strain()
    @options.method()
    @options.mass(multiple=True)
    @options.seed()
    @click.option("--align/--no-align", default=True)
    def command(call, **given):
        seen.call, seen.options = call, given
        fields = {"summary": ["The verdict.", "More."], "warnings": ["Take care."]} | seen.then()
        return Outcome("echo", {"snr": np.float32(8), "area": np.array([1, np.nan])}, **fields)

    monkeypatch.setitem(sys.modules, "bbhtool.cli.echo", SimpleNamespace(command=command))
    return seen
