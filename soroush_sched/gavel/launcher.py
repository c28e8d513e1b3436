"""Run one of Gavel's own scripts with Soroush's policies added to its list, and no edit to its checkout."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from soroush_sched.errors import InputError
from soroush_sched.gavel import adapter

SCRIPT_VARIABLE = "SOROUSH_GAVEL_SCRIPT"


def command(script: Path, arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The command line and the environment that run `script` in a Python of its own."""
    scheduler_folder(script)
    line = [sys.executable, "-m", "soroush_sched.gavel.entry", *arguments]
    return line, {**os.environ, SCRIPT_VARIABLE: str(script.resolve())}


def scheduler_folder(script: Path) -> Path:
    if not script.is_file():
        raise InputError(f"{script} is not a file; give one of Gavel's scripts, such as a driver or a sweep")
    for folder in (*script.resolve().parents, Path.cwd()):
        if (folder / "utils.py").is_file() and (folder / "scheduler.py").is_file():
            return folder
    raise InputError(f"{script} is not under Gavel's scheduler/ folder; give a script there, or run from there")


def register_policies(script: Path) -> None:
    sys.path[:0] = [str(script.parent), str(scheduler_folder(script))]
    try:
        utils: Any = import_module("utils")
    except ImportError as error:
        raise InputError(f"Gavel cannot be imported ({error}); install what it needs beside soroush-sched") from error
    own_names, own_policy, ours = (
        utils.get_available_policies,
        utils.get_policy,
        adapter.get_available_policies(),
    )

    def get_policy(policy_name: str, solver: str | None = None, *arguments: Any, **keywords: Any) -> Any:
        if policy_name not in ours:
            return own_policy(policy_name, solver, *arguments, **keywords)
        # Gavel's scripts pass ECOS whether or not the user asked for it, so it means "no preference".
        return adapter.get_policy(policy_name, None if solver == "ECOS" else solver, *arguments, **keywords)

    utils.get_available_policies = lambda: adapter.PolicyNames(dict.fromkeys([*own_names(), *ours]))
    utils.get_policy = get_policy
