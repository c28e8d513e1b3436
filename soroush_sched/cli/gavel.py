"""`soroush-sched gavel`: one of Gavel's own scripts, with Soroush's policies on its list."""

import os
import subprocess
from pathlib import Path
from typing import Annotated

import typer

# Everything after the script belongs to the script, --help included.
CONTEXT_SETTINGS = {"allow_interspersed_args": False, "ignore_unknown_options": True}


def gavel(
    script: Annotated[Path, typer.Argument(help="A driver or sweep in a Gavel checkout.", show_default=False)],
    arguments: Annotated[list[str] | None, typer.Argument(help="The script's own.", show_default=False)] = None,
) -> None:
    """Run one of Gavel's own scripts with Soroush's policies added to its list."""
    from soroush_sched.gavel.launcher import command

    line, environment = command(script, arguments or [])
    if os.name == "posix":  # in place of this process, so that signals reach the script
        os.execve(line[0], line, environment)
    raise typer.Exit(subprocess.call(line, env=environment))
