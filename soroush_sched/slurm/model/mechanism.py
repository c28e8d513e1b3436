"""The model's arrays, built from a scenario and its site."""

import math

import numpy as np

from soroush_sched.arrays import Flags, Floats
from soroush_sched.files.notices import notice
from soroush_sched.policies.protocol import Policy
from soroush_sched.simulator.heap import empty_heap
from soroush_sched.simulator.mechanisms.classic.queueing import empty_lines, warn_of_no_limits
from soroush_sched.simulator.mechanisms.live.mechanism import LiveMechanism
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE, Records, Stop
from soroush_sched.slurm.model import loop
from soroush_sched.slurm.model.members import Members
from soroush_sched.slurm.model.requests import Requests
from soroush_sched.slurm.model.state import END, HOLD, NODE, PLAN_TALLY, RULES, SEAT, TIMERS, Model, Plan
from soroush_sched.slurm.site import Site, with_scheduled_memory
from soroush_sched.slurm.what_if import completed

MOST_HOLDS = 1_000_000


class SlurmMechanism(LiveMechanism):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        words = completed(scenario.settings.slurm)
        self.site = site = Site.of(words)
        self.members = Members(scenario, site)
        self._rules, self._timers = _rules(site), np.zeros(1, TIMERS)[0]
        self._timers["ranked_at"] = self._rules["booted_at"] % site.calc_period - 2 * site.calc_period
        self._timers["last_quick"] = -np.inf
        self._timers["quick_at"] = self._timers["full_at"] = self._timers["backfill_at"] = np.inf
        pools = scenario.pools
        weights = pools.pool_type[pools.server_pool]  # the fastest GPUs fill first
        if "NodeWeights" in words:
            weights = np.array([site.node_weights.get(server.host, 1.0) for server in pools.servers])
        most_room = pools.size[np.isfinite(pools.size)].max()
        self._weights = np.unique(weights, return_inverse=True)[1] * (most_room + 1)

    @classmethod
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        site = Site.of(completed(scenario.settings.slurm))
        if with_scheduled_memory(scenario.pools.servers, site) != tuple(scenario.pools.servers):
            remedy = "use `replay`, or describe the servers without memory"
            notice(policy.name, f"SelectTypeParameters leaves memory out, but the servers' memory holds; {remedy}")
        seconds = site.partitions[""].default_time
        assumed = (
            f"as if each had asked for {seconds / 3600:g} hours" if seconds < math.inf else "as if for a year each"
        )
        if len(site.partitions) > 1:
            assumed = "by their partition's DefaultTime or MaxTime"
        warn_of_no_limits(scenario, f"{policy.name} plans {assumed}, and lets them run to their ends")

    def load_jobs(self) -> None:
        super().load_jobs()
        self.requests = Requests(self.scenario, self.site, self.members)
        self._lines = empty_lines(self.requests.sort_of_job, len(self.requests.sorts))

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        super().set_servers(up, fails_at)
        requests, servers = self.requests, len(up)
        nodes = np.zeros(servers, NODE)
        nodes["weight"], nodes["first_seat"], nodes["first_hold"] = self._weights, NONE, NONE
        tested = min(int(self._rules["bf_max_job_test"]), len(self.jobs))
        plan = Plan(
            tally=np.zeros(1, PLAN_TALLY)[0],
            ends=np.empty(len(self.jobs), END),
            by_limit=empty_heap(len(self.jobs)),
            holds=np.empty(min(tested * servers, MOST_HOLDS), HOLD),
            passed=np.empty(tested, np.int64),
            tried_by_user=np.zeros(requests.requests["user"].max(initial=0) + 1, np.int64),
        )
        least_weight = np.minimum.reduceat(self._weights, self.floor.gpu_types["first_server"])
        self._model = Model(
            rules=self._rules,
            timers=self._timers,
            tree=self.members.tree,
            sorts=requests.sorts,
            requests=requests.requests,
            billing=requests.billing,
            charges=requests.charges,
            counters=np.zeros(len(requests.counters)),
            partition_pools=requests.partition_pools,
            blocked=np.zeros(len(requests.partition_pools), np.bool_),
            by_weight=np.argsort(least_weight, kind="stable"),
            nodes=nodes,
            seats=np.empty(len(self.floor.seats), SEAT),
            plan=plan,
            running=empty_heap(len(self.jobs)),
            queue=empty_heap(len(requests.sorts)),
            candidates=empty_heap(servers),
            chosen=np.empty(servers, np.int64),
            found=np.empty(self.types, np.int64),
        )

    def advance(self) -> Stop:
        return loop.advance(self.floor, self.books, self.clock, self.live, self._lines, self._model)


def _rules(site: Site) -> Records:
    rules, scheduler = np.zeros(1, RULES)[0], site.scheduler
    rules["age_weight"], rules["fair_share_weight"] = site.weights["Age"], site.weights["FairShare"]
    for name in ("max_age", "calc_period", "time_zero", "over_time"):
        rules[name] = getattr(site, name)
    rules["booted_at"] = site.booted_at - site.time_zero
    for name in ("sched_interval", "bf_interval"):
        rules[name] = np.inf if scheduler[name] < 0 else max(scheduler[name], 1.0)
    for name in ("bf_resolution", "default_queue_depth", "bf_max_job_test"):
        rules[name] = min(max(scheduler[name], 1), np.iinfo(np.int32).max)
    rules["batch_sched_delay"], rules["bf_window"] = max(scheduler["batch_sched_delay"], 0), 60 * scheduler["bf_window"]
    rules["bf_max_job_user"] = scheduler["bf_max_job_user"] if 0 < scheduler["bf_max_job_user"] < 2**31 else NONE
    return rules
