"""The suites by name. Each part runs in a new process, so that its peak memory is its own."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from soroush_sched.allocators.lp.solvers import solver_or_stand_in
from soroush_sched.bench import (
    against_slurm,
    allocation,
    exact,
    fidelity,
    first_run,
    floors,
    gavel_allocation,
    growth,
    mechanisms,
    policies,
    reading,
    simulation,
)
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, peak_mib
from soroush_sched.errors import InputError, InputWarning, RunError, unknown_name
from soroush_sched.parallel.executor import run_tasks

Part = Callable[[Inputs], Iterator[Row]]


def _wan(inputs: Inputs) -> Iterator[Row]:
    from soroush_sched.bench.wan import wan_suite

    return wan_suite(inputs.reference and inputs.reference / "data", inputs.quick, inputs.seed)


# Steering needs modules that only Unix has, and the other suites do not.
def _planning(inputs: Inputs) -> Iterator[Row]:
    from soroush_sched.bench.steering import planning

    return planning(inputs)


def _real_slurm(inputs: Inputs) -> Iterator[Row]:
    from soroush_sched.bench.steering_live import real_slurm

    return real_slurm(inputs)


SUITES: dict[str, tuple[Part, ...]] = {
    "allocators": (allocation.paper_scenario, allocation.distinct_jobs),
    "water-filling": (gavel_allocation.water_filling,),
    "servers": (
        floors.fairness_floors,
        growth.ten_times_the_servers,
        growth.most_servers,
        exact.many_levels,
        exact.rounded_speeds,
    ),
    "scale": (allocation.million_jobs, allocation.many_servers, allocation.packed_jobs, allocation.alibaba_pods),
    "policies": (policies.packed_minimum, policies.nested_teams, policies.equal_types),
    "simulator": (simulation.against_gavel, simulation.large_cluster, simulation.philly, simulation.start_up),
    "mechanisms": (mechanisms.leases_against_rounds, mechanisms.philly_speed, mechanisms.sampled_entitlement),
    "slurm": (against_slurm.batch_against_slurm, against_slurm.slurm_speed, against_slurm.kth_log, _planning),
    "fidelity": (fidelity.fidelity,),
    "wan": (_wan,),
    "first-run": (first_run.cold_compare, first_run.fresh_demo),
}
ON_REQUEST: dict[str, tuple[Part, ...]] = {
    "files": (reading.ten_million_jobs, reading.refusals),
    "steering": (_real_slurm,),
}
"""These run only when they are named: one needs gigabytes of disk and memory, and the other root and Slurm."""


def check_suites(names: Sequence[str]) -> None:
    for name in names:
        if name not in SUITES | ON_REQUEST:
            raise InputError(unknown_name("suite", name, SUITES | ON_REQUEST))


def run_suite(name: str, inputs: Inputs) -> Iterator[Row]:
    solver_or_stand_in("ECOS")  # the parts hide their warnings, and the yardsticks depend on this one
    for part in (SUITES | ON_REQUEST)[name]:
        for _, outcome in run_tasks(_run_part, [(part, inputs)], processes=1):
            if outcome.error is not None:
                raise outcome.error if isinstance(outcome.error, InputError) else RunError(f"{name}: {outcome.error!r}")
            yield from outcome.value


def _run_part(task: tuple[Part, Inputs]) -> list[Row]:
    part, inputs = task
    rows = []
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the user did not choose these inputs
        for row in part(inputs):
            rows.append(replace(row, peak_mib=peak_mib() if row.peak_mib is None else row.peak_mib or None))
    return [replace(row, met=None) for row in rows] if inputs.quick else rows
