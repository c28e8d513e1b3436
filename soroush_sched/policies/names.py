"""A policy's name, `NAME(option=value, ...)@MECHANISM`. It is parsed, and never evaluated."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from soroush_sched.errors import InputError, unknown_name

MECHANISMS = ("rounds", "leases", "batch")

_OPTION = re.compile(r"""\s*([A-Za-z_]\w*)\s*=\s*([\w.+-]+|"[\w .+-]*"|'[\w .+-]*')\s*""")
_FORM = "write options as in soroush_gb_paper(alpha=4,U=0.5)@leases, with numbers, words, true or false as values"


class PolicyName(NamedTuple):
    name: str
    options: dict[str, Any]
    mechanism: str | None


def parse_name(text: str) -> PolicyName:
    with_options, mechanism = split_mechanism(text)
    # The path of a policy's file may have brackets of its own.
    path, colon, rest = with_options.rpartition(":")
    name, bracket, inside = rest.partition("(")
    if not bracket or rest.endswith(".py"):
        return PolicyName(with_options, {}, mechanism)
    inside, bracket, after = inside.rpartition(")")
    if not bracket or after.strip():
        raise InputError(f"{text}: the options do not end the name with a closing bracket; {_FORM}")
    options: dict[str, Any] = {}
    for item in filter(str.strip, inside.split(",")):
        if not (found := _OPTION.fullmatch(item)):
            raise InputError(f"{text}: {item.strip()!r} is not an option and its value; {_FORM}")
        if found[1] in options:
            raise InputError(f"{text}: {found[1]} is given twice; keep one")
        options[found[1]] = _value(found[2])
    return PolicyName(path + colon + name.strip(), options, mechanism)


def split_mechanism(name: str) -> tuple[str, str | None]:
    """`POLICY@MECHANISM` as its two parts. An @ in the path of a policy's file is left alone."""
    policy, at, mechanism = name.rpartition("@")
    if not at or ":" in mechanism or mechanism.endswith(".py"):
        return name, None
    if "(" in mechanism:
        raise InputError(f"{name}: the options go before the @; {_FORM}")
    if mechanism not in MECHANISMS:
        raise InputError(f"{name}: {unknown_name('mechanism', mechanism, MECHANISMS)}")
    return policy, mechanism


def split_names(text: str) -> list[str]:
    """At the commas that are not between a name's options."""
    return [name.strip() for name in re.split(r",(?![^()]*\))", text) if name.strip()]


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text.strip("\"'")
