"""Run round after round, until something happens that compiled code cannot deal with."""

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.mechanisms.rounds.picking import STARVED_ROUNDS, pick
from soroush_sched.simulator.placement import gang_of
from soroush_sched.simulator.state import LOG_HEAD, Floor, Records, Rounds, Scratch, Stop

HEAD = len(LOG_HEAD)


@kernel
def advance(floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, log: Floats, timeline: Records) -> Stop:
    jobs, last_resort = floor.jobs, False
    while clock.unfinished > 0:
        if clock.now >= clock.wake:
            return Stop.WOKEN
        while clock.admitted < len(jobs) and jobs[clock.admitted].arrival <= clock.now:
            clock.admitted, clock.active, clock.changed = clock.admitted + 1, clock.active + 1, True
        if clock.endless and clock.admitted == len(jobs):
            return Stop.NEEDS_JOBS
        wants_call = clock.changed and clock.may_call and clock.active > 0
        if wants_call and (clock.now - clock.last_call >= clock.policy_interval or clock.last_call == 0):
            return Stop.CALL_POLICY
        if clock.logged == len(log):
            return Stop.LOG_FULL

        clock.round += 1
        picked = 0
        for gpu_type in rounds.type_orders[clock.logged % len(rounds.type_orders)]:
            before = picked
            picked = pick(floor, rounds, scratch, clock, gpu_type, clock.backfills or last_resort, picked)
            for position in range(before, picked):
                scratch.picked_type[position] = gpu_type
        if picked > 0:
            _run_round(floor, rounds, scratch, clock, picked, log[clock.logged], timeline)
            clock.logged, last_resort = clock.logged + 1, False
            continue

        if wants_call:  # an idle cluster does not wait for the interval to pass
            return Stop.CALL_POLICY
        next_event = min(clock.wake, jobs[clock.admitted].arrival) if clock.admitted < len(jobs) else clock.wake
        if next_event < np.inf:
            clock.now = next_event
        elif last_resort:
            return Stop.STALLED
        else:  # no share can be used and nothing will change, so any job that fits may run
            last_resort = True
    return Stop.FINISHED


@helper
def _run_round(
    floor: Floor,
    rounds: Rounds,
    scratch: Scratch,
    clock: Records,
    picked: int,
    log: Floats,
    timeline: Records,
) -> None:
    log[0], log[2] = clock.now, clock.active
    length = latest_arrival = 0.0
    for position in range(picked):
        candidate, gpu_type = scratch.picked[position], scratch.picked_type[position]
        entry = rounds.entries[candidate]
        gang = gang_of(floor, entry.job, entry.other)
        spans, fails_at = False, np.inf
        for seat in range(gang.first_seat, gang.first_seat + gang.parts):
            floor.seats[seat] = scratch.new_seats[seat]
            spans |= floor.seats[seat] != floor.seats[gang.first_seat]
            fails_at = min(fails_at, floor.servers[floor.seats[seat]].fails_at)
        floor.jobs[entry.job].shared_gpu = scratch.new_shared_gpu[candidate]

        busy, members = 0.0, 1 if entry.other < 0 else 2
        for member in range(members):
            number, partner = (entry.other, entry.job) if member else (entry.job, entry.other)
            job = floor.jobs[number]
            speed = _speed(floor, rounds, number, partner, gpu_type, spans)
            seconds = _work(floor, clock, job, speed, entry.stays, fails_at)
            job.last_round, job.last_type, job.partner = clock.round, gpu_type, partner
            if fails_at < clock.now + clock.round_length:  # it cannot stay, even if the server is soon back
                job.last_type = -1
            job.cost += rounds.type_prices[gpu_type] * gang.gpus * gang.parts * seconds / (3600 * members)
            own = floor.classes[job.job_class]
            log[3] += 1
            log[HEAD + 3 * gpu_type + 1] += own.cpus * own.parts * seconds
            log[HEAD + 3 * gpu_type + 2] += own.memory * own.parts * seconds
            _record(floor, clock, timeline, number, floor.seats[gang.first_seat :], entry.stays, members, seconds)
            busy, latest_arrival = max(busy, seconds), max(latest_arrival, job.arrival)
        rounds.claims[candidate, gpu_type].received += busy
        log[HEAD + 3 * gpu_type] += gang.gpus * gang.parts * busy
        length = max(length, busy)

    for entry in rounds.entries:
        for number in (entry.job, entry.other):
            if number >= 0:
                job = floor.jobs[number]
                if job.left > 0 or job.last_round == clock.round:
                    owed = entry.share * (length if job.left > 0 else job.finish - clock.now)
                    job.owed_seconds += owed
                    if job.last_round == clock.round:  # a starved job's lag is repaid, and any other's forgiven
                        job.lag = job.lag + owed - length if job.lag >= STARVED_ROUNDS * clock.round_length else 0.0
                    elif job.arrival < latest_arrival:  # only later jobs can keep it waiting for ever
                        job.lag += owed
    log[1] = length
    clock.now += length


