"""Checks of numbers that several commands share."""

import math

from bbhtool.errors import InputError


def require_positive(name: str, value: float) -> None:
    """Refuse zero, negative, infinite and NaN values of the option or quantity `name`."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value:g}. Give a finite number above zero.")
