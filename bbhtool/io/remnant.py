"""The final black hole in a report of `match --ringdown`."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.io.results import REPORT
from bbhtool.io.text import read_text
from bbhtool.models.linear.gaussian import MeasuredRemnant

_SIGMAS_IN_90_PERCENT = 3.29


def read_remnant(path: AnyPath) -> tuple[MeasuredRemnant, dict[str, Any]]:
    """The medians in a report, or in its folder, and the entry for another report's `inputs`."""
    path = Path(path, REPORT) if Path(path).is_dir() else path
    text = read_text(path)
    try:
        found = json.loads(text)["ringdown"]
        mass, frequency, damping = (found[key] for key in ("mass", "frequency", "damping_time"))
        error = (frequency["upper"] - frequency["lower"]) / _SIGMAS_IN_90_PERCENT
        numbers = mass["median"], frequency["median"], error, damping["median"]
        usable = all(0 < number < math.inf for number in numbers)
    except (ValueError, LookupError, TypeError, RecursionError):
        usable = False
    if not usable:
        raise InputError(
            f"--remnant {path} holds no measured ringdown. Give the report.json of a "
            "`bbhtool match --ringdown` that found one."
        )
    digest = hashlib.sha256(repr(numbers).encode()).hexdigest()
    return MeasuredRemnant(*numbers), {"path": str(path), "sha256": digest}
