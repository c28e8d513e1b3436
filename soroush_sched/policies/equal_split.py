"""Policies that give everyone the same part of each GPU type."""

import random

import numpy as np

from soroush_sched.arrays import Flags, Floats
from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.by_type import TypeView
from soroush_sched.policies.protocol import PolicyOptions, Snapshot


def equal_split(need: Floats, capacity: Floats, runs: Flags) -> Floats:
    """The time that each row can run on its equal part of each type, scaled down to add up to 1 at most.

    As in Gavel, its part of a type where it cannot run is lost.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        time = np.where(need[:, None, :] > 0, capacity / (len(need) * need[:, None, :]), np.inf).min(axis=2)
    time = np.minimum(time, 1e9)
    return np.asarray(time / np.maximum(time.sum(axis=1, keepdims=True), 1.0) * runs)


class Isolated:
    def __init__(self, options: PolicyOptions, variant: str) -> None:
        """It has nothing to set."""

    def __call__(self, snapshot: Snapshot) -> Shares:
        types = TypeView(snapshot.demands)
        return types.shares(equal_split(types.need, types.capacity, types.speed > 0))


class Gandiva:
    """Xiao et al., OSDI 2018. While GPUs are short, jobs pair at random, and a pair lasts if it pays."""

    def __init__(self, options: PolicyOptions, variant: str) -> None:
        self._random = random.Random(options.seed)
        self._pairs: list[tuple[int, int]] = []

    def __call__(self, snapshot: Snapshot) -> Shares:
        types, numbers = TypeView(snapshot.demands), snapshot.job_numbers.tolist()
        row = {job: position for position, job in enumerate(numbers)}
        pairs = [(row[one], row[other]) for one, other in self._pairs if one in row and other in row]
        pairs = [pair for pair in pairs if self._pays(types, *pair)]
        crowded = snapshot.workers.sum() > snapshot.gpus.sum()
        single = sorted(set(row.values()).difference(*pairs)) if crowded else list(row.values())
        if crowded:
            self._pair_at_random(single, pairs, snapshot.workers * types.can_pair)
        self._pairs = [(numbers[one], numbers[other]) for one, other in pairs]

        running_pairs = pairs if crowded else []
        members = np.array(running_pairs, np.int64).reshape(-1, 2)
        pair_need = types.need[members].sum(axis=1)
        pair_need[:, 0] /= 2
        pair_runs = np.reshape([types.gains(*pair) > 0 for pair in running_pairs], (-1, len(types.capacity)))
        need = np.concatenate([types.need[single], pair_need])
        time = equal_split(need, types.capacity, np.concatenate([types.speed[single] > 0, pair_runs]) > 0)
        alone = np.zeros(types.speed.shape)
        alone[single] = time[: len(single)]
        return types.shares(alone, running_pairs, time[len(single) :])

    @staticmethod
    def _pays(types: TypeView, one: int, other: int) -> bool:
        gains = types.gains(one, other)[types.speed[one] * types.speed[other] > 0]
        return bool(gains.all() and gains.sum() >= 1)

    def _pair_at_random(self, single: list[int], pairs: list[tuple[int, int]], workers: Floats) -> None:
        """`workers` is 0 for a job that cannot share."""
        for _ in range(len(single)):
            if len(single) < 2:
                return
            one, other = self._random.sample(single, 2)
            if workers[one] == workers[other] >= 1:
                single.remove(one)
                single.remove(other)
                pairs.append((one, other))
