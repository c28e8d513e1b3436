"""Problem files: JSON with the arguments of `Problem`."""

from pathlib import Path

from soroush_sched.allocators.model.problem import Problem
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.text import read_json

_REQUIRED = ("resources", "paths", "demands")


def read_problem(path: str | Path) -> Problem:
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a problem; write an object with {', '.join(_REQUIRED)}")
    for key in content:
        if key not in (*_REQUIRED, "constraints"):
            raise InputError(f"{path}: {unknown_name('field', key, (*_REQUIRED, 'constraints'))}")
    for key in _REQUIRED:
        if key not in content:
            raise InputError(f"{path} has no {key!r}; a problem needs {', '.join(_REQUIRED)}")
    try:
        return Problem(**content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
