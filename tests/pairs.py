"""Small cases of space sharing, in the form in which Gavel passes them."""

from functools import total_ordering
from itertools import combinations

import numpy as np

GPU_TYPES = ("a", "b")


@total_ordering
class JobKey:
    """Like Gavel's keys: it sorts and hashes, and comparing it with anything else raises."""

    def __init__(self, *jobs):
        self.jobs = jobs

    def __eq__(self, other):
        return self.jobs == other.jobs

    def __lt__(self, other):
        return self.jobs < other.jobs

    def __hash__(self):
        return hash(self.jobs[0]) if len(self.jobs) == 1 else hash(self.jobs)

    def __repr__(self):
        return repr(self.jobs)

    def is_pair(self):
        return len(self.jobs) == 2

    def singletons(self):
        return tuple(JobKey(job) for job in self.jobs)


def random_pairs(seed, jobs=None):
    """Throughputs, scale factors, priorities and GPU counts, for a few jobs of a few kinds."""
    rng = np.random.default_rng(seed)
    kinds, jobs = 4, jobs or int(rng.integers(2, 9))
    alone, workers = rng.uniform(1, 9, (kinds, 2)), rng.choice([1, 1, 2], kinds)
    beside = alone[:, None] * rng.uniform(0.3, 1.05, (kinds, kinds, 2)) * (rng.random((kinds, kinds, 2)) > 0.1)
    kind = rng.integers(kinds, size=jobs)
    throughputs = {JobKey(job): dict(zip(GPU_TYPES, alone[kind[job]], strict=True)) for job in range(jobs)}
    for one, other in combinations(range(jobs), 2):
        if workers[kind[one]] == workers[kind[other]]:
            both = np.column_stack([beside[kind[one], kind[other]], beside[kind[other], kind[one]]])
            throughputs[JobKey(one, other)] = dict(zip(GPU_TYPES, both.tolist(), strict=True))
    scale_factors = {JobKey(job): int(workers[kind[job]]) for job in range(jobs)}
    priorities = {JobKey(job): float(rng.choice([1, 1, 2])) for job in range(jobs)}
    return throughputs, scale_factors, priorities, dict(zip(GPU_TYPES, rng.integers(1, 3, 2).tolist(), strict=True))


def pair_formulation(throughputs, scale_factors, priorities, gpus):
    """A column for every job and every pair of jobs on every type: rows, bounds, utilities and weights."""
    columns = [(key, name) for key in throughputs for name in GPU_TYPES]
    jobs = len(scale_factors)
    rows, utility = np.zeros((2 + jobs, len(columns))), np.zeros((jobs, len(columns)))
    for column, (key, name) in enumerate(columns):
        speeds = np.atleast_1d(throughputs[key][name])
        rows[GPU_TYPES.index(name), column] = scale_factors[key.singletons()[0]]
        rows[2 + np.array(key.jobs), column], utility[key.jobs, column] = 1, speeds * speeds.all()
    capacity = np.array([gpus[name] for name in GPU_TYPES], float)
    weight = [
        priorities[key] * np.average(list(throughputs[key].values()), weights=capacity) / scale_factors[key]
        for key in scale_factors
    ]
    return rows, np.concatenate([capacity, np.ones(jobs)]), utility, np.array(weight)


def as_column(allocation):
    return np.array([times[name] for times in allocation.values() for name in GPU_TYPES])
