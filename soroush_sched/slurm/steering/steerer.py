"""The cycle: read everything, plan, and only then write."""

import re
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from threading import Event

from soroush_sched.cluster.speeds import Speeds
from soroush_sched.errors import InputError, RunError
from soroush_sched.files.notices import notice
from soroush_sched.slurm.commands import RefusedError, Slurm, SlurmError, settings_of
from soroush_sched.slurm.site import with_scheduled_memory
from soroush_sched.slurm.steering import jobs as queue
from soroush_sched.slurm.steering import site_checks
from soroush_sched.slurm.steering.changes import (
    Reach,
    held_for_our_prefer,
    steering_changes,
    still_showing,
    surviving_claims,
    undoing_changes,
)
from soroush_sched.slurm.steering.job_names import JobNames
from soroush_sched.slurm.steering.journal import Change, Journal
from soroush_sched.slurm.steering.ledger import REMEMBERED_HALF_LIVES, Ledger
from soroush_sched.slurm.steering.nodes import Nodes, read_nodes
from soroush_sched.slurm.steering.plan import Memory, Plan, make_plan
from soroush_sched.slurm.steering.shares import Demand, Terms
from soroush_sched.slurm.steering.watch import Watch

MINUTE = 60.0
SITE_SECONDS = 300.0
"""How often the configuration and the accounts are read again."""
STALE_SECONDS = 15.0

_TOO_LATE = re.compile(r"Invalid job id|no longer pending|already (finished|complet)|has already", re.IGNORECASE)
_FINISHED = re.compile(r"already (finished|complet)", re.IGNORECASE)
_FORBIDDEN = re.compile(r"permission denied|Invalid user id", re.IGNORECASE)
_UNCHANGEABLE = re.compile(r"Cannot modify scrontab", re.IGNORECASE)
_BAD_PREFER = re.compile(r"feature|node configuration", re.IGNORECASE)


@dataclass
class Cycle:
    """What came of one cycle. Without a `plan`, the queue was empty or there is a `failure`."""

    plan: Plan | None = None
    changes: list[Change] = field(default_factory=list)
    sent: int = 0
    too_late: int = 0  # the job had started or ended, or someone had changed it
    refused: int = 0
    failure: str = ""
    seconds: float = 0.0

    @property
    def put_off(self) -> int:
        return len(self.changes) - self.sent - self.too_late - self.refused


