"""What a cluster cannot enforce of a trace, which would otherwise change a result in silence."""

from soroush_sched.cluster.servers import Cluster
from soroush_sched.files.notices import notice, notice_count
from soroush_sched.job_types.gpus import recognise
from soroush_sched.traces.trace import Trace

_REMEDY = "so those are not enforced; to enforce them, give the cluster as scontrol show nodes prints it"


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
