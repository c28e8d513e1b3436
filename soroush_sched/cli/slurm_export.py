"""`soroush-sched slurm export`: save a cluster's jobs and configuration for `replay`."""

import math
import os
import shlex
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from soroush_sched.cli.console import progress, tell
from soroush_sched.errors import InputError

HOUR, DAY = 3600.0, 86400.0
DEFAULT_DAYS = 30.0


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to save the files.", show_default=False)],
    start: Annotated[
        str | None,
        typer.Option("--start", "-S", help="The period's start, as 2026-03-01 or 2026-03-01T08:00. UTC by default."),
    ] = None,
    end: Annotated[str, typer.Option("--end", "-E", help="The period's end, in the same form.")] = "now",
    days: Annotated[
        float | None, typer.Option(help=f"The period's length, in place of --start. By default {DEFAULT_DAYS:g}.")
    ] = None,
    slice_hours: Annotated[
        float, typer.Option(help="Hours to ask sacct for at once. After each slice it rests for as long as that took.")
    ] = 24.0,
    pseudonyms: Annotated[
        bool,
        typer.Option(
            "--pseudonyms",
            help="Rename users, accounts, groups, QOS, partitions, nodes, features and the cluster, and leave out "
            "hosts, paths and free text. GPU types, job ids, times and amounts stay. Each export draws new names.",
        ),
    ] = False,
    key: Annotated[
        Path | None, typer.Option(help="With --pseudonyms: save what each stands for in this CSV, outside DIR.")
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for each of Slurm's commands.")] = 600.0,
) -> None:
    """Save a period's jobs and the cluster's configuration, for `replay DIR`.

    Runs only sacct, `scontrol show` and `sacctmgr show`, which change nothing and need no privilege unless the site
    sets PrivateData. Writes sacct.txt, nodes.txt, partitions.txt, config.txt, associations.txt and qos.txt.

    The jobs are those that waited or ran in the period, with times in UTC and without names or comments. The
    configuration is today's. An earlier export in DIR is replaced only once the new one is complete.
    """
    from soroush_sched.slurm import export as exporting
    from soroush_sched.slurm.commands import Slurm, time_text
    from soroush_sched.slurm.pseudonyms import Pseudonyms

    for flag, value in {"--days": days, "--slice-hours": slice_hours, "--timeout": timeout}.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} is {value:g}; give a number above 0")
    if start is not None and days is not None:
        raise InputError("--start and --days both say when the period starts; give one of them")
    if key:
        _check_key(key, folder, pseudonyms)
    until = min(_moment("--end", end), _moment("--end", "now"))
    since = max(until - (days or DEFAULT_DAYS) * DAY if start is None else _moment("--start", start), 0.0)
    names = Pseudonyms() if pseudonyms else None
    with progress("sacct") as update:
        runs = exporting.export(Slurm(timeout), folder, since, until, max(slice_hours * HOUR, 1.0), names, update)
    if key and names:
        _save_key(names.given, key)
    tell(f"Saved {runs:,} job runs from {time_text(since)} to {time_text(until)} UTC in {folder}")
    tell(f"Next: soroush-sched replay {shlex.quote(str(folder))}" if runs else "No job ran then; try more --days")


def _moment(flag: str, text: str) -> float:
    if text == "now":
        return float(math.ceil(time.time()))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give a time such as 2026-03-01 or 2026-03-01T08:00+01:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _check_key(key: Path, folder: Path, pseudonyms: bool) -> None:
    from soroush_sched.files.text import check_writable

    if not pseudonyms:
        raise InputError("--key saves what the pseudonyms stand for; add --pseudonyms")
    if key.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{key} would be passed on with the export; save the key outside {folder}")
    if key.exists():
        raise InputError(f"{key} exists, and may be the only key to an earlier export; choose another path")
    check_writable(key.parent, key)


def _save_key(given: dict[tuple[str, str], str], key: Path) -> None:
    import pandas as pd

    from soroush_sched.files.write import write_csv

    rows = [(kind, name, pseudonym) for (kind, name), pseudonym in sorted(given.items())]
    usual = os.umask(0o077)
    try:
        write_csv(pd.DataFrame(rows, columns=["kind", "name", "pseudonym"]), key)
    finally:
        os.umask(usual)
