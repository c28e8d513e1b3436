"""Run round after round, until something happens that compiled code cannot deal with."""

import numpy as np

from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.mechanisms.rounds.picking import pick
from soroush_sched.simulator.mechanisms.rounds.queueing import MOST_ROUNDS_AHEAD, MOST_ROUNDS_BEHIND, STARVED_ROUNDS
from soroush_sched.simulator.mechanisms.rounds.state import Rounds, Scratch
from soroush_sched.simulator.placement import next_failure, pair_of, sit_down
from soroush_sched.simulator.progress import add_steps, begin, charge, extend_segments, open_segments
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop

ROUNDING = 1e-12


@kernel
def advance(floor: Floor, books: Books, clock: Records, rounds: Rounds, scratch: Scratch) -> Stop:
    jobs, rules = floor.jobs, rounds.rules
    rules.last_resort = False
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
        if clock.logged == len(books.spans):
            return Stop.LOG_FULL
        if clock.segments > clock.grow_timeline_at:
            return Stop.GROW_TIMELINE

        _pick_round(floor, rounds, scratch, clock)
        if rules.picked > 0:
            _run_round(floor, books, clock, rounds, scratch)
            rules.last_resort = False
            continue

        if wants_call:  # an idle cluster does not wait for the interval to pass
            return Stop.CALL_POLICY
        next_event = min(clock.wake, jobs[clock.admitted].arrival) if clock.admitted < len(jobs) else clock.wake
        if next_event < np.inf:
            clock.now = next_event
        elif rules.last_resort:
            return Stop.STALLED
        else:  # no share can be used and nothing will change, so any job that fits may run
            rules.last_resort = True
    return Stop.FINISHED


@helper
def _pick_round(floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records) -> None:
    rules = rounds.rules
    rules.round, rules.picked, rules.deferred = rules.round + 1, 0, 0
    for sweep in range(2):
        if sweep == 0 or rules.deferred > 0:
            for gpu_type in rounds.type_orders[clock.logged % len(rounds.type_orders)]:
                pick(floor, rounds, scratch, clock, gpu_type, sweep == 1)
    for entry in rounds.entries:
        if rounds.turns[entry.job].picked_in != rules.round:
            floor.jobs[entry.job].pool = NONE


@helper
def _run_round(floor: Floor, books: Books, clock: Records, rounds: Rounds, scratch: Scratch) -> None:
    """The round ends when its last job stops."""
    span = books.spans[clock.logged]
    span.start, span.active = clock.now, clock.active
    latest_arrival = 0.0
    for position in range(rounds.rules.picked):
        entry = rounds.entries[scratch.picked[position]]
        seconds = _run_entry(floor, books, clock, rounds, entry)
        rounds.claims[scratch.picked[position], entry.gpu_type].received += seconds
        span.seconds = max(span.seconds, seconds)
        latest_arrival = max(latest_arrival, floor.jobs[max(entry.job, entry.other)].arrival)
    for entry in rounds.entries:
        for job in (entry.job, entry.other):
            if job != NONE:
                _add_owed(floor.jobs[job], rounds.turns[job], entry, clock, rounds, span.seconds, latest_arrival)
    if rounds.rules.follows_teams:
        _add_owed_to_teams(floor, clock, rounds, span.seconds)
    clock.changed |= clock.reconsiders
    clock.now += span.seconds
    clock.logged += 1


