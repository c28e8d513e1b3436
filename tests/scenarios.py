"""Short ways to write workloads and clusters that are small enough to check on paper."""

import pandas as pd

from soroush_sched.cluster.servers import Cluster, Server
from soroush_sched.job_types.throughputs import ThroughputTable

# `quick` gains most from the new GPU. Two `light` jobs share a GPU at 80% of their speed.
TABLE = ThroughputTable(
    ["new", "old"],
    alone={("quick", 1): [4, 1], ("quick", 2): [8, 2], ("light", 1): [1.25, 1], ("fussy", 1): [2, 0]},
    spanning={("quick", 2): [2, 1]},
    pairs={("light", "light", 1): [1.0, 0.8]},
)


def jobs(*rows, **columns):
    """Each row is a dict, or (arrival, duration, workers) with the later ones optional."""
    rows = [
        row if isinstance(row, dict) else dict(zip(("arrival", "duration", "workers"), row, strict=False))
        for row in rows
    ]
    return pd.DataFrame([{"arrival": 0, "workers": 1} | row for row in rows]).assign(**columns)


def typed(job_type, steps, **rest):
    return {"job_type": job_type, "steps": steps, **rest}


def servers(*sizes):
    """Each size is (GPU type, GPUs), then optionally CPUs and memory. The servers are s0, s1 and so on."""
    return Cluster(tuple(Server(f"s{number}", *size) for number, size in enumerate(sizes)))


def stays(result):
    return [(row.job_id, row.server, round(row.start, 6), round(row.end, 6)) for row in result.timeline.itertuples()]
