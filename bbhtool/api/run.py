"""Run a command's analysis from keywords, so that Python and the shell cannot drift apart."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import click

from bbhtool.api.result import Result
from bbhtool.cli import group
from bbhtool.cli.command import AnalysisCommand, Invocation
from bbhtool.cli.config import as_typed, key_of, suggestion
from bbhtool.errors import InputError
from bbhtool.reports.document import jsonable
from bbhtool.series import Strain, no_progress


def run(name: str, options: dict[str, Any], objects: Mapping[str, Any] | None = None) -> Result:
    """`options` have a form on the command line. `objects` go to the analysis as they are."""
    root = click.Context(group)
    command = group.get_command(root, name)
    assert isinstance(command, AnalysisCommand)
    progress = options.pop("progress", no_progress)
    call = Invocation(progress, None, True, True, None, options.pop("detectors", {}))
    params = {key_of(param): param for param in command.own_params}
    defaults = {}
    for key, value in options.items():
        if key not in params:
            raise TypeError(f"{name} has no option {key!r}.{suggestion(key, params)}")
        plain = _plain(value)
        if key == "mode" and isinstance(plain, list):
            plain = ",".join(map(str, plain))
        if plain is not None and not (isinstance(plain, list) and not plain):
            defaults[str(params[key].name)] = as_typed(params[key], plain, root)
    try:
        with command.make_context(name, [], root, default_map=defaults) as ctx:
            outcome = command.analyse(call, command.own_values(ctx) | dict(objects or {}))
    except click.ClickException as error:
        raise InputError(error.format_message()) from error
    settings = {key: _described(value) for key, value in outcome.settings.items()}
    return Result(replace(outcome, settings=jsonable(settings)))


def _plain(value: Any) -> Any:
    """Lists for tuples and arrays. Quantities stay, to be refused: their unit would be lost."""
    if hasattr(value, "tolist") and not hasattr(value, "unit"):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _described(value: Any) -> Any:
    if isinstance(value, Strain):
        return f"<{value.detector} in memory>"
    return [_described(item) for item in value] if isinstance(value, list) else value
