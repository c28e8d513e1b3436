"""The jobs that really ran, made ready to run again."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from soroush_sched.cluster.job_classes import JobClasses
from soroush_sched.cluster.pools import Pools
from soroush_sched.cluster.servers import Cluster
from soroush_sched.cluster.speeds import Speeds
from soroush_sched.errors import InputError
from soroush_sched.files.notices import notice_count
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.simulator.mechanisms.classic.recorded import recorded_hosts
from soroush_sched.slurm.site import Site, Spelling
from soroush_sched.traces.slurm_jobs import NO_GPU_TYPE, PREEMPTED, REQUEUED
from soroush_sched.traces.trace import Trace

NO_START = "without a recorded start"


def started_jobs(trace: Trace) -> Trace:
    started = trace.jobs["recorded_start"].notna()
    if not started.any():
        raise InputError(
            f"{trace.source} does not say when any job started, so there is no record to compare with; "
            "add sacct's Start or a recorded_start column, or use `compare`"
        )
    if started.all():
        return trace
    skipped = trace.skipped | {NO_START: int((~started).sum())}
    return replace(trace, jobs=trace.jobs[started].reset_index(drop=True), skipped=skipped)


def tell_of_strangers(trace: Trace, site: Site) -> None:
    """Of the jobs whose account, QOS or partition the site no longer has."""
    for column, known, assumption in (
        ("team", {each.account for each in site.associations}, "an account that is not listed, which gets one share"),
        ("qos", set(site.qos), "a QOS that is not listed, which gets no priority or limits"),
        ("partition", set(site.partitions) - {""}, "a partition that is not listed, which gets the defaults"),
    ):
        counts = trace.jobs[column].value_counts()
        spelled = str if column == "partition" else Spelling(known)
        strange = [name for name in counts.index if known and name and known.isdisjoint(spelled(name).split("|"))]
        example = f" (such as {strange[0]!r})" if strange else ""
        notice_count(trace.source, int(counts[strange].sum()), len(trace.jobs), "jobs", f"have {assumption}{example}")


def false_gains(trace: Trace, cluster: Cluster) -> list[str]:
    """What the record shows, or fails to show, that makes the simulated rows look better than they would be."""
    total, found = len(trace.jobs), []
    for how in (PREEMPTED, REQUEUED):
        if count := int(_is_marked(trace, how).sum()):
            found.append(
                f"{count:,} of {total:,} runs were {how}. The simulated rows take each for a short job that ended by "
                "itself, and so get its GPUs back for free"
            )
    if count := _jobs_of_unknown_type(trace, cluster):
        found.append(
            f"{count:,} of {total:,} jobs may have asked for a GPU type, which Slurm records only if "
            "AccountingStorageTRES names it, as in gres/gpu:a100. Here they may take any type, which can show a false "
            "gain; --keep-gpu-types holds each job to the type that it had"
        )
    return found


def _jobs_of_unknown_type(trace: Trace, cluster: Cluster) -> int:
    """Those whose partition and constraint leave one type have no choice, whatever they asked for."""
    kinds = {(server.gpu_type, server.partitions, server.features): server for server in cluster.servers if server.gpus}
    requests = trace.jobs[_is_marked(trace, NO_GPU_TYPE)].groupby(["partition", "constraint"]).size()
    return sum(
        int(count)
        for (partition, constraint), count in zip(requests.index, requests, strict=True)
        if len({server.gpu_type for server in kinds.values() if server.admits(partition, constraint)}) > 1
    )


def on_recorded_types(trace: Trace, cluster: Cluster) -> Trace:
    """Each job that names no GPU type may have only those of the nodes on which it ran."""
    jobs, types_of = trace.jobs, _gpu_types_by_host(cluster)
    place, places = jobs["recorded_nodes"].factorize()
    types = [{name for host in recorded_hosts(nodes) for name in types_of.get(host, ())} for nodes in places]
    had = np.array(["|".join(sorted(names)) for names in types], dtype=object)[place]
    free = ((jobs["workers"] > 0) & (jobs["gpu_types"] == "")).to_numpy()
    assumption = "ran on no known node, so they may have any GPU type"
    notice_count(trace.source, int((free & (had == "")).sum()), len(jobs), "jobs", assumption)
    marked = {mark: job_ids for mark, job_ids in trace.marked.items() if mark != NO_GPU_TYPE}
    return replace(trace, jobs=jobs.assign(gpu_types=jobs["gpu_types"].mask(free, had)), marked=marked)


def _is_marked(trace: Trace, mark: str) -> pd.Series:
    return trace.jobs["job_id"].isin(trace.marked.get(mark, ()))


def _gpu_types_by_host(cluster: Cluster) -> dict[str, set[str]]:
    types_of: dict[str, set[str]] = {}
    for server in cluster.servers:
        if server.gpus:
            types_of.setdefault(server.host, set()).add(server.gpu_type)
    return types_of


def at_speed_one(trace: Trace, cluster: Cluster, speeds: Mapping[str, float]) -> Trace:
    """A recorded duration was measured on the GPUs that the job had, so an hour at speed 2 is two hours' work."""
    jobs = trace.jobs
    types_of = _gpu_types_by_host(cluster)

    def speed_on(nodes: str, allowed: str) -> float:
        """The slowest node's. Of several types in one node, it had the fastest that it allows, as under `recorded`."""
        hosts = [types_of[host] for host in recorded_hosts(nodes) if host in types_of]
        had = [types.intersection(allowed.split("|")) or types for types in hosts]
        return min((max(speeds.get(name, 1.0) for name in types) for types in had), default=np.nan)

    place, places = pd.MultiIndex.from_arrays([jobs["recorded_nodes"], jobs["gpu_types"]]).factorize()
    of_place = np.array([speed_on(nodes, allowed) for nodes, allowed in places])
    speed = np.where((jobs["workers"] > 0) & jobs["duration"].notna(), of_place[place], 1.0)
    assumption = "ran on no known node, so their durations are taken as at speed 1, also under `recorded`"
    notice_count(trace.source, int(np.isnan(speed).sum()), len(jobs), "jobs", assumption)
    return replace(trace, jobs=jobs.assign(duration=jobs["duration"] * np.nan_to_num(speed, nan=1.0)))


