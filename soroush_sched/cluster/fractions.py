"""How much room jobs that take a fraction of a GPU need, given that none can straddle two GPUs."""

from functools import lru_cache

import numpy as np

from soroush_sched.arrays import Floats, sum_by
from soroush_sched.cluster.pools import FIT_TOLERANCE

# Beyond any of these, the exact limits cost more to find or to solve with than they are worth.
MOST_SIZES = 6
MOST_FILLINGS = 1000
MOST_LIMITS = 8


def gpu_footprints(gpus: Floats, count: Floats, pool_gpus: Floats) -> Floats | None:
    """(rows, limits), or None if `gpus` will do: jobs fit in a pool if, in each column, they add up to its GPUs.

    A job of 0.6 alone counts as 1. Beside jobs of 0.4 there are two limits: a GPU takes one job of 0.6, and two jobs.
    """
    fractional = (gpus > 0) & (gpus < 1)
    if not fractional.any():
        return None
    sizes, size = np.unique(gpus[fractional], return_inverse=True)
    jobs = np.ceil(sum_by(size, count[fractional], len(sizes)))  # a job that is there part of the time needs its room
    if _fit_at_once(sizes, jobs, pool_gpus[pool_gpus > 0].min(initial=np.inf) - gpus[~fractional] @ count[~fractional]):
        return None
    per_gpu = np.floor(1 / sizes + FIT_TOLERANCE)
    limits = None
    if len(sizes) <= MOST_SIZES:
        limits = _exact_limits(tuple(sizes.tolist()), tuple(np.minimum(per_gpu, jobs).astype(int).tolist()))
    if limits is None:  # a GPU holds jobs of one kind: halves, thirds, quarters and so on
        limits = 1 / per_gpu[:, None]
    footprints = np.repeat(gpus[:, None], limits.shape[1], axis=1)
    footprints[fractional] = limits[size]
    return footprints


def _fit_at_once(sizes: Floats, jobs: Floats, gpus: float) -> bool:
    """Whether so many GPUs hold all the jobs, each GPU in turn taking the largest that fit. `sizes` ascend."""
    if sizes @ jobs > gpus + FIT_TOLERANCE:
        return False
    waiting = dict(zip(sizes[::-1].tolist(), jobs[::-1].tolist(), strict=True))
    while sum(waiting.values()) > gpus >= 1:
        room, filling = 1 + FIT_TOLERANCE, {}
        for size, left in waiting.items():
            if taken := min(left, room // size):
                filling[size] = taken
                room -= taken * size
        repeats = min(waiting[size] // taken for size, taken in filling.items())
        for size, taken in filling.items():
            waiting[size] -= taken * repeats
        gpus -= repeats
    return sum(waiting.values()) <= gpus


@lru_cache(maxsize=4096)
def _exact_limits(sizes: tuple[float, ...], most: tuple[int, ...]) -> Floats | None:
    """(sizes, limits): the faces of the hull of the ways to fill one GPU with at `most` so many jobs of each size."""
    if len(sizes) == 1:
        return np.array([[1 / most[0]]])
    fillings: list[tuple[float, tuple[int, ...]]] = [(1 + FIT_TOLERANCE, ())]
    for size, limit in zip(sizes, most, strict=True):
        fillings = [
            (room - jobs * size, (*others, jobs))
            for room, others in fillings
            for jobs in range(min(limit, int(room / size), MOST_FILLINGS) + 1)
        ]
        if len(fillings) > MOST_FILLINGS:
            return None

    from scipy.spatial import ConvexHull

    faces = ConvexHull([jobs for _, jobs in fillings]).equations
    faces = faces[faces[:, -1] < -FIT_TOLERANCE]  # the others say that no count is negative
    limits = faces[:, :-1] / -faces[:, -1:]
    limits[limits < FIT_TOLERANCE] = 0.0
    distinct = np.unique(limits.round(9), axis=0, return_index=True)[1]
    return limits[distinct].T if len(distinct) <= MOST_LIMITS else None
