"""What a site's settings make of each kind of job: its association, its fixed priority, its bill and its limits."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Floats, Ints
from soroush_sched.errors import InputWarning
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE, Records
from soroush_sched.slurm.model.members import Members
from soroush_sched.slurm.model.state import CHARGE, REQUEST, SORT
from soroush_sched.slurm.site import JOBS, Association, Partition, Qos, Site, Spelling

UNLIMITED = 365 * 86400.0
"""What Slurm plans with for a job that has no time limit."""
GPU, TYPED_GPU = "gres/gpu", "gres/gpu:"


class Request(NamedTuple):
    """`amounts` are by TRES name. They have the GPU type only if the job asked for it by name."""

    amounts: Mapping[str, float]
    association: Association
    partition: Partition
    qos: Qos


class Requests:
    """The arrays of `Model` that describe jobs."""

    def __init__(self, scenario: Scenario, site: Site, members: Members) -> None:
        self._scenario, self._site, self._members = scenario, site, members
        self._qos_name = Spelling(site.qos)
        jobs = scenario.jobs
        of_job, first = group_rows(scenario.classes.of_job, *(jobs[name].factorize()[0] for name in ("user", "qos")))
        rows = jobs[["team", "user", "partition", "qos", "gpu_types"]].iloc[first]
        partition, names = rows["partition"].factorize()
        self.partition_pools = np.array([scenario.pools.admitting(name, "") for name in names], np.bool_)
        self.partition_pools.shape = (len(names), len(scenario.pools.names))
        self.requests: Records = np.zeros(len(first), REQUEST)
        self.requests["partition"], self.requests["user"] = partition, rows["user"].factorize()[0]
        self.billing: Floats = np.zeros((len(first), len(scenario.pools.gpu_types)))
        self.counters: dict[tuple[str, ...], int] = {}
        self._totals = [self._total(pools) for pools in self.partition_pools]
        self._whole = self._total(np.ones(len(scenario.pools.names), np.bool_))
        self._highest = {
            "Assoc": max((each.priority for each in site.associations), default=0.0),
            "Partition": max(each.priority for each in site.partitions.values()),
            "QOS": max((each.priority for each in site.qos.values()), default=0.0),
        }

        charges: list[tuple[float, float, int, int, bool]] = []
        fixed, size, default_time = np.zeros((3, len(first)))
        self._too_large: set[str] = set()
        for number, (job, row) in enumerate(zip(first.tolist(), rows.itertuples(index=False), strict=True)):
            record = self.requests[number]
            record["member"] = members.number(row.team, row.user, row.partition)
            request = self._request(job, row, members.listed[record["member"]])
            record["tier"], record["least_loaded"] = request.partition.tier, request.partition.least_loaded
            record["first_charge"] = len(charges)
            charges += self._charges(request) if site.enforces_limits else ()
            record["last_charge"] = len(charges)
            self.billing[number] = [self._bill(request, gpu_type) for gpu_type in scenario.pools.gpu_types]
            fixed[number] = self._fixed_priority(request, self._totals[partition[number]])
            size[number], default_time[number] = self._size(request), request.partition.default_time
        self.charges: Records = np.array(charges, CHARGE)
        self.sort_of_job, self.sorts = self._sorts(of_job, fixed, size, default_time)
        if self._too_large:
            listed = ", ".join(sorted(self._too_large))
            message = f"some jobs exceed a limit on their own ({listed}), as if it was set since; it does not hold them"
            warnings.warn(message, InputWarning, stacklevel=2)

    def _request(self, job: int, row: Records, association: Association) -> Request:
        classes, site = self._scenario.classes, self._site
        job_class = classes.of_job[job]
        gpus, cpus, memory = classes.need[job_class].tolist()
        nodes = (
            classes.parts[job_class]
            if classes.apart[job_class] or gpus == 0
            else gpus / self._whole[GPU] * self._whole["node"]
        )
        amounts = {JOBS: 1.0, "cpu": cpus, "mem": memory, "node": float(math.ceil(nodes)), GPU: gpus}
        if row.gpu_types and "|" not in row.gpu_types:
            amounts[TYPED_GPU + row.gpu_types] = gpus
        # Of several partitions, Slurm tries the one of the highest tier first.
        partitions = [site.partitions.get(name, site.partitions[""]) for name in row.partition.split("|")]
        qos = self._qos_name(row.qos or association.default_qos or "normal")
        return Request(amounts, association, max(partitions, key=lambda each: each.tier), site.qos.get(qos, Qos(qos)))

    def _total(self, in_pools: np.ndarray) -> dict[str, float]:
        pools = self._scenario.pools
        capacity = np.where(in_pools[:, None], pools.capacity(), 0.0)
        typed = zip(pools.gpu_types, pools.per_type(capacity[:, 0]), strict=True)
        totals = dict(zip((GPU, "cpu", "mem"), capacity.sum(axis=0), strict=True))
        return totals | {"node": np.diff(pools.start) @ in_pools} | {TYPED_GPU + name: gpus for name, gpus in typed}

    def _bill(self, request: Request, gpu_type: str) -> float:
        held = {name: amount for name, amount in request.amounts.items() if not name.startswith(TYPED_GPU)}
        held[TYPED_GPU + gpu_type] = held[GPU]
        terms = [weight * held.get(name, 0.0) for name, weight in (request.partition.billing or {"cpu": 1.0}).items()]
        return max(max(terms) if "MAX_TRES" in self._site.flags else sum(terms), 0.0) * request.qos.usage_factor

    def _fixed_priority(self, request: Request, totals: Mapping[str, float]) -> float:
        site, priority = self._site, 0.0
        for factor, flag, own in (
            ("Assoc", "NO_NORMAL_ASSOC", request.association.priority),
            ("Partition", "NO_NORMAL_PART", request.partition.priority),
            ("QOS", "NO_NORMAL_QOS", request.qos.priority),
        ):
            highest = 1.0 if site.flags & {flag, "NO_NORMAL_ALL"} else self._highest[factor]
            priority += site.weights[factor] * own / (highest or 1.0)
        for name, weight in site.resource_weights.items():
            unit = 1024.0 if name == "mem" else 1.0  # Slurm counts MiB
            whole = 1 / unit if site.flags & {"NO_NORMAL_TRES", "NO_NORMAL_ALL"} else totals.get(name, 0.0)
            priority += weight * request.amounts.get(name, 0.0) / (whole or math.inf)
        return priority

    def _size(self, request: Request) -> float:
        """The job's part of the cluster. Where CPUs are not counted, GPUs stand for them."""
        processor = "cpu" if math.isfinite(self._whole["cpu"]) else GPU
        processors, nodes = (request.amounts[name] / (self._whole[name] or 1.0) for name in (processor, "node"))
        return processors if "SMALL_RELATIVE_TO_TIME" in self._site.flags else (processors + nodes) / 2

    def _sorts(self, of_job: Ints, fixed: Floats, size: Floats, default_time: Floats) -> tuple[Ints, Records]:
        site, given = self._site, self._scenario.time_limit
        limit = np.minimum(np.where(np.isnan(given), default_time[of_job], given), UNLIMITED)
        sort_of_job, first = group_rows(of_job, limit)
        sorts, request = np.zeros(len(first), SORT), of_job[first]
        sorts["request"], sorts["time_limit"] = request, limit[first]
        size = size[request] / (np.ceil(limit[first] / 60) if "SMALL_RELATIVE_TO_TIME" in site.flags else 1.0)
        sorts["fixed_priority"] = fixed[request] + site.weights["JobSize"] * (1 - size if site.favours_small else size)
        return sort_of_job, sorts

    def _charges(self, request: Request) -> Iterator[tuple[float, float, int, int, bool]]:
        """A job that names no GPU type counts towards a limit on the type that it gets, but is not held by it."""
        gpu_types, decided = self._scenario.pools.gpu_types, set[tuple[str, str]]()
        for owner, kind, caps in self._limits(request):
            for resource, most in caps.items():
                typed = resource.startswith(TYPED_GPU)
                amount = request.amounts.get(GPU if typed else resource, 0.0)
                if amount == 0 or resource == "node" or (typed and resource.removeprefix(TYPED_GPU) not in gpu_types):
                    continue
                # A QOS that sets a limit takes the place of those after it that set the same.
                checked = resource in request.amounts and (kind, resource) not in decided
                if owner[0] == "QOS":
                    decided.add((kind, resource))
                if checked and amount > most:
                    self._too_large.add(f"{kind} of {' '.join(owner[:2])}")
                counter = self.counters.setdefault((*owner, kind, resource), len(self.counters))
                gpu_type = gpu_types.index(resource.removeprefix(TYPED_GPU)) if typed else NONE
                yield amount, most, counter, gpu_type, checked and amount <= most

    def _limits(self, request: Request) -> Iterator[tuple[tuple[str, ...], str, Mapping[str, float]]]:
        """Whose limit, which, and its amounts, in Slurm's order of precedence."""
        own, qos = request.association, [self._site.qos.get(request.partition.qos), request.qos]
        by_name = {each.name: each for each in (qos[::-1] if request.qos.over_partition else qos) if each}
        for qos_name, own_qos in by_name.items():
            for name, caps in own_qos.limits.items():
                scope = own.user if name.endswith("PU") else own.account if name.endswith("PA") else ""
                yield ("QOS", qos_name, scope), "MaxJobs" if name == "MaxJobsPU" else name, caps
        accounts = self._members.accounts_above(own)
        for each in (own, *accounts):
            owner = ("user", own.user, own.account, own.partition) if each is own else ("account", each.account)
            yield from ((owner, name, caps) for name, caps in each.limits.items() if name.startswith("Grp"))
        # An account's MaxJobs is the default for each user under it.
        if most := next((each.limits["MaxJobs"] for each in (own, *accounts) if "MaxJobs" in each.limits), None):
            yield ("user", own.user, own.account, own.partition), "MaxJobs", most
