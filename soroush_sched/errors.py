"""The exceptions and the warning that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The caller's input is wrong. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input was valid, but the work could not be finished."""


class SolverError(RunError):
    """A solver did not return an optimal answer."""


class InfeasibleError(SolverError):
    """A solver found that no point satisfies the constraints."""


class OverloadError(RunError):
    """Jobs arrive faster than the cluster finishes them."""


class InputWarning(UserWarning):
    """The input was used, with an assumption that its owner should know of."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is unknown, with the nearest known name or else a list of them."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_folded[nearest[0]]!r}?"
    choices = list(by_folded.values())
    listed = ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")
    return f"unknown {kind} {name!r}; " + (f"choose from {listed}" if choices else "none is defined")
