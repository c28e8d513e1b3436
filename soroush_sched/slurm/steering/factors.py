"""Site factors that put jobs in a given order, changing as few of them as possible."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

LARGEST, SLURMS_LARGEST = 2_000_000_000, 2_147_483_645
"""The factors between the two are left to operators. A priority can be twice as large."""
CRAMPED = 256
"""Once the room between neighbours has shrunk so many times, spreading all the jobs anew saves calls later."""


def widest_step(jobs: int) -> int:
    """The step at which so many jobs still leave half of the range for putting others between them."""
    return LARGEST // (2 * (jobs + 1))


def factors_for(current: Sequence[int], step: int) -> list[int]:
    """Factors that fall by `step` or more from each job to the next, and from the last to 0.

    A job's *slack* is its factor less the steps that the jobs behind it need. The order is right where slack never
    rises, so the longest such run of jobs stays as it is, and the others are spread between them.
    """
    count = len(current)
    needed = [step * (count - place) for place in range(count)]
    most = LARGEST - step * count
    slack = [factor - least for factor, least in zip(current, needed, strict=True)]
    kept = _longest_falling({place: each for place, each in enumerate(slack) if 0 <= each <= most})
    # The ends take only a little of their room, since later jobs will want some of it.
    roomy = most // (8 * (count + 1))
    bounds = [(-1, most), *((place, slack[place]) for place in kept), (count, 0)]
    for (above, high), (below, low) in pairwise(bounds):
        gap = (high - low) // (below - above)
        if below - above > 1 and (not kept or gap < roomy // CRAMPED):
            return [most // 2 + roomy * (count // 2 - place) + least for place, least in enumerate(needed)]
        for place in range(above + 1, below):
            if above < 0:
                slack[place] = low + (below - place) * min(gap, roomy)
            else:
                slack[place] = high - (place - above) * (min(gap, roomy) if below == count else gap)
    return [each + least for each, least in zip(slack, needed, strict=True)]


def _longest_falling(values: dict[int, int]) -> list[int]:
    """The keys of a longest run of values, in their order but not adjacent, that never rises."""
    ends: list[int] = []  # for each length, the key that ends the best run of that length
    before: dict[int, int | None] = {}
    for key, value in values.items():
        length = bisect_right(ends, -value, key=lambda end: -values[end])
        before[key] = ends[length - 1] if length else None
        ends[length : length + 1] = [key]
    run, last = [], ends[-1] if ends else None
    while last is not None:
        run.append(last)
        last = before[last]
    return run[::-1]