@helper
def _speed(floor: Floor, rounds: Rounds, job: int, partner: int, gpu_type: int, spans: bool) -> float:
    own = floor.jobs[job].job_class
    speed = rounds.speed[own, gpu_type]
    slowdown = rounds.spanning_speed[own, gpu_type] / speed if spans else 1.0
    if partner >= 0:
        speed = rounds.pair_speed[floor.classes[own].kind, floor.classes[floor.jobs[partner].job_class].kind, gpu_type]
    return float(speed * slowdown)


@helper
def _work(floor: Floor, clock: Records, job: Records, speed: float, stays: bool, fails_at: float) -> float:
    """Run one job for one round. Returns the seconds for which it held its servers."""
    overhead = 0.0
    if job.last_round < 0:
        job.start = clock.now
    elif not stays:
        overhead, job.preemptions = clock.preemption_overhead, job.preemptions + 1
    steps = speed * (clock.round_length - overhead)
    if floor.classes[job.job_class].counts_steps and steps >= 1:
        steps = np.floor(steps)
    if steps >= job.left * (1 - 1e-12):
        steps = job.left
    seconds = overhead + steps / speed if speed > 0 else clock.round_length

    if clock.now + seconds > fails_at:
        seconds = fails_at - clock.now
        job.lost_steps += speed * max(seconds - overhead, 0.0)
    else:
        job.left, job.done = job.left - steps, job.done + steps
        if job.left == 0:
            job.finish = clock.now + seconds
            clock.active, clock.unfinished, clock.changed = (
                clock.active - 1,
                clock.unfinished - job.measured,
                True,
            )
    job.run_seconds += seconds
    return seconds


@helper
def _record(
    floor: Floor,
    clock: Records,
    timeline: Records,
    number: int,
    seats: Ints,
    stays: bool,
    members: int,
    seconds: float,
) -> None:
    """Lengthen the job's segments of the timeline, or start one on each of its servers."""
    job = floor.jobs[number]
    own = floor.classes[job.job_class]
    clock.timeline_full |= not stays and clock.segments + own.parts > len(timeline)
    if clock.timeline_full:
        return
    if not stays:
        job.first_segment = clock.segments
        for part in range(own.parts):
            if part == 0 or seats[part] != seats[part - 1]:
                segment = timeline[clock.segments]
                segment.job, segment.server, segment.start = number, seats[part], clock.now
                clock.segments += 1
            segment = timeline[clock.segments - 1]
            segment.gpus, segment.cpus = segment.gpus + own.gpus / members, segment.cpus + own.cpus
            segment.memory += own.memory
        job.segments = clock.segments - job.first_segment
    for position in range(job.first_segment, job.first_segment + job.segments):
        timeline[position].end = clock.now + seconds
