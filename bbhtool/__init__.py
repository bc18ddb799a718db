"""Measure the gravitational waves of black-hole mergers.

The names in `__all__` are the whole public interface. Each is imported on first use, and no module
of the package may share a name with one: importing the module would replace it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bbhtool.errors import InputError as InputError

if TYPE_CHECKING:
    from bbhtool.analyses.accuracy import accuracy as accuracy
    from bbhtool.analyses.batch import batch as batch
    from bbhtool.analyses.event import network as network
    from bbhtool.analyses.event import reconstruct as reconstruct
    from bbhtool.analyses.info import info as info
    from bbhtool.analyses.inject import inject as inject
    from bbhtool.analyses.inspect import inspect as inspect
    from bbhtool.analyses.match import match as match
    from bbhtool.analyses.result import Result as Result
    from bbhtool.analyses.search import search as search
    from bbhtool.analyses.survey import survey as survey
    from bbhtool.analyses.visibility import forecast as forecast
    from bbhtool.analyses.visibility import measure_visibility as measure_visibility
    from bbhtool.models.linear.gaussian import GaussianPrior as GaussianPrior

    __version__: str
else:
    _HOMES = {
        "GaussianPrior": "models.linear.gaussian",
        "InputError": "errors",
        "Result": "analyses.result",
        "accuracy": "analyses.accuracy",
        "batch": "analyses.batch",
        "forecast": "analyses.visibility",
        "info": "analyses.info",
        "inject": "analyses.inject",
        "inspect": "analyses.inspect",
        "match": "analyses.match",
        "measure_visibility": "analyses.visibility",
        "network": "analyses.event",
        "reconstruct": "analyses.event",
        "search": "analyses.search",
        "survey": "analyses.survey",
    }
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("bbhtool")
        if name in _HOMES:
            return getattr(import_module(f"bbhtool.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'bbhtool' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