@dataclass
class Steerer:
    """`locks` is given only if changes are to be made, and holds on to the cluster for as long as it is open."""

    slurm: Slurm
    journal: Journal
    terms: Terms
    reach: Reach
    calls_a_minute: int
    locks: ExitStack | None = None
    stopping: Event = field(default_factory=Event)

    def __post_init__(self) -> None:
        self.live: site_checks.LiveSite | None = None
        self._site_read_at = self._queue_read_at = 0.0
        self._ledger: Ledger | None = None
        self._names = JobNames(self.terms.table.job_types if self.terms.table else ())
        self._without_prefer: set[str] = set()
        self._memory = Memory()

    def cycle(self) -> Cycle:
        """Trouble that may pass is the cycle's `failure`. Trouble that needs the operator is raised."""
        cycle, began = Cycle(), time.monotonic()
        try:
            self._decide(cycle)
            if self.locks is not None:
                # Reading the history, or compiling, can take so long that the queue has moved on.
                if time.monotonic() - began > STALE_SECONDS:
                    self._decide(cycle)
                self._send_within_limit(cycle)
        except SlurmError as error:
            cycle.failure = str(error)
        cycle.seconds = time.monotonic() - began
        return cycle

    def _decide(self, cycle: Cycle) -> None:
        cycle.plan, cycle.changes = None, []
        live = self._site()
        self._queue_read_at = time.monotonic()
        answers = queue.ask_for_queue(self.slurm)
        node_records, reservations = self.slurm.nodes(), self.slurm.reservations()
        now = time.time()
        steered_types = {job_id for job_id, claim in self.journal.claims.items() if claim.prefers}
        nodes = read_nodes(node_records, reservations, now)
        servers = with_scheduled_memory(nodes.cluster.servers, live.site)
        nodes = replace(nodes, cluster=replace(nodes.cluster, servers=servers))
        if live.preempts:  # a job would preempt others on the type that it prefers, although another type is idle
            nodes = replace(nodes, feature_of_type={})
        jobs = queue.read_queue(answers, self._names, steered_types, cluster=nodes.cluster)
        if self._ledger is None:
            self._check_speeds(live, nodes)
        claims = surviving_claims(self.journal.claims, jobs, live.step)
        if len(jobs):
            try:
                past = self._past(live, nodes, now)
                plan = make_plan(jobs, nodes, live.accounts, self.terms, past, now, self._memory)
            except (InputError, RunError) as error:
                raise SlurmError(str(error)) from None
            cycle.plan, self._ledger, self._memory = plan, plan.ledger, plan.memory
            self._without_prefer &= set(plan.ledger.promises.index)
            self._without_prefer |= held_for_our_prefer(jobs, claims)
            cycle.changes = steering_changes(plan, claims, self.reach, live.step, self._without_prefer)
        if self.locks is not None:
            self.journal.keep_only(claims)

    def _site(self) -> site_checks.LiveSite:
        if self.live is None or time.monotonic() > self._site_read_at + SITE_SECONDS:
            live = site_checks.read_live_site(self.slurm)
            if self.live is None:
                self._check_at_start(live)
            if reason := site_checks.priority_preempts(live):
                self._refuse_to_apply(reason)
            site_checks.warn_of_conflicts(live, self.reach)
            self.live, self._site_read_at = live, time.monotonic()
        return self.live

    def _check_at_start(self, live: site_checks.LiveSite) -> None:
        self.journal.belong_to(live.cluster)
        site_checks.check_reach(live, self.reach)
        if reason := site_checks.missing_privilege(self.slurm, live):
            self._refuse_to_apply(reason)
        if self.locks is not None:
            self.locks.enter_context(site_checks.sole_steerer(live))

    def _refuse_to_apply(self, reason: str) -> None:
        if self.locks is not None:
            raise RunError(reason)
        notice("--apply would fail", reason)

    def _check_speeds(self, live: site_checks.LiveSite, nodes: Nodes) -> None:
        """Now, and not when the first job of a known type comes."""
        gpu_types = sorted({server.gpu_type for server in nodes.cluster.servers if server.gpus})
        stated = self.terms.stated_speeds
        for name in sorted(set(stated) - set(gpu_types)):
            notice("--speeds", f"no node in service has {name!r} GPUs")
        if table := self.terms.table:
            relative = {name: stated[name] for name in gpu_types if name in stated}
            Speeds(table, gpu_types, relative).alone(table.job_types[0], 1)
        if len(gpu_types) > 1 and (table or stated or self.terms.options.get("typical_speeds")):
            site_checks.warn_of_prefer(live, set(gpu_types) - set(nodes.feature_of_type))

    def _past(self, live: site_checks.LiveSite, nodes: Nodes, now: float) -> Ledger:
        """The queue shows what happened since the last cycle, unless that was so long ago that jobs have left it."""
        if self._ledger and 0 <= now - self._ledger.booked_to < live.shows_ended_jobs_for:
            return self._ledger
        half_life = self.terms.half_life
        ledger = Ledger(half_life, max(now - REMEMBERED_HALF_LIVES * half_life, 0.0))
        if self._ledger and ledger.booked_to < self._ledger.booked_to <= now:
            ledger = Ledger(half_life, self._ledger.booked_to, self._ledger.means)
        history = queue.ask_for_history(self.slurm, live.cluster, ledger.booked_to)
        past = queue.read_history(history, self._names, nodes.cluster)
        if len(past) == 0:
            return ledger
        return ledger.with_history(past, Demand(past, nodes.cluster, live.accounts, self.terms), now)

    def _send_within_limit(self, cycle: Cycle) -> None:
        calls, now = self.journal.call_times, time.time()
        calls[:] = [moment for moment in calls if now - MINUTE < moment <= now]
        allowed = cycle.changes[: max(self.calls_a_minute - len(calls), 0)]
        if not cycle.plan or not allowed:
            return
        watch = Watch(self.slurm, cycle.plan.jobs, self._queue_read_at, [change.job_id for change in allowed])
        for change in allowed:
            if self.stopping.is_set():
                return
            if not watch.is_as_read(change.job_id):
                cycle.too_late += 1
                continue
            self.journal.intend(change)
            if (complaint := _send(self.slurm, change, cycle)) is None:
                self.journal.confirm(change)
            elif _UNCHANGEABLE.search(complaint):  # or else undo would be refused for as long as the job lasts
                self.journal.confirm(change._replace(factor=0, prefer=""))
            elif change.prefer and _BAD_PREFER.search(complaint):
                self._without_prefer.add(change.job_id)


