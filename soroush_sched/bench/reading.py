"""Reading a large site's year of accounting records, and refusing a file that is past the limits."""

import gzip
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, under
from soroush_sched.errors import InputError, RunError
from soroush_sched.files.sheet import MAX_LINES
from soroush_sched.files.text import MAX_TABLE_BYTES
from soroush_sched.traces.read import read_trace

_HEADER = (
    "JobID|User|Account|Partition|QOS|Submit|Eligible|Start|End|Elapsed|Timelimit|State|NodeList|"
    "ReqTRES|AllocTRES|Constraints\n"
)
_YEAR = 365 * 86_400
_BATCH = 100_000


def ten_million_jobs(inputs: Inputs) -> Iterator[Row]:
    jobs = inputs.size(10_000_000, 2_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sacct.txt")
        write_sacct(path, jobs, inputs.seed)
        mib, started = path.stat().st_size / 2**20, time.process_time()
        trace = read_trace(path)
        seconds = time.process_time() - started
    if len(trace.jobs) != jobs:
        raise RunError(f"{len(trace.jobs):,} jobs were read of {jobs:,}")
    yield Row(f"Read {jobs:,} jobs of sacct ({mib:,.0f} MiB)", f"{jobs / seconds:,.0f} jobs a second", seconds=seconds)


def refusals(inputs: Inputs) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "jobs")
        with path.open("wb") as file:
            file.truncate(MAX_TABLE_BYTES + 1)
        yield _refusal("Refuse too many bytes", path)
        if inputs.quick:
            return
        path.write_bytes(b"arrival,duration,workers\n" + b"0,60,1\n" * MAX_LINES)
        yield _refusal("Refuse too many lines", path)
        path.write_bytes(gzip.compress(b"0" * 2**24) * (MAX_TABLE_BYTES // 2**24 + 1))
        yield _refusal("Refuse a gzip file that unpacks past the limit", path)


def _refusal(work: str, path: Path) -> Row:
    started = time.process_time()
    try:
        read_trace(path)
    except InputError:
        return under(work, time.process_time() - started, 5)
    raise RunError(f"{work}: the file was read")


def write_sacct(path: Path, jobs: int, seed: int) -> None:
    """A year of made-up jobs from 2,000 users on 1,000 nodes. One in a hundred has a bar in its constraint."""
    rng = np.random.default_rng(seed)
    with path.open("w", encoding="utf-8") as file:
        file.write(_HEADER)
        for first in range(0, jobs, _BATCH):
            numbers = np.arange(first, min(first + _BATCH, jobs))
            size = len(numbers)
            submit = np.datetime64("2024-01-01T00:00:00") + numbers * _YEAR // jobs
            start = submit + rng.integers(0, 7200, size)
            elapsed = np.minimum(rng.lognormal(7, 2, size).astype(int) + 1, 86_399)
            columns = (
                numbers + 1,
                *(np.datetime_as_string(times) for times in (submit, start, start + elapsed)),
                elapsed,
                rng.integers(0, 2000, size),
                rng.integers(0, 1000, size),
                2 ** rng.integers(0, 4, size),
                rng.integers(1, 500, size),
            )
            file.writelines(_line(*cells) for cells in zip(*(column.tolist() for column in columns), strict=True))


def _line(job: int, submit: str, start: str, end: str, ran: int, user: int, node: int, gpus: int, gib: int) -> str:
    elapsed = f"{ran // 3600:02}:{ran // 60 % 60:02}:{ran % 60:02}"
    cpus, rest = f"billing={4 * gpus},cpu={4 * gpus}", f"gres/gpu={gpus},mem={gib}G,node=1"
    return (
        f"{job}|user{user}|lab{user // 10}|gpu|normal|{submit}|{submit}|{start}|{end}|{elapsed}|1-00:00:00|COMPLETED|"
        f"g{node:04}|{cpus},{rest}|{cpus},gres/gpu:a100={gpus},{rest}|{'' if job % 100 else 'a100|h100'}\n"
    )
