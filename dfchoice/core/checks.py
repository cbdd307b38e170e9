"""Checks of scalar arguments. Each error names the argument, its value and what is allowed."""

import math
from collections.abc import Collection
from decimal import Decimal
from numbers import Integral, Real

from dfchoice.core.errors import InputError


def whole(value: object, name: str, least: int = 0) -> int:
    """Check a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def number(value: object, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    """Check a finite number within closed limits."""
    if isinstance(value, Real | Decimal) and math.isfinite(value) and least <= float(value) <= most:
        return float(value)
    limits = [f"at least {least:g}"] * (least > -math.inf)
    limits += [f"at most {most:g}"] * (most < math.inf)
    raise InputError(f"{name} must be {', '.join(['a finite number', *limits])}; got {value!r}")


def positive(value: object, name: str) -> float:
    """Check a finite number above zero."""
    if number(value, name) <= 0:
        raise InputError(f"{name} must be above 0; got {value!r}")
    return number(value, name)


def one_of(value: object, name: str, allowed: Collection[str]) -> str:
    """Check a choice among names."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return value