def _send(slurm: Slurm, change: Change, cycle: Cycle) -> str | None:
    """Returns Slurm's complaint about this one job, if it has any. Other trouble is raised."""
    try:
        slurm.run("scontrol", "update", f"JobId={change.job_id}", *change.arguments())
    except RefusedError as error:
        complaint = str(error)
        if _FORBIDDEN.search(complaint):
            raise RunError(f"{complaint}; steering needs the privilege of one of Slurm's operators") from None
        if _TOO_LATE.search(complaint):
            cycle.too_late += 1
        elif re.search(r"contact|timed out|connect|standby|Zero Bytes", complaint, re.IGNORECASE):
            raise
        else:
            cycle.refused += 1
            notice("Slurm refused a change", re.sub(r" for job \S+", "", complaint))
        return complaint
    cycle.sent += 1
    return None


def undo(slurm: Slurm, journal: Journal) -> tuple[int, list[str]]:
    """Returns how many jobs were put back, and the running ones whose Prefer Slurm will not let go."""
    if not journal.claims and not journal.dropped_tasks:
        return 0, []
    config = slurm.config()
    journal.belong_to(settings_of(config)["ClusterName"])
    if journal.dropped_tasks:
        journal.reclaim(still_showing(journal.dropped_tasks, queue.look_at(slurm, journal.dropped_tasks)))
    cycle, step = Cycle(), site_checks.read_step(config)
    # A job that starts in between refuses the whole call for its Prefer, and then needs another for its factor.
    for _ in range(3):
        read_at = time.monotonic()
        jobs = queue.look_at(slurm, journal.claims)
        claims = surviving_claims(journal.claims, jobs, step)
        changes = undoing_changes(jobs, claims)
        watch = Watch(slurm, jobs, read_at, [change.job_id for change in changes])
        complaints = {change: _send(slurm, change, cycle) for change in changes if watch.is_as_read(change.job_id)}
        done = [change for change, complaint in complaints.items() if complaint is None]
        # Only the answer tells a completing job that has ended from one that is being requeued.
        finished = [change for change, complaint in complaints.items() if _FINISHED.search(complaint or "")]
        # Written last, so that a full disk does not keep the jobs from being put back.
        journal.keep_only(claims)
        for change in done:
            journal.confirm(change)
        if len(done) + len(finished) == len(changes):
            running = jobs.requests["job_id"][jobs.status["state"] == queue.RUNNING]
            return cycle.sent, [job_id for job_id in running if job_id in journal.claims]
    raise SlurmError(f"Slurm refused to put back jobs {_listed(change for change in changes if change not in done)}")


def _listed(changes: Iterable[Change]) -> str:
    return ", ".join(change.job_id for change in changes)
