"""From a plan to the few calls that put it into effect, touching nothing that someone else has set."""

import math
import re
from collections import Counter
from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from soroush_sched.files.notices import notice
from soroush_sched.slurm.steering.factors import LARGEST, SLURMS_LARGEST, factors_for, widest_step
from soroush_sched.slurm.steering.jobs import ENDED, PENDING, RUNNING, Jobs
from soroush_sched.slurm.steering.journal import STEERABLE_ID, Change, Claim
from soroush_sched.slurm.steering.plan import Plan


@dataclass(frozen=True)
class Reach:
    head: int = 50
    """So many jobs are steered in each partition, and as many again of its CPU-only jobs."""
    partitions: frozenset[str] = frozenset()
    """Empty for all."""

    def covers(self, partitions: str) -> bool:
        return not self.partitions or self.partitions.issuperset(partitions.split("|"))


def surviving_claims(claims: Mapping[str, Claim], jobs: Jobs, step: int) -> dict[str, Claim]:
    """The claims without what Slurm shows to be over: the job has gone, or another value stands where ours did."""
    left = {}
    for job in _rows(jobs, claims):
        claim = claims[job.job_id]
        if claim.user == job.user:  # or else the id has been used again
            if math.isnan(job.factor):
                factors = () if _was_put_ahead(job, claim, step) else claim.factors
            else:
                factors = _narrowed(claim.factors, int(job.factor), 0)
            prefers = _narrowed(claim.prefers, job.prefer, "") if job.state == PENDING else claim.prefers
            left[job.job_id] = Claim(claim.user, factors, prefers)
    return {job_id: claim for job_id, claim in left.items() if claim.factors or claim.prefers}


def still_showing(claims: Mapping[str, Claim], jobs: Jobs) -> dict[str, Claim]:
    """The claims on the jobs that show the very factor that we sent."""
    return {job.job_id: claims[job.job_id] for job in _rows(jobs, claims) if job.factor in claims[job.job_id].factors}


def _was_put_ahead(job: Any, claim: Claim, step: int) -> bool:
    """A job that runs or is set aside shows no factor, but one above all of ours shows in its priority."""
    with_ours = max(claim.factors, default=0) + step
    return not job.by_hand and bool(max(with_ours, LARGEST) < job.slurm_priority <= SLURMS_LARGEST + step)


def _narrowed(sent: tuple[Any, ...], shown: object, unset: object) -> tuple[Any, ...]:
    """Until the last value sent shows, any of them may yet arrive: a slow controller acts on calls that timed out."""
    if shown != unset and shown not in sent:
        return ()
    return (shown,) if sent[-1:] == (shown,) else sent


def steering_changes(
    plan: Plan, claims: Mapping[str, Claim], reach: Reach, step: int, without_prefer: Container[str] = ()
) -> list[Change]:
    """Those that bear on the next starts come first. `step` outweighs all the other parts of a priority."""
    head = _head(plan, claims, reach)
    factors = factors_for([int(job.factor) for job in head], min(step, widest_step(len(head))))
    urgency: dict[Change, float] = {}
    for job, factor in zip(head, factors, strict=True):
        ours = not job.prefer or (job.job_id in claims and job.prefer in claims[job.job_id].prefers)
        prefer = job.prefer if not ours else "" if job.job_id in without_prefer else _prefer(plan, job)
        change = Change(
            job.job_id, job.user, None if factor == job.factor else factor, None if prefer == job.prefer else prefer
        )
        urgency[change] = max(factor, job.factor)
    # A job that has been set aside keeps its place, since any update makes Slurm forget for a while why it waits.
    for job in _rows(plan.jobs, set(claims) - {job.job_id for job in head}):
        if _is_held_for_our_prefer(job, claims[job.job_id]):
            urgency[_release(job, claims[job.job_id])] = math.inf
        # A pending job that sprio did not list may have anyone's factor, so it waits for the next cycle.
        elif job.state == RUNNING or (job.state == PENDING and (job.by_hand or not math.isnan(job.factor))):
            urgency[_release(job, claims[job.job_id])] = 0 if math.isnan(job.factor) else job.factor
    return [change for change in sorted(urgency, key=urgency.__getitem__, reverse=True) if change.arguments()]


def held_for_our_prefer(jobs: Jobs, claims: Mapping[str, Claim]) -> set[str]:
    return {job.job_id for job in _rows(jobs, claims) if _is_held_for_our_prefer(job, claims[job.job_id])}


def _is_held_for_our_prefer(job: Any, claim: Claim) -> bool:
    """The update that clears the Prefer also ends Slurm's hold."""
    return bool(job.bad_constraints) and job.prefer in claim.prefers


def undoing_changes(jobs: Jobs, claims: Mapping[str, Claim]) -> list[Change]:
    """Running jobs come last: where priority preempts, one must not lose its factor while a waiting job has one."""
    left = [job for job in _rows(jobs, claims) if job.state != ENDED or job.completing]
    changes = (_release(job, claims[job.job_id]) for job in sorted(left, key=lambda job: job.state == RUNNING))
    return [change for change in changes if change.arguments()]


def _release(job: Any, claim: Claim) -> Change:
    """Slurm lets the Prefer change only while the job is pending, and only then shows it."""
    clears_prefer = bool(job.prefer) and job.prefer in claim.prefers
    return Change(job.job_id, job.user, 0 if claim.factors and job.factor != 0 else None, "" if clears_prefer else None)


def _head(plan: Plan, claims: Mapping[str, Claim], reach: Reach) -> list[Any]:
    requests, status = plan.jobs.requests, plan.jobs.status
    factor, by_hand = status["factor"].to_numpy(), status["by_hand"].to_numpy()
    job_ids, partitions = requests["job_id"].to_numpy(object), requests["partition"].to_numpy(object)
    lines = list(zip(partitions[plan.order], requests["workers"].to_numpy()[plan.order] > 0, strict=True))
    room = Counter({line: reach.head for line in set(lines) if reach.covers(line[0])})
    rows = []
    for row, line in zip(plan.order.tolist(), lines, strict=True):
        if not room[line] or not re.fullmatch(STEERABLE_ID, job_id := job_ids[row]):
            continue
        if factor[row] == 0 or (job_id in claims and factor[row] in claims[job_id].factors):
            room[line] -= 1
            rows.append(row)
        elif 0 < factor[row] <= LARGEST or by_hand[row]:
            remedy = f"one with a SiteFactor above {LARGEST:,} stays ahead"
            notice("the queue", f"jobs whose priority or site factor others have set go behind steered ones; {remedy}")
    return list(_take(plan.jobs, rows))


def _prefer(plan: Plan, job: Any) -> str:
    if not plan.can_prefer[job.Index].any():
        return ""
    features = [plan.nodes.feature_of_type.get(name, "") for name in plan.demand.scenario.pools.gpu_types]
    allowed, gpu_type = plan.can_prefer[job.Index], plan.gpu_type[job.Index]
    if job.prefer and job.prefer in features and (plan.good_types[job.Index] & allowed)[features.index(job.prefer)]:
        return str(job.prefer)
    return features[gpu_type] if allowed[gpu_type] else ""


def _rows(jobs: Jobs, job_ids: Collection[str]) -> Iterator[Any]:
    return _take(jobs, jobs.requests.index[jobs.requests["job_id"].isin(list(job_ids))])


def _take(jobs: Jobs, rows: Any) -> Iterator[Any]:
    return jobs.status.loc[rows].join(jobs.requests.loc[rows, ["job_id", "user"]]).itertuples()
