"""Slurm's accounting records, as `sacct` prints them."""

from soroush_sched.errors import InputError
from soroush_sched.files import aligned
from soroush_sched.files.notices import notice
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import Options, Rows
from soroush_sched.traces.slurm_jobs import read_jobs
from soroush_sched.traces.slurm_resources import REQUEST_COLUMNS, REQUESTS
from soroush_sched.traces.slurm_table import refuse_marked_cuts

COLUMNS = {
    "JobID": ("JobIDRaw",),
    "Submit": (),
    "Eligible": (),
    "arrival": ("Submit", "Eligible"),
    "Start": (),
    "End": (),
    "Elapsed": ("ElapsedRaw",),
    "Suspended": (),
    "Timelimit": ("TimelimitRaw",),
    "State": (),
    "Reason": (),
    "Account": (),
    "User": (),
    "Partition": (),
    "QOS": (),
    "Constraints": (),
    "NodeList": (),
    "AllocTRES": (),
    "ReqTRES": (),
    "AllocGRES": (),
    "ReqGRES": (),
    **REQUEST_COLUMNS,
    "NCPUS": ("AllocCPUS", "ReqCPUS"),
    "NNodes": ("AllocNodes", "ReqNodes", "NumNodes"),
    "ReqMem": (),
}
TELLTALES = ("AllocTRES", "ReqTRES", "AllocGRES", "JobIDRaw", "ElapsedRaw", "NCPUS", "AllocCPUS", "NNodes", "ReqMem")
"""Fields that only Slurm spells this way."""

_GPU_COLUMNS = ("AllocTRES", "ReqTRES", "AllocGRES", "ReqGRES", *REQUESTS)


def read_sacct(table: Table, options: Options) -> Rows:
    table = table.named(COLUMNS)
    _check_columns(table, options.queue)
    refuse_marked_cuts(table)
    rows = read_jobs(table, options, may_overlap=True)
    if not any(name in table for name in _GPU_COLUMNS):
        notice(table.sheet.source, "there is no AllocTRES or ReqTRES, so no job has GPUs; add both to sacct's --format")
    elif len(rows.table) and not rows.columns["workers"].any():
        remedy = "Slurm records them only if AccountingStorageTRES includes gres/gpu"
        notice(table.sheet.source, f"no job has a GPU; {remedy}")
    return rows


def _check_columns(table: Table, queue: bool) -> None:
    remedy = "add it to sacct's --format"
    if table.header.delimiter == aligned.SPACES:
        remedy += ", best with --parsable2"
    table.require("JobID", *(() if queue or "Eligible" in table else ("Submit",)), remedy=remedy)
    if not queue and "Elapsed" not in table and not ("Start" in table and "End" in table):
        raise InputError(f"{table.header_place}: no job lengths; add Elapsed, or Start and End, to sacct's --format")
