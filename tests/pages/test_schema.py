"""The schema itself. The `run` fixture checks each report that it returns against it."""

import pytest

from bbhtool.cli.catalogue import COMMANDS


def test_the_schema_is_valid_and_covers_every_command(validator):
    validator.check_schema(validator.schema)
    assert validator.schema["properties"]["command"]["enum"] == list(COMMANDS)
    assert set(validator.schema["$defs"]) >= set(COMMANDS)


@pytest.mark.parametrize(
    "fault",
    [
        {"format_version": 2},
        {"command": "network"},
        {"total_bits": "many"},
        {"inputs": [{"path": "a", "sha256": "short"}]},
    ],
)
def test_a_faulty_report_fails_it(run, validator, fault):
    report = run("info", "--snr", 10, "--bins", 30, "--json").report
    assert not validator.is_valid(report | fault)
