"""From an analysis, a function of its settings, to the public function with every keyword."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, fields, replace
from functools import wraps
from pathlib import Path
from textwrap import fill
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import publish, repeating
from bbhtool.analyses.result import Result
from bbhtool.settings.base import FolderSettings, Given, Settings, suggestion

Keywords = ParamSpec("Keywords")
Own = TypeVar("Own", bound=Settings)


def carry_out(analyse: Callable[[Own], Outcome], settings: Own) -> Outcome:
    """Check the settings, run the analysis, and record every option in its outcome."""
    settings.validate()
    outcome = analyse(settings)
    recorded = {**settings.recorded(), **outcome.settings}
    return replace(outcome, settings=recorded, protected=list(settings.sources()))


def public(
    settings_type: Callable[Keywords, Own],
) -> Callable[[Callable[[Own], Outcome]], Callable[Keywords, Result]]:
    """Make an analysis take its settings' fields as arguments, and return a `Result`.

    The analysis itself stays at hand as `__wrapped__`, and its settings as `settings_type`.
    """
    kind: Any = settings_type
    signature = _signature(kind)
    renamed = {each.key: name for name, each in kind.options().items()}  # `files` is `strain`

    def decorate(analyse: Callable[[Own], Outcome]) -> Any:
        @wraps(analyse)
        def function(*arguments: Any, **keywords: Any) -> Result:
            for key in keywords.keys() - signature.parameters.keys() - renamed.keys():
                hint = suggestion(key, signature.parameters)
                raise TypeError(f"{analyse.__name__} has no option {key!r}.{hint}")
            named = {renamed.get(key, key): v for key, v in keywords.items() if v is not None}
            given = signature.bind(*arguments, **named).arguments
            settings = kind(**given | kind.implied(given))
            settings.refuse_stray(given)
            outcome = carry_out(analyse, settings)
            if isinstance(settings, FolderSettings) and settings.output is not None:
                folder, plots = Path(settings.output), settings.plots
                line = repeating(outcome.command, settings.spelled(), folder, plots)
                publish(outcome, folder, plots=plots, command_line=line)
            return Result(outcome)

        function.__doc__ = f"{inspect.getdoc(analyse)}\n\n{_listed(kind)}"
        function.__annotations__ = {n: p.annotation for n, p in signature.parameters.items()}
        function.__annotations__["return"] = Result
        vars(function).update(__signature__=signature, settings_type=kind)
        return function

    return decorate


def _signature(kind: type[Settings]) -> inspect.Signature:
    order = list(kind.options())
    parameters = [
        inspect.Parameter(
            each.name,
            inspect.Parameter.KEYWORD_ONLY
            if each.kw_only
            else inspect.Parameter.POSITIONAL_OR_KEYWORD,
            default=None if each.default is MISSING else each.default,
            annotation=get_args(each.type)[0] if get_origin(each.type) is Given else each.type,
        )
        for each in fields(kind)
    ]
    parameters.sort(key=lambda one: (one.kind, [*order, one.name].index(one.name)))
    return inspect.Signature(parameters, return_annotation=Result)


def _listed(kind: type[Settings]) -> str:
    lines = [
        f"{name}{f' ({each.metavar})' if each.metavar else ''}: {each.help}"
        for name, each in kind.options().items()
    ]
    lines.append("detectors: The [detectors.X] tables of a config file, as a dict.")
    lines.append("progress: A function that is told each step's name and the fraction done.")
    wrapped = (fill(line, 88, initial_indent="  ", subsequent_indent="      ") for line in lines)
    return "\n".join(["Arguments, in the units of the command's options:", *wrapped])
