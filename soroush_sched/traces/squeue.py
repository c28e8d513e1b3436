"""Slurm's queue, as `squeue` prints it."""

from dataclasses import replace

from soroush_sched.errors import InputError
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Header
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import Options, Rows
from soroush_sched.traces.slurm_jobs import read_jobs
from soroush_sched.traces.slurm_resources import REQUEST_COLUMNS, REQUESTS

# Under sacct's names. END_TIME is left out because it is a forecast.
COLUMNS = {
    "JobID": (),
    "Submit": ("SUBMIT_TIME",),
    "arrival": ("SUBMIT_TIME",),
    "Start": ("START_TIME",),
    "Elapsed": ("TIME",),
    "Timelimit": ("TIME_LIMI",),
    "State": ("ST",),
    "Reason": ("NODELIST(REASON)",),
    "Account": (),
    "User": (),
    "Partition": (),
    "QOS": (),
    "Constraints": ("FEATURES",),
    "NodeList": (),
    "AllocTRES": ("TRES_ALLOC", "TRES"),
    **REQUEST_COLUMNS,
    "NCPUS": ("CPUS", "NumCPUs"),
    "NNodes": ("NODES", "NumNodes"),
}
_TELLTALES = ("TRES_ALLOC", *REQUESTS, "ST", "NODELIST(REASON)")
_EXAMPLE = "squeue --Format 'JobArrayID:|,UserName:|,Account:|,State:|,Partition:|,Feature:|,tres-alloc:'"


def is_squeue(header: Header) -> bool:
    if any(
        map(header.has, ("Submit", "arrival_time", "workers", "gpus", "num_gpus", "scale_factor"))
    ) or not header.has("JobID"):
        return False
    in_capitals = "JOBID" in header.names and {"STATE", "PARTITION", "GRES"} & set(header.names)
    return any(map(header.has, _TELLTALES)) or bool(in_capitals)


def read_squeue(table: Table, options: Options) -> Rows:
    if not options.queue:
        remedy = "give it to allocate, or export the finished jobs with sacct"
        raise InputError(f"{table.sheet.source} is from squeue, whose jobs have no lengths yet; {remedy}")
    table = replace(table, header=table.header.without_repeats()).named(COLUMNS)
    table.require("JobID")
    if not any(name in table for name in REQUESTS):
        table.require("AllocTRES", remedy=f"the jobs' GPUs are needed, so run {_EXAMPLE}")
    if "AllocTRES" not in table and ("TresPerNode" in table or "TresPerSocket" in table):
        table.require("NNodes", remedy="GPUs are given for each node, so add NumNodes or %D to squeue's format")
    table.refuse_cut_cells(("AllocTRES", *REQUESTS, "Constraints"))
    # With --array and the JobID field, the waiting tasks of an array have identical rows.
    rows = read_jobs(table, options, may_overlap=False)
    if "AllocTRES" not in table:
        assumption = "show no GPUs; only tres-alloc shows them all, as with --gpus or --gpus-per-task"
        rows.assumed[assumption] = rows.columns["workers"] == 0
    elif len(rows.table) and not rows.columns["workers"].any() and not all(name in table for name in REQUESTS):
        remedy = "The field tres-alloc shows them only if AccountingStorageTRES includes gres/gpu; try squeue --json"
        notice(table.sheet.source, f"no job has a GPU. {remedy}")
    return rows
