"""The suites by name. Each part runs in a new process, so that its peak memory is its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from soroush_sched.bench import allocation, fidelity, reading, simulation
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, peak_mib
from soroush_sched.errors import InputError, RunError, unknown_name
from soroush_sched.parallel.executor import run_tasks

Part = Callable[[Inputs], Iterator[Row]]


def _wan(inputs: Inputs) -> Iterator[Row]:
    from soroush_sched.bench.wan import wan_suite

    return wan_suite(inputs.reference and inputs.reference / "data", inputs.quick)


SUITES: dict[str, tuple[Part, ...]] = {
    "allocators": (allocation.paper_scenario, allocation.distinct_jobs),
    "scale": (allocation.million_jobs, allocation.many_servers, allocation.packed_jobs, allocation.alibaba_pods),
    "simulator": (simulation.against_gavel, simulation.large_cluster, simulation.philly, simulation.start_up),
    "fidelity": (fidelity.fidelity,),
    "files": (reading.ten_million_jobs, reading.refusals),
    "wan": (_wan,),
}


def check_suites(names: Sequence[str]) -> None:
    for name in names:
        if name not in SUITES:
            raise InputError(unknown_name("suite", name, SUITES))


def run_suite(name: str, inputs: Inputs) -> Iterator[Row]:
    for part in SUITES[name]:
        for _, outcome in run_tasks(_run_part, [(part, inputs)], processes=1):
            if outcome.error is not None:
                raise outcome.error if isinstance(outcome.error, InputError) else RunError(f"{name}: {outcome.error!r}")
            yield from outcome.value


def _run_part(task: tuple[Part, Inputs]) -> list[Row]:
    part, inputs = task
    rows = [replace(row, peak_mib=peak_mib() if row.peak_mib is None else row.peak_mib or None) for row in part(inputs)]
    return [replace(row, met=None) for row in rows] if inputs.quick else rows
