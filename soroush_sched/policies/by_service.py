"""The usual baselines, which rank jobs by the work that they have left or have had."""

import numpy as np

from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.in_order import run_in_order
from soroush_sched.policies.protocol import Snapshot

TIRESIAS_THRESHOLD = 3600.0  # GPU-seconds


def srtf(now: Snapshot) -> Shares:
    """Shortest remaining time first, by each job's true length on its fastest GPU."""
    with np.errstate(divide="ignore"):  # a job whose servers are all down goes last
        seconds_left = now.steps_left / now.throughputs.max(axis=1)
    return run_in_order(now, np.lexsort((now.running_on < 0, seconds_left)))


def las(now: Snapshot) -> Shares:
    """Least attained service first, in GPU-seconds."""
    return run_in_order(now, np.lexsort((now.running_on < 0, now.attained_service)))


def tiresias(now: Snapshot, threshold: float = TIRESIAS_THRESHOLD) -> Shares:
    """Discretised least attained service (Gu et al., NSDI 2019), with two queues and no promotion.

    A job drops to the second queue at the threshold. In each, running jobs keep their places ahead of waiting ones.
    """
    return run_in_order(now, np.lexsort((now.running_on < 0, now.attained_service >= threshold)))