@helper
def _run_entry(floor: Floor, books: Books, clock: Records, rounds: Rounds, entry: Records) -> float:
    """Run a job or a pair for one round. Returns the seconds for which it held its GPUs."""
    gang, gpu_type = pair_of(floor, entry.job, entry.other), entry.gpu_type
    speed_alone = sit_down(floor, gang, gpu_type)
    pool, fails_at = floor.jobs[entry.job].pool, next_failure(floor, gang)
    use, price = books.busy[clock.logged, gpu_type], floor.gpu_types[gpu_type].price
    held, sharers = 0.0, 1 if entry.other == NONE else 2
    for member in range(sharers):
        number, partner = (entry.other, entry.job) if member else (entry.job, entry.other)
        job, turn = floor.jobs[number], rounds.turns[number]
        own, speed, overhead = floor.classes[job.job_class], speed_alone, 0.0
        if partner != NONE:
            speed = _speed_in_pair(floor, rounds, job, floor.jobs[partner], gpu_type, gang.first_seat)
        if not entry.stays:
            overhead = begin(clock, job)
            open_segments(floor, books, clock, number, gang.first_seat, sharers)
        # After a failure it cannot stay, even if the server is soon back.
        job.pool = NONE if fails_at < clock.now + clock.round_length else pool
        turn.ran_in, turn.gpu_type, turn.partner = rounds.rules.round, gpu_type, partner

        seconds = _work(clock, job, own.counts_steps, speed, overhead, fails_at)
        rounds.accounts[own.account].lag -= own.worth * speed * seconds
        extend_segments(books, job, clock.now + seconds)
        charge(books, clock, job, gpu_type, price, gang.gpus * gang.parts / sharers, clock.now, seconds)
        books.spans[clock.logged].running += 1
        use.cpu += own.cpus * own.parts * seconds
        use.memory += own.memory * own.parts * seconds
        held = max(held, seconds)
    use.gpu += gang.gpus * gang.parts * held
    return held


@helper
def _speed_in_pair(floor: Floor, rounds: Rounds, job: Records, partner: Records, gpu_type: int, seat: int) -> float:
    own = floor.classes[job.job_class]
    speed = rounds.pair_speed[own.kind, floor.classes[partner.job_class].kind, gpu_type]
    if floor.seats[seat] != floor.seats[seat + own.parts - 1]:
        speed *= floor.spanning_speed[job.job_class, gpu_type] / floor.speed[job.job_class, gpu_type]
    return float(speed)


@helper
def _work(clock: Records, job: Records, whole_steps: bool, speed: float, overhead: float, fails_at: float) -> float:
    """Do one round's steps. Returns the seconds that they took."""
    steps = speed * (clock.round_length - overhead)
    if whole_steps and steps >= 1:
        steps = np.floor(steps)
    if steps >= job.left * (1 - ROUNDING):
        steps = job.left
    seconds = overhead + steps / speed if speed > 0 else clock.round_length
    if clock.now + seconds > fails_at:
        seconds = fails_at - clock.now
        job.lost_steps += speed * max(seconds - overhead, 0.0)
    else:
        add_steps(clock, job, steps, clock.now + seconds)
    job.run_seconds += seconds
    return seconds


@helper
def _add_owed(
    job: Records, turn: Records, entry: Records, clock: Records, rounds: Rounds, length: float, latest_arrival: float
) -> None:
    """Book what an entry's share promised one of its jobs in this round, and keep watch for starvation."""
    ran = turn.ran_in == rounds.rules.round
    if job.left == 0 and not ran:
        return
    present = length if job.left > 0 else job.finish - clock.now
    owed = entry.share * present
    job.owed_seconds += owed
    if entry.other == NONE:  # every job has one such entry
        job.owed_steps += job.promised_speed * present
    if ran:  # a starved job's lag is repaid, and any other's forgiven
        turn.lag = turn.lag + owed - length if turn.lag >= STARVED_ROUNDS * clock.round_length else 0.0
    elif job.arrival < latest_arrival:  # only later jobs can keep it waiting for ever
        turn.lag += owed


@helper
def _add_owed_to_teams(floor: Floor, clock: Records, rounds: Rounds, length: float) -> None:
    for account in rounds.accounts:
        account.due = 0.0
    for entry in rounds.entries:
        job = floor.jobs[entry.job]
        if entry.other == NONE and (job.left > 0 or job.finish > clock.now):
            own = floor.classes[job.job_class]
            rounds.accounts[own.account].due += own.worth * job.promised_speed
    for account in rounds.accounts:
        one_round = account.due * clock.round_length
        account.lag += account.due * length
        account.lag = min(max(account.lag, -MOST_ROUNDS_AHEAD * one_round), MOST_ROUNDS_BEHIND * one_round)
