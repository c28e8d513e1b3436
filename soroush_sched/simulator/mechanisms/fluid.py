"""The ideal mechanism: no rounds and no placement. Every job runs at exactly its share."""

import numpy as np

from soroush_sched.arrays import Floats
from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.protocol import Snapshot
from soroush_sched.simulator.mechanisms.base import LOG_BLOCK, Mechanism
from soroush_sched.simulator.state import LOG_HEAD, Stop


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
        self._speed, self._time = shares.throughputs(jobs), self._time_on_pools(shares, 1.0).sum(axis=1)
        self._busy = pools.per_type(held.sum(axis=0), axis=0).ravel()
        self._cost = held[:, :, 0] @ self.scenario.type_prices[pools.pool_type] / 3600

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
        jobs = self.jobs[self._known]
        with np.errstate(divide="ignore"):
            to_finish = jobs["left"] / self._speed
        seconds = min(to_finish.min(), next_event - now)
        finished = to_finish <= seconds * (1 + 1e-9)
        steps = np.where(finished, jobs["left"], self._speed * seconds)
        jobs["left"] -= steps
        jobs["done"] += steps
        jobs["start"][np.isnan(jobs["start"]) & (self._speed > 0)] = now
        jobs["finish"][finished] = now + seconds
        jobs["run_seconds"] += self._time * seconds
        jobs["owed_seconds"] += self._time * seconds
        jobs["cost"] += self._cost * seconds
        self.jobs[self._known] = jobs

        row = self._logs[-1][clock["logged"]]
        row[: len(LOG_HEAD)], row[len(LOG_HEAD) :] = (
            (now, seconds, len(jobs), self._time.sum()),
            self._busy * seconds,
        )
        clock["logged"] += 1
        clock["now"] = next_event if seconds == next_event - now else now + seconds
        clock["active"] -= finished.sum()
        clock["unfinished"] -= (finished & jobs["measured"]).sum()
        clock["changed"] |= finished.any()
