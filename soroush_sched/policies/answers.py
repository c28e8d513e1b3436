"""What a user's policy returned, as shares that compiled code can rely on. They have no memory in common with it."""

import numpy as np

from soroush_sched.arrays import Floats, Ints, sum_by
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.errors import InputError

TOLERANCE = 1e-6
LEAST_SHARE = 1e-30  # at less, the time that a job takes in an ideal run can overflow


def checked_shares(answer: object, jobs: Demands, policy: str) -> Shares:
    """`jobs` has a row for each job. A share where a job cannot run is dropped."""
    runs = jobs.throughput > 0
    if not isinstance(answer, Shares):
        shares = Shares.unpaired(_numbers(answer, runs.shape, "jobs", policy))
    elif np.size(answer.pairs) == 0:
        shares = Shares.unpaired(_numbers(answer.alone, runs.shape, "jobs", policy))
    else:
        pairs = _checked_pairs(answer.pairs, jobs, policy)
        together = _numbers(answer.together, (len(pairs), runs.shape[1]), "pairs", policy)
        shares = Shares(_numbers(answer.alone, runs.shape, "jobs", policy), pairs, together)

    _check_range(shares.alone, policy)
    alone = np.where(runs & (shares.alone >= LEAST_SHARE), shares.alone, 0.0)
    if len(shares.pairs) == 0:
        return Shares.unpaired(alone)

    _check_range(shares.together, policy)
    in_pairs = sum_by(shares.pairs.ravel(), np.repeat(shares.together.sum(axis=1), 2), len(alone))
    _check_range(np.column_stack([shares.alone, in_pairs]), policy)
    assert jobs.pairs is not None and jobs.kind is not None
    first, second = shares.pairs.T
    kind, beside = jobs.kind, jobs.pairs.beside
    # A pair in which neither job makes progress would hold its GPUs for ever.
    progresses = beside[kind[first], kind[second]] + beside[kind[second], kind[first]] > 0
    usable = runs[first] & runs[second] & progresses & (shares.together >= LEAST_SHARE)
    return Shares(alone, shares.pairs, np.where(usable, shares.together, 0.0))


def _numbers(given: object, shape: tuple[int, ...], rows: str, policy: str) -> Floats:
    got = f"a {type(given).__name__}"
    try:
        array = np.asarray(given)
        if array.shape != shape:
            got = f"shape {array.shape}" if array.ndim else got
        elif array.dtype.kind in "biufO":
            return np.array(array, np.float64, order="C")
        else:
            got = f"values of type {array.dtype}"
    except (TypeError, ValueError, OverflowError) as error:
        got += f" that is not a table of numbers ({error})"
    raise InputError(f"policy {policy} returned {got}; return real numbers in shape ({rows}, pools), here {shape}")


def _check_range(shares: Floats, policy: str) -> None:
    with np.errstate(invalid="ignore", over="ignore"):
        good = (shares >= -TOLERANCE).all(axis=1) & (shares.sum(axis=1) <= 1 + TOLERANCE)
    if not good.all():
        raise InputError(
            f"policy {policy} gave a job the shares {shares[good.argmin()].tolist()}; "
            "each job's must be 0 or more and add up to 1 at most"
        )


def _checked_pairs(given: object, jobs: Demands, policy: str) -> Ints:
    if jobs.kind is None:
        raise InputError(f"policy {policy} returned pairs of jobs; declare that with Policy(..., packs=True)")
    pairs, count = np.asarray(given), len(jobs.kind)
    if pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,) or pairs.min() < 0 or pairs.max() >= count:
        raise InputError(
            f"policy {policy} returned bad pairs; give two rows of the Snapshot, 0 to {count - 1}, for each"
        )
    pairs = np.sort(np.array(pairs, np.int64, order="C"), axis=1)
    first, second = pairs.T
    if (first == second).any() or len(np.unique(first * count + second)) < len(pairs):
        raise InputError(f"policy {policy} paired a job with itself, or listed a pair twice; list each pair once")
    if (jobs.kind[pairs] < 0).any() or (jobs.need[first, 0] != jobs.need[second, 0]).any():
        raise InputError(
            f"policy {policy} paired jobs that cannot share GPUs; both need a job type and equally many whole GPUs"
        )
    return pairs
