"""Values as report.json holds them: strict JSON."""

import json
import math
import platform
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from os import PathLike, fspath
from typing import Any

FORMAT_VERSION = 1
# Libraries that can change the numbers, by module and by the name they are installed under.
LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "lal": "lalsuite",
    "gwpy": "gwpy",
    "h5py": "h5py",
    "pywt": "PyWavelets",
    "astropy": "astropy",
}


def jsonable(value: Any) -> Any:
    """Plain lists, dicts, text and numbers. NaN and infinity become None."""
    if value is None or isinstance(value, str | bool):
        return value
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int):
        return value
    if isinstance(value, PathLike):
        return fspath(value)
    if is_dataclass(value):
        return {field.name: jsonable(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"A report cannot hold a {type(value).__name__}.")


def to_json(report: Mapping[str, Any]) -> str:
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


_installed = cache(version)  # each look-up reads the disk


def versions() -> dict[str, str]:
    """Of bbhtool, Python and the libraries, read without importing any."""
    found = {"python": platform.python_version()}
    for module, name in {"bbhtool": "bbhtool", **LIBRARIES}.items():
        try:
            found[name] = _installed(name)
        except PackageNotFoundError:  # conda, for one, installs LAL under other names
            found[name] = getattr(sys.modules.get(module), "__version__", "unknown")
    return found
