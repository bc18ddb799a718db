import json
import os
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from jsonschema import Draft202012Validator

from bbhtool.cli import group
from bbhtool.cli.catalogue import COMMANDS

REAL_COMMANDS = set(COMMANDS)  # before any test adds its own


@pytest.fixture(scope="session")
def real_data():
    """The folder of public strain, noise curves and simulations."""
    folder = os.environ.get("BBHTOOL_TEST_DATA")
    if not folder:
        pytest.skip("set BBHTOOL_TEST_DATA to the folder of real data to run this test")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def validator():
    """Checks a report against the published JSON Schema."""
    return Draft202012Validator(json.loads((files("bbhtool") / "report.schema.json").read_text()))


@dataclass(frozen=True)
class Ran:
    """A finished command. `report` is what --json printed, or else report.json in -o."""

    status: int
    stdout: str
    stderr: str
    report: dict | None


@pytest.fixture(scope="session")
def run(validator):
    """Run `bbhtool *arguments` in this process, and insist on its exit status (None: any).

    Every report that passes through here is checked against the schema.
    """

    def run(*arguments, status=0):
        words = [str(argument) for argument in arguments]
        result = CliRunner().invoke(group, words, catch_exceptions=False, prog_name="bbhtool")
        assert status in (None, result.exit_code), f"exit {result.exit_code}: {result.output}"
        report = None
        if result.exit_code in (0, 1) and "--json" in words:
            report = json.loads(result.stdout)
        elif result.exit_code in (0, 1) and "-o" in words:
            path = Path(words[words.index("-o") + 1], "report.json")
            report = json.loads(path.read_text()) if path.exists() else None
        if report and words[0] in REAL_COMMANDS:
            validator.validate(report)
        return Ran(result.exit_code, result.stdout, result.stderr, report)

    return run
