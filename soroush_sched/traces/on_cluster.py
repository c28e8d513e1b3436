"""What a cluster cannot enforce of a trace, which would otherwise change a result in silence."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from soroush_sched.cluster.servers import Cluster
from soroush_sched.files.notices import notice, notice_count
from soroush_sched.job_types.gpus import recognise
from soroush_sched.traces.trace import Trace

_REMEDY = "so those are not enforced; to enforce them, give the cluster as scontrol show nodes prints it"


def without_impossible_layouts(trace: Trace, cluster: Cluster) -> Trace:
    """GPU counts say nothing of the real nodes, so a job's node count must not keep it off such a cluster."""
    jobs, servers = trace.jobs, cluster.servers
    if any(min(each.cpus, each.memory_gib) < math.inf or each.partitions or each.features for each in servers):
        return trace
    sizes = Counter((server.gpu_type, server.gpus) for server in servers)
    impossible = np.zeros(len(jobs), dtype=bool)
    layouts: dict = jobs.groupby(["workers", "gpus_per_node", "gpu_types"]).indices
    for (workers, per_node, allowed), rows in layouts.items():
        room: Counter[str] = Counter()
        for (gpu_type, gpus), count in sizes.items():
            if gpus >= per_node and (not allowed or gpu_type in allowed.split("|")):
                room[gpu_type] += count * per_node
        impossible[rows] = max(room.values(), default=0) < workers
    if not impossible.any():
        return trace
    assumption = "cannot keep their GPUs per node on these servers, so they may be split any way"
    notice_count(trace.source, int(impossible.sum()), len(jobs), "jobs", assumption)
    return replace(trace, jobs=jobs.assign(gpus_per_node=jobs["gpus_per_node"].mask(impossible)))


def warn_of_unenforced(trace: Trace, cluster: Cluster) -> None:
    _warn_of_other_names(trace, cluster)
    jobs, servers = trace.jobs, cluster.servers
    lacking = {
        "partition": ("partitions", sum(not server.partitions for server in servers)),
        "constraint": ("features", sum(not server.features for server in servers)),
    }
    for column, (what, unnamed) in lacking.items():
        if unnamed:
            assumption = f"have a {column}, but {unnamed:,} of {len(servers):,} servers name no {what}, {_REMEDY}"
            notice_count(trace.source, int((jobs[column] != "").sum()), len(jobs), "jobs", assumption)


def _warn_of_other_names(trace: Trace, cluster: Cluster) -> None:
    """A site may keep the forms of one GPU apart on purpose, so a job's types match only by name."""
    asked = {name for names in trace.jobs["gpu_types"].unique() for name in names.split("|")}
    present = {server.gpu_type for server in cluster.servers}
    models = {name: (gpu.model, gpu.guess) for name in present if (gpu := recognise(name))}
    for name in sorted(asked - present):
        gpu = recognise(name)
        alike = "|".join(sorted(other for other in models if gpu and models[other] == (gpu.model, gpu.guess)))
        if alike:
            remedy = f"write {alike!r} in the jobs' gpu_types, or rename the cluster's type"
            notice(trace.source, f"jobs ask for {name!r}, which the cluster has only under another name; {remedy}")
