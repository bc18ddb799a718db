"""Measure the gravitational waves of black-hole mergers.

The names in `__all__` are the whole public interface. Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bbhtool.errors import InputError

__all__ = [
    "GaussianPrior",
    "InputError",
    "Result",
    "accuracy",
    "forecast",
    "info",
    "match",
    "measure_visibility",
    "network",
    "reconstruct",
    "survey",
]

if TYPE_CHECKING:
    from bbhtool.api import (
        GaussianPrior,
        Result,
        accuracy,
        forecast,
        info,
        match,
        measure_visibility,
        network,
        reconstruct,
        survey,
    )

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("bbhtool")
        if name in __all__:
            return getattr(import_module("bbhtool.api"), name)
        raise AttributeError(f"module 'bbhtool' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
