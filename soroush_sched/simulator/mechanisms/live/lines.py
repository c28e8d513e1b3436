"""The waiting jobs, in lines. Where the head of a line does not fit, nobody behind it does, so only heads are tried.

A line holds the jobs of one class and time limit that favour one GPU type. It is a pairing heap, linked through
the jobs themselves.
"""

from typing import NamedTuple

from soroush_sched.arrays import Ints
from soroush_sched.jit import helper, routine
from soroush_sched.simulator.state import NONE, Records, record

PLACE = record(floats="rank", ints="sort line child sibling")
"""A job's place in its line. The least rank comes first, and then the earliest job."""

LINE = record(ints="head", flags="listed")


class Lines(NamedTuple):
    tally: Records  # how many are listed
    places: Records  # by job
    lines: Records
    line_of: Ints  # (sorts of job, favourite types)
    listed: Ints  # the lines that may have jobs in them


@helper
def _meld(places: Records, one: int, other: int) -> int:
    if one == NONE or other == NONE:
        return other if one == NONE else one
    if (places[other].rank, other) < (places[one].rank, one):
        one, other = other, one
    places[other].sibling, places[one].child = places[one].child, other
    return one


@routine
def join(lines: Lines, job: int, favourite: int, rank: float) -> None:
    place = lines.places[job]
    place.rank, place.line, place.child, place.sibling = rank, lines.line_of[place.sort, favourite], NONE, NONE
    line = lines.lines[place.line]
    if not line.listed:
        line.listed, line.head = True, NONE
        lines.listed[lines.tally.listed] = place.line
        lines.tally.listed += 1
    line.head = _meld(lines.places, line.head, job)


@helper
def is_head(lines: Lines, job: int) -> bool:
    line = lines.lines[lines.places[job].line]
    return bool(line.listed and line.head == job)


@routine
def leave(lines: Lines, head: int) -> int:
    """Take the head out of its line. Returns the next one, or NONE."""
    places = lines.places
    child, pairs = places[head].child, NONE
    while child != NONE:  # meld its children two by two, and stack the pairs
        second = places[child].sibling
        rest = NONE if second == NONE else places[second].sibling
        pair = _meld(places, child, second)
        places[pair].sibling, pairs, child = pairs, pair, rest
    new_head = NONE
    while pairs != NONE:
        rest, places[pairs].sibling = places[pairs].sibling, NONE
        new_head, pairs = _meld(places, new_head, pairs), rest
    lines.lines[places[head].line].head = new_head
    return new_head


@helper
def drop_lines(lines: Lines, even_if_in_use: bool) -> None:
    kept = 0
    for position in range(lines.tally.listed):
        line = lines.lines[lines.listed[position]]
        line.listed = line.head != NONE and not even_if_in_use
        if line.listed:
            lines.listed[kept] = lines.listed[position]
            kept += 1
    lines.tally.listed = kept
