"""Save what `replay` needs to know of a cluster. Every command here only reads."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.slurm.commands import ASSOCIATION_FIELDS, RefusedError, Slurm, SlurmError, settings_of, time_text
from soroush_sched.slurm.private_data import HIDDEN_KEY, hidden_from_user, tell_of_hidden
from soroush_sched.slurm.pseudonyms import Pseudonyms

JOB_FIELDS = (
    *("JobID", "User", "Account", "Partition", "QOS", "Submit", "Eligible", "Start", "End", "Elapsed", "Timelimit"),
    *("State", "NodeList", "ReqTRES", "AllocTRES", "Constraints"),
)
"""Only the last can hold a bar."""
FILES = ("sacct.txt", "nodes.txt", "partitions.txt", "config.txt", "associations.txt", "qos.txt")
MORE_ASSOCIATION_FIELDS = "GrpJobsAccrue,MaxJobsAccrue,MinPrioThreshold"
MORE_QOS_FIELDS = "GrpJobsAccrue,MaxJobsAccruePA,MaxJobsAccruePU,MinPrioThreshold"
"""These bear on scheduling, but sacctmgr prints them only when asked. So does LimitFactor, from Slurm 21.08."""
RETRY_PAUSES = (1.0, 5.0)


def export(
    slurm: Slurm,
    folder: Path,
    start: float,
    end: float,
    slice_seconds: float,
    pseudonyms: Pseudonyms | None = None,
    progress: Callable[[int, int, str], None] = lambda done, total, note: None,
) -> int:
    """Write `FILES` for the jobs that waited or ran in the period, and return how many runs those are.

    An earlier export in `folder` stays as it is until the whole of this one has been read.
    """
    if not start < end:
        raise InputError(f"the period from {time_text(start)} to {time_text(end)} UTC is empty; start it earlier")
    config = slurm.config()
    settings = settings_of(config)
    _check_accounting(settings)
    if hidden := hidden_from_user(slurm, settings):
        tell_of_hidden(str(folder), hidden)
        config += f"\n{HIDDEN_KEY} = {hidden}\n"
    columns = f"format={ASSOCIATION_FIELDS},{MORE_ASSOCIATION_FIELDS}"
    texts = {
        "nodes.txt": slurm.nodes(),
        "partitions.txt": slurm.partitions(),
        "config.txt": config,
        "associations.txt": slurm.run("sacctmgr", "-P", "show", "assoc", f"cluster={settings['ClusterName']}", columns),
        "qos.txt": _qos(slurm),
    }
    if pseudonyms:
        texts = pseudonyms.of_description(texts)
    runs = 0
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as staging:
            for name, text in texts.items():
                Path(staging, name).write_text(text, encoding="utf-8")
            with Path(staging, "sacct.txt").open("w", encoding="utf-8") as file:
                print(*JOB_FIELDS, sep="|", file=file)
                for run in _runs(slurm, settings["ClusterName"], start, end, slice_seconds, progress):
                    print(*(pseudonyms.of_row(run) if pseudonyms else run).values(), sep="|", file=file)
                    runs += 1
            for name in FILES:
                Path(staging, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}; choose another folder") from None
    return runs


def _check_accounting(settings: dict[str, str]) -> None:
    if "slurmdbd" not in settings.get("AccountingStorageType", ""):
        raise SlurmError("this cluster keeps no record of its jobs; it needs AccountingStorageType=slurmdbd")


def _qos(slurm: Slurm) -> str:
    """sacctmgr's usual columns, which grow with each release, and after them those that it leaves out."""
    header, *rows = slurm.qos().splitlines() or [""]
    question = ("sacctmgr", "-P", "show", "qos")
    try:
        answer = slurm.run(*question, f"format=Name,{MORE_QOS_FIELDS},LimitFactor")
    except RefusedError:
        answer = slurm.run(*question, f"format=Name,{MORE_QOS_FIELDS}")
    more_header, *more_rows = [line.split("|") for line in answer.splitlines()] or [[]]
    added = [name for name in more_header if name not in header.split("|")]
    more = {cells[0]: dict(zip(more_header, cells, strict=False)) for cells in more_rows}
    lines = [[row, *(more.get(row.partition("|")[0], {}).get(name, "") for name in added)] for row in rows]
    return "".join("|".join(cells) + "\n" for cells in ([header, *added], *lines))


def _runs(
    slurm: Slurm, cluster: str, start: float, end: float, length: float, progress: Callable[[int, int, str], None]
) -> Iterator[dict[str, str]]:
    """Each run once, although it shows in every slice that it lasts into."""
    slices = math.ceil((end - start) / length)
    in_last_slice: set[tuple[str, ...]] = set()
    for number in range(slices):
        asked_at = time.monotonic()
        runs = _slice(slurm, cluster, start + number * length, min(start + (number + 1) * length, end))
        took = time.monotonic() - asked_at
        if number + 1 < slices:  # a run that has not ended shows again, and may have started or ended by then
            runs = [run for run in runs if not slurm_text.is_unset(run["End"])]
        keys = [(run["JobID"], run["Submit"], run["Start"]) for run in runs]
        yield from (run for run, key in zip(runs, keys, strict=True) if key not in in_last_slice)
        in_last_slice = set(keys)
        progress(number + 1, slices, "slices")
        if number + 1 < slices:
            time.sleep(took)  # leaves the database to others for half of the time


def _slice(slurm: Slurm, cluster: str, start: float, end: float) -> list[dict[str, str]]:
    arguments = (
        *("--allusers", "--allocations", "--duplicates", "--parsable2", "--noheader", f"--clusters={cluster}"),
        *(f"--starttime={time_text(start)}", f"--endtime={time_text(end)}", f"--format={','.join(JOB_FIELDS)}"),
    )
    for pause in RETRY_PAUSES:
        try:
            return _rows(slurm.run("sacct", *arguments))
        except RefusedError:
            time.sleep(pause)
    return _rows(slurm.run("sacct", *arguments))


def _rows(text: str) -> list[dict[str, str]]:
    rows = [line.split("|", len(JOB_FIELDS) - 1) for line in text.split("\n") if line]
    if any(len(row) != len(JOB_FIELDS) for row in rows):
        raise SlurmError(f"sacct printed a row without its {len(JOB_FIELDS)} columns; nothing was saved")
    return [dict(zip(JOB_FIELDS, row, strict=True)) for row in rows]
