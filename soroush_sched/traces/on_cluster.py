"""What a cluster cannot enforce of a trace, which would otherwise change a result in silence."""

from soroush_sched.cluster.servers import Cluster
from soroush_sched.files.notices import notice_count
from soroush_sched.traces.trace import Trace

_REMEDY = "so those are not enforced; to enforce them, give the cluster as scontrol show nodes prints it"


def warn_of_unenforced(trace: Trace, cluster: Cluster) -> None:
    jobs, servers = trace.jobs, cluster.servers
    lacking = {
        "partition": ("partitions", sum(not server.partitions for server in servers)),
        "constraint": ("features", sum(not server.features for server in servers)),
    }
    for column, (what, unnamed) in lacking.items():
        if unnamed:
            assumption = f"have a {column}, but {unnamed:,} of {len(servers):,} servers name no {what}, {_REMEDY}"
            notice_count(trace.source, int((jobs[column] != "").sum()), len(jobs), "jobs", assumption)
