"""Checks on the options that users give."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from soroush_sched.errors import InputError


def check_whole(name: str, value: object, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"{low} or more" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} is {value!r}; give a whole number, {bounds}")


def check_number(name: str, value: object, low: float, high: float = math.inf, *, strict: bool = False) -> None:
    """`high` itself is always refused, and with `strict` so is `low`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not low <= number < high or (strict and number == low):
        bounds = f"above {low:g}" if strict else f"of {low:g} or more"
        below = "" if high == math.inf else f" and below {high:g}"
        raise InputError(f"{name} is {value!r}; give a number {bounds}{below}")


def check_option_names(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{owner} has no option {name!r}; it takes {', '.join(known) or 'none'}")
