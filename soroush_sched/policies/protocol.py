"""What a policy is, and what it sees."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.cluster.demands import Demands, PairSpeeds, Shares, Weighting
from soroush_sched.errors import RunError
from soroush_sched.policies.answers import checked_shares
from soroush_sched.policies.failures import NamingPolicy


class Teams(NamedTuple):
    """A tree of teams, each numbered after its parent. A team may hold both jobs and sub-teams."""

    of_class: Ints
    """The team that each class of jobs is directly in."""
    weight: Floats
    """Among its siblings. Beside its sub-teams, a team's own jobs count together as one more, of weight 1."""
    in_order: Flags
    """The team's own jobs go first in, first out, instead of sharing fairly."""
    names: tuple[str, ...]
    """Full paths, such as `lab/vision`. Jobs without a team are in the one named by the empty string."""
    parent: Ints
    """-1 at the top."""
    assured: bool = True
    """No team may do worse than on its own slice of every pool. Gavel's entities have no such assurance."""

    def totals(self, own: Floats) -> Floats:
        """Given an amount, or a row of them, for each team's own jobs: the same with its sub-teams' added."""
        total = np.array(own, np.float64)
        for team in np.flatnonzero(self.parent >= 0)[::-1]:
            total[self.parent[team]] += total[team]
        return total


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The jobs that are waiting or running, in order of arrival, and the pools of servers that are up."""

    job_numbers: Ints
    """Each job's position in the workload. It stays the same from one call to the next."""
    steps_left: Floats
    seconds_since_arrival: Floats
    seconds_to_deadline: Floats
    """NaN for a job without an SLO."""
    pools: tuple[str, ...]
    prices: Floats
    """Of a GPU-hour in each pool; 1 where none is given."""
    classes: Demands = field(repr=False)
    """The grouped view: a row for each class of jobs that differ only in arrival, length and deadline."""
    job_class: Ints = field(repr=False)
    """Each job's row of `classes`."""
    teams: Teams | None = field(repr=False)
    """None if the jobs have none, or if they are switched off."""
    running_on: Ints
    """The pool on which each job runs now, or -1 while it waits."""
    attained_service: Floats
    """The GPU-seconds that each job has held so far."""
    time_limits: Floats
    """The most seconds that each job asked to run for; NaN where it named none."""

    @cached_property
    def throughputs(self) -> Floats:
        """(jobs, pools): steps per second, and 0 where the job cannot run."""
        return self.demands.throughput

    @cached_property
    def workers(self) -> Floats:
        """The GPUs that each job holds while it runs."""
        return self.demands.need[:, 0]

    @cached_property
    def priorities(self) -> Floats:
        return self.demands.priority

    @cached_property
    def job_teams(self) -> Ints:
        """The number in `teams` of each job's own team; 0 for all where there are no teams."""
        return np.zeros(len(self.job_class), np.int64) if self.teams is None else self.teams.of_class[self.job_class]

    @cached_property
    def gpus(self) -> Floats:
        """In each pool."""
        return self.classes.capacity[:, 0]

    @cached_property
    def needs(self) -> Floats:
        """(jobs, 3): the GPUs, CPUs and GiB of memory that each job holds while it runs."""
        return self.demands.need

    @cached_property
    def capacity(self) -> Floats:
        """(pools, 3): GPUs, CPUs and GiB of memory."""
        return self.classes.capacity

    @cached_property
    def demands(self) -> Demands:
        """As `classes`, with a row for each job."""
        return self.classes.take(self.job_class)


class OwnSnapshot(Snapshot):
    """The copy that a user's policy gets, to do with as it likes."""

    __setattr__ = object.__setattr__  # `now.gpus -= 1` ends with an assignment


_DERIVED = tuple(name for name, member in vars(Snapshot).items() if isinstance(member, cached_property))


def _own_copy(snapshot: Snapshot) -> OwnSnapshot:
    """No two of its arrays overlap, so writing to one is as harmless as writing to its `.copy()`."""
    own = OwnSnapshot(**{each.name: _copied(getattr(snapshot, each.name)) for each in fields(snapshot)})
    vars(own).update({name: _copied(getattr(snapshot, name)) for name in _DERIVED})
    return own


def _copied(value: Any) -> Any:
    """`copy.deepcopy` is several times slower, and keeps one array that is in two places as one."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, Teams):
        return Teams(*map(_copied, value))
    if isinstance(value, Demands | PairSpeeds):
        return type(value)(**{name: _copied(member) for name, member in vars(value).items()})
    return value


Allocate = Callable[[Snapshot], ArrayLike | Shares]


@dataclass(frozen=True)
class Policy:
    """A function from a `Snapshot` to (jobs, pools) fractions of time, and what it needs of the rounds."""

    allocate: Allocate
    name: str = ""
    backfills: bool = True
    """Jobs with no share on a GPU type may use the GPUs that stay idle there."""
    shuffles_types: bool = False
    """Each round fills the GPU types in a random order, instead of the fastest first."""
    packs: bool = False
    """It puts pairs of jobs on the same GPUs, and so needs their speeds together."""
    single_gpu_only: bool = False
    knows_teams: bool = False
    reconsiders: bool = False
    """Its answer changes as jobs run, so it is called again even when none has come or gone."""
    mechanism: str | None = None
    """What turns its shares into running jobs, if not the run's own choice."""

    def shares(self, snapshot: Snapshot) -> Shares:
        """Call the function on a copy of the Snapshot, and check a copy of its answer."""
        own = _own_copy(snapshot)
        with NamingPolicy(RunError, f"policy {self.name} failed"):
            return checked_shares(self.allocate(own), snapshot.demands, self.name)


class BuiltInPolicy(Policy):
    """Ours write to no Snapshot and return sound shares, so they are spared the copies and checks."""

    def shares(self, snapshot: Snapshot) -> Shares:
        return cast(Shares, self.allocate(snapshot))


@dataclass(frozen=True)
class PolicyOptions:
    seed: int = 0
    solver: str | None = None
    weights: Weighting = "throughput"
    tuning: Mapping[str, Any] = field(default_factory=dict)
    """Options of Soroush's allocators, such as `alpha`. Each allocator takes the ones that it has."""
