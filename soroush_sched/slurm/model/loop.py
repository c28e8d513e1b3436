"""Slurm's timers, which say when each pass runs. A pass that could change nothing is left out."""

import math

import numpy as np

from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.mechanisms.classic.queueing import line_up
from soroush_sched.simulator.mechanisms.live.lines import Lines
from soroush_sched.simulator.mechanisms.live.stays import Live, catch_up, pass_time
from soroush_sched.simulator.state import Books, Floor, Records, Stop
from soroush_sched.slurm.model.fair_tree import rank_users
from soroush_sched.slurm.model.ledger import enter_anew, strike_finished
from soroush_sched.slurm.model.passes import backfill_pass, count_hopeful, main_pass
from soroush_sched.slurm.model.state import Model

REACTION_SECONDS = 0.5
"""Slurm looks once a second whether a job has come or gone, so this is its mean delay."""


@kernel
def advance(floor: Floor, books: Books, clock: Records, live: Live, lines: Lines, model: Model) -> Stop:
    rules, timers = model.rules, model.timers
    while True:
        stop = catch_up(floor, books, clock, live)
        if stop != Stop.GO_ON:
            return stop
        now = clock.now

        reranked = now >= timers.ranked_at + rules.calc_period
        if reranked:
            timers.ranked_at += max(math.floor((now - timers.ranked_at) / rules.calc_period), 1) * rules.calc_period
            rank_users(model.tree, timers.ranked_at)
        freed, arrived = live.tally.disturbed, clock.known < clock.admitted
        if freed:
            enter_anew(floor, clock, live, lines, model)
        freed |= strike_finished(floor, clock, lines, model)
        line_up(floor, clock, live, lines)

        if freed or arrived:
            soonest = max(now + REACTION_SECONDS, timers.last_quick + rules.batch_sched_delay)
            timers.quick_at = min(timers.quick_at, soonest)
        if reranked:
            timers.full_at = _next_beat(rules, rules.sched_interval, now)
        if freed or arrived or reranked:
            timers.backfill_at = _next_beat(rules, rules.bf_interval, now)
        _run_passes(floor, books, clock, live, lines, model)

        alarm = timers.quick_at
        if count_hopeful(floor, lines, model) > 0:
            alarm = min(alarm, timers.full_at, timers.backfill_at)
            if live.tally.running > 0:
                alarm = min(alarm, timers.ranked_at + rules.calc_period)
        if not pass_time(floor, books, clock, live, alarm):
            return Stop.STALLED


@helper
def _run_passes(floor: Floor, books: Books, clock: Records, live: Live, lines: Lines, model: Model) -> None:
    """A timer that is in the past was slept through, because no job could have started."""
    rules, timers, now, running = model.rules, model.timers, clock.now, live.tally.running
    if now in (timers.quick_at, timers.full_at):
        depth = len(floor.jobs) + 1 if timers.full_at == now else rules.default_queue_depth
        if timers.quick_at == now:
            timers.quick_at, timers.last_quick = np.inf, now
        if main_pass(floor, books, clock, live, lines, model, depth):
            timers.full_at = np.inf
        else:
            timers.full_at = _next_beat(rules, rules.sched_interval, now)
            if timers.full_at == np.inf:
                timers.quick_at = now + max(rules.batch_sched_delay, REACTION_SECONDS)
        if live.tally.running > running:
            timers.backfill_at = _next_beat(rules, rules.bf_interval, now)
    if timers.backfill_at == now and backfill_pass(floor, books, clock, live, lines, model):
        timers.backfill_at = now + rules.bf_interval
        timers.full_at = _next_beat(rules, rules.sched_interval, now)
    if timers.backfill_at <= now:
        timers.backfill_at = np.inf
    if timers.full_at < now:
        timers.full_at = np.inf


@helper
def _next_beat(rules: Records, interval: float, now: float) -> float:
    """Of a timer that has run since Slurm started. It may be now."""
    return float(now + (rules.booted_at - now) % interval) if interval < np.inf else np.inf
