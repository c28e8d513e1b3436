"""Which nodes a job gets: those of least weight, and of those the fullest. Slurm knows nothing of speeds."""

import numpy as np

from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Item, pop, push
from soroush_sched.simulator.placement import Gang, has_gpus_for, keep, place
from soroush_sched.simulator.state import NONE, Floor
from soroush_sched.slurm.model.state import Model


@helper
def may_fit(floor: Floor, gang: Gang, gpu_type: int) -> bool:
    return bool(floor.speed[gang.job_class, gpu_type] > 0 and has_gpus_for(floor, gang, gpu_type))


@helper
def may_fit_somewhere(floor: Floor, gang: Gang) -> bool:
    somewhere = False
    for gpu_type in range(len(floor.gpu_types)):
        somewhere |= may_fit(floor, gang, gpu_type)
    return somewhere


@helper
def holds_parts(gpus: float, cpus: float, memory: float, gang: Gang, parts: int) -> bool:
    need = parts - FIT_TOLERANCE
    return gang.gpus * need <= gpus and gang.cpus * need <= cpus and gang.memory * need <= memory


@helper
def room_of(free_gpus: float, free_cpus: float) -> float:
    """Best fit goes by CPUs, where they are counted."""
    return free_cpus if free_cpus < np.inf else free_gpus


@helper
def _is_free_until(model: Model, number: int, until: float) -> bool:
    node = model.nodes[number]
    return not node.barred and (node.first_hold == NONE or model.plan.holds[node.first_hold].start >= until)


@routine
def seat(floor: Floor, model: Model, gang: Gang, least_loaded: bool, until: float) -> int:
    """Place a job on nodes that are neither barred nor held before `until`. Returns the GPU type, or NONE."""
    if 0 < gang.gpus < 1 or (gang.parts > 1 and not floor.classes[gang.job_class].apart):
        for gpu_type in model.by_weight:
            if may_fit(floor, gang, gpu_type) and _place_any_way(floor, model, gang, gpu_type, until):
                return int(gpu_type)
        return NONE

    candidates = model.candidates
    candidates.state.length = 0
    for gpu_type, of_type in enumerate(floor.gpu_types):
        model.found[gpu_type] = 0
        if not may_fit(floor, gang, gpu_type):
            continue
        for number in range(of_type.first_server, of_type.last_server):
            server = floor.servers[number]
            if not holds_parts(server.free_gpus, server.free_cpus, server.free_memory, gang, 1):
                continue
            if server.open and floor.admitted[gang.job_class, server.pool] and _is_free_until(model, number, until):
                room = room_of(server.free_gpus, server.free_cpus)
                order = model.nodes[number].weight + (-room if least_loaded else room)
                if gang.parts > 1 or candidates.state.length == 0 or order < candidates.items[0].key:
                    push(candidates, Item(order, 0.0, number, gpu_type))
    taken = 0
    while candidates.state.length > 0:  # until one type has a node for each part
        node = pop(candidates)
        model.chosen[taken], taken = node.job, taken + 1
        model.found[node.gpu_type] += 1
        if model.found[node.gpu_type] == gang.parts:
            next_seat = gang.first_seat
            for number in model.chosen[:taken]:
                if floor.servers[number].gpu_type == node.gpu_type:
                    floor.seats[next_seat], next_seat = number, next_seat + 1
            floor.jobs[gang.job].shared_gpu = NONE
            return node.gpu_type if keep(floor, gang) else NONE
    return NONE


@helper
def _place_any_way(floor: Floor, model: Model, gang: Gang, gpu_type: int, until: float) -> bool:
    """For a job that leaves the number of its nodes open, or takes a part of a GPU."""
    first, last = floor.gpu_types[gpu_type].first_server, floor.gpu_types[gpu_type].last_server
    for number in range(first, last):
        model.nodes[number].was_open = floor.servers[number].open
        floor.servers[number].open &= _is_free_until(model, number, until)
    placed = place(floor, gang, gpu_type, floor.servers[first].pool)
    for number in range(first, last):
        floor.servers[number].open = model.nodes[number].was_open
    return placed