def fitted(trace: Trace, cluster: Cluster) -> Trace:
    """A job that ran is never left out because its nodes have gone since. Its request gives way, step by step."""
    speeds = Speeds(modelled_table(), [server.gpu_type for server in cluster.servers], {}, job_types=False)
    pools = Pools(cluster.servers, speeds.gpu_types)

    def misfits(jobs: pd.DataFrame) -> pd.DataFrame:
        return jobs[JobClasses(jobs.assign(steps=np.nan, duration=1.0), speeds, pools).obstacles() != ""]

    steps: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
        "may run in any partition, on any GPU type": lambda jobs: jobs.assign(
            partition="", constraint="", gpu_types=""
        ),
        "may be split over any nodes": lambda jobs: jobs.assign(gpus_per_node=np.nan),
        "are cut down to the GPUs, CPUs and memory that there are": lambda jobs: _cut_down(jobs, pools),
    }
    jobs, left = trace.jobs, misfits(trace.jobs)
    for consequence, loosen in steps.items():
        if left.empty:
            break
        loosened, jobs = loosen(left), jobs.copy()
        jobs.loc[loosened.index] = loosened
        left = misfits(loosened)
        assumption = f"do not fit the cluster as it is described, so they {consequence}"
        notice_count(trace.source, len(loosened) - len(left), len(jobs), "jobs", assumption)
    return replace(trace, jobs=jobs)


def _cut_down(jobs: pd.DataFrame, pools: Pools) -> pd.DataFrame:
    """To the GPU type that has most GPUs, or without GPUs to one of the servers that have most CPUs."""
    by_type = pools.per_type(pools.capacity()[:, 0])
    servers = pools.size[pools.pool_type[pools.server_pool] == by_type.argmax()]
    workers = np.minimum(jobs["workers"].to_numpy(), by_type.max())
    per_gpu = (servers[:, 1:] / np.maximum(servers[:, :1], 1)).min(axis=0)
    largest = pools.size[pools.size[:, 1].argmax(), 1:]
    most = np.where(workers[:, None] > 0, np.maximum(np.ceil(workers), 1)[:, None] * per_gpu, largest)
    cpus, memory = np.minimum(jobs[["cpus", "memory_gib"]].fillna(0.0).to_numpy(), most).T
    return jobs.assign(workers=workers, cpus=cpus, memory_gib=memory, nodes=1)
