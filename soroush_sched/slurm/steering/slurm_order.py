"""Fit into our order the jobs that we cannot plan for, at the places that Slurm would give them."""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from soroush_sched.arrays import Ints
from soroush_sched.files.notices import notice_count
from soroush_sched.slurm.steering.jobs import Jobs
from soroush_sched.slurm.steering.nodes import Nodes


def with_slurms_places(order: Ints, unplanned: Ints, jobs: Jobs, nodes: Nodes) -> Ints:
    """Both list rows of `jobs`. Among the jobs that compete for the same nodes, an `unplanned` one comes after just
    those that Slurm ranks above it. Between two such jobs, the others keep their `order`.
    """
    if len(unplanned) == 0:
        return order
    why = "ask for what steering does not model, such as licences or whole nodes, so they keep their places"
    notice_count("the queue", len(unplanned), len(order) + len(unplanned), "pending jobs", why)
    merged = np.concatenate([order, unplanned])
    is_unplanned = np.arange(len(merged)) >= len(order)
    rank, group = _slurms_ranks(merged, jobs), _competing_groups(merged, jobs, nodes)
    is_needed = np.ones(len(merged), np.bool_)
    for number in np.unique(group[is_unplanned]):
        places = np.flatnonzero(group == number)
        unplanned_ranks = np.sort(rank[places[is_unplanned[places]]])
        unplanned_ahead = np.searchsorted(unplanned_ranks, rank[places])
        in_order = places[np.lexsort((is_unplanned[places], unplanned_ahead))]
        merged[places] = merged[in_order]
        # Those that no planned job follows are in Slurm's order without a factor.
        is_needed[places] = np.logical_or.accumulate(~is_unplanned[in_order][::-1])[::-1]
    return merged[is_needed]


def _slurms_ranks(rows: Ints, jobs: Jobs) -> Ints:
    """0 for the job that Slurm would try first if none had a site factor."""
    latest_first = jobs.status.iloc[np.sort(rows)[::-1]]
    # An update brings one job's age up to date ahead of the others'. That must not put it before an older equal.
    age = latest_first.groupby("other_priority")["age_priority"].cummax()
    priority = (latest_first["other_priority"] + age).clip(lower=1).loc[rows].to_numpy()
    return np.argsort(np.lexsort((rows, -priority)))


def _competing_groups(rows: Ints, jobs: Jobs, nodes: Nodes) -> Ints:
    """Jobs have the same number if their partitions share nodes, directly or through other partitions."""
    of_job, distinct = pd.factorize(jobs.requests["partition"].to_numpy(object)[rows])
    named = [tuple(text.split("|")) for text in distinct]
    linked = nodes.overlapping_partitions | set(named)
    groups = DisjointSet(name for names in linked for name in names)
    for names in linked:
        for name in names[1:]:
            groups.merge(names[0], name)
    return np.asarray(pd.factorize(np.array([groups[names[0]] for names in named], object))[0][of_job])
