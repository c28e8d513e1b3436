"""The ideal mechanism: no rounds and no placement. Every job runs at exactly its share."""

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import RESOURCES, Shares
from soroush_sched.jit import kernel
from soroush_sched.policies.protocol import Snapshot
from soroush_sched.simulator.mechanisms.base import LOG_BLOCK, Mechanism
from soroush_sched.simulator.progress import add_steps, charge
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop

ROUNDING = 1e-9


class FluidMechanism(Mechanism):
    """The policy is called at every arrival, completion and change of servers."""

    def advance(self) -> Stop:
        clock, arrival = self.clock, self.scenario.arrival
        while clock["unfinished"] > 0:
            if clock["now"] >= clock["wake"]:
                return Stop.WOKEN
            arrived = np.searchsorted(arrival, clock["now"], side="right") - clock["admitted"]
            clock["admitted"] += arrived
            clock["active"] += arrived
            clock["changed"] |= arrived > 0
            if clock["endless"] and clock["admitted"] == len(arrival):
                return Stop.NEEDS_JOBS
            if clock["changed"] and clock["active"] > 0:
                return Stop.CALL_POLICY
            if clock["logged"] == LOG_BLOCK:
                return Stop.LOG_FULL
            next_event = min(clock["wake"], arrival[clock["admitted"]] if clock["admitted"] < len(arrival) else np.inf)
            if clock["active"] > 0 and self._speed.any():
                self._flow(next_event)
            elif next_event < np.inf:
                clock["now"] = next_event
            elif not self._run_anything():
                return Stop.STALLED
        return Stop.FINISHED

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        super().install(snapshot, shares)
        self._snapshot = snapshot
        jobs, pools = snapshot.demands, self.scenario.pools
        # A pool that the policy has promised too often is shared in proportion, as rounds would share it.
        load = self._held(snapshot, shares).sum(axis=0) / np.where(jobs.capacity > 0, jobs.capacity, np.inf)
        scale = 1 / np.maximum(load.max(axis=1), 1.0)
        shares = Shares(shares.alone * scale, shares.pairs, shares.together * scale)
        held = self._held(snapshot, shares)
        time = self._time_on_pools(shares, 1.0)
        self._speed, self._time = shares.throughputs(jobs), time.sum(axis=1)
        self._busy, self._gpus = (
            pools.per_type(held.sum(axis=0), axis=0),
            np.ascontiguousarray(pools.per_type(held[:, :, 0])),
        )
        self.jobs["pool"][self._known] = np.where(self._time > 0, time.argmax(axis=1), NONE)

    def _run_anything(self) -> bool:
        """No share can be used and nothing will change, so give every job all of its time on its best pool."""
        speeds = self._snapshot.throughputs
        self.install(self._snapshot, Shares.unpaired(np.eye(speeds.shape[1])[speeds.argmax(axis=1)] * (speeds > 0)))
        return bool(self._speed.any())

    @staticmethod
    def _time_on_pools(shares: Shares, part_when_paired: float) -> Floats:
        time = shares.alone.copy()
        np.add.at(time, shares.pairs.ravel(), np.repeat(shares.together * part_when_paired, 2, axis=0))
        return time

    def _held(self, snapshot: Snapshot, shares: Shares) -> Floats:
        """(jobs, pools, resources), on average over time."""
        held = self._time_on_pools(shares, 1.0)[:, :, None] * snapshot.needs[:, None, :]
        held[:, :, 0] = self._time_on_pools(shares, 0.5) * snapshot.workers[:, None]
        return held

    def _flow(self, next_event: float) -> None:
        clock, now = self.clock, float(self.clock["now"])
        with np.errstate(divide="ignore"):
            to_finish = (self.jobs["left"][self._known] / self._speed).min()
        if self.policy.reconsiders:
            next_event, clock["changed"] = min(next_event, now + clock["round_length"]), True
        seconds = min(to_finish, next_event - now)
        self.books.spans[clock["logged"]] = (now, seconds, len(self._known), self._time.sum())
        for resource, by_type in zip(RESOURCES, self._busy.T, strict=True):
            self.books.busy[resource][clock["logged"]] = by_type * seconds
        _run_at_shares(self.floor, self.books, clock, self._known, self._speed, self._time, self._gpus, seconds)
        clock["logged"] += 1
        clock["now"] = next_event if seconds == next_event - now else now + seconds


@kernel
def _run_at_shares(
    floor: Floor, books: Books, clock: Records, jobs: Ints, speed: Floats, time: Floats, gpus: Floats, seconds: float
) -> None:
    for row in range(len(jobs)):
        job = floor.jobs[jobs[row]]
        if speed[row] == 0:
            continue
        if np.isnan(job.start):
            job.start = clock.now
        steps = speed[row] * seconds
        if steps * (1 + ROUNDING) >= job.left:
            steps = job.left
        add_steps(clock, job, steps, clock.now + seconds)
        job.run_seconds += time[row] * seconds
        job.owed_seconds += time[row] * seconds
        job.owed_steps += steps
        for gpu_type in range(len(floor.gpu_types)):
            if gpus[row, gpu_type] > 0:
                price = floor.gpu_types[gpu_type].price
                charge(books, clock, job, gpu_type, price, gpus[row, gpu_type], clock.now, seconds)
