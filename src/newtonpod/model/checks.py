"""Checks of single arguments, with messages that name them."""

from collections.abc import Collection, Mapping
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

from newtonpod.errors import InputError


def number(value: Any, label: str, low: float = -inf, high: float = inf) -> float:
    """A finite number from `low` to `high`."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and low <= value <= high and abs(value) < 1e308 and isfinite(value)):
        raise InputError(f"{label} must be a finite number{_range(low, high)}, not {value!r:.60}")
    return float(value)


def positive(value: Any, label: str) -> float:
    """A finite number above zero."""
    if number(value, label) <= 0:
        raise InputError(f"{label} must be positive, not {value!r}")
    return float(value)


def whole(value: Any, label: str, low: float = 1, high: float = inf) -> int:
    """A whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{label} must be a whole number{_range(low, high)}, not {value!r:.60}")
    return int(value)


def choice(value: Any, label: str, options: Collection[str]) -> str:
    """One of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{label} must be one of {', '.join(options)}, not {value!r:.60}")
    return value


def keys(mapping: Mapping[Any, Any], label: str, allowed: Collection[str]) -> None:
    """A mapping that has no other keys than `allowed`."""
    for key in mapping:
        if key not in allowed:
            raise InputError(f"{label} has the unknown key {key!r}; it takes {', '.join(allowed)}")


def _range(low: float, high: float) -> str:
    if high < inf:
        return f" from {low:,} to {high:,}"
    return f" of at least {low:,}" if low > -inf else ""
