"""Constants learned from simulated populations. The scripts in scripts/fit/ write them."""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from bbhtool.series import Array


@cache
def learned(name: str) -> dict[str, Array]:
    """The arrays in `learned/<name>.json`."""
    text = (files("bbhtool.models") / "learned" / f"{name}.json").read_text()
    return {key: np.array(value) for key, value in json.loads(text).items()}
