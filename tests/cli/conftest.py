from types import SimpleNamespace

import numpy as np
import pytest

import bbhtool
from bbhtool.analyses.event.settings import METHOD
from bbhtool.analyses.function import public
from bbhtool.analyses.outcome import Outcome
from bbhtool.cli.catalogue import COMMANDS, CommandEntry
from bbhtool.settings import shared
from bbhtool.settings.base import option
from bbhtool.settings.kinds import FLAG


class EchoSettings(shared.StrainSettings):
    """What was I given?"""

    method: str = METHOD()
    mass: shared.NumbersField = shared.MASS(many=True)
    seed: int = shared.SEED()
    no_align: bool = option(FLAG)


@pytest.fixture
def echo(monkeypatch, tmp_path):
    """Add a command, `echo`, that notes its options and does what `echo.then` says."""
    seen = SimpleNamespace(options=None, detectors=None, then=dict)
    monkeypatch.chdir(tmp_path)

    @public(EchoSettings)
    def echo(settings):
        seen.options, seen.detectors = settings.values(), settings.detectors
        fields = {"summary": ["The verdict.", "More."], "warnings": ["Take care."]} | seen.then()
        return Outcome("echo", {"snr": np.float32(8), "area": np.array([1, np.nan])}, **fields)

    monkeypatch.setattr(bbhtool, "echo", echo, raising=False)
    monkeypatch.setitem(COMMANDS, "echo", CommandEntry("echo", "What?", ["--time 1"], "event"))
    return seen
