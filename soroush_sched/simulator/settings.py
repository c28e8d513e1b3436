"""Everything that shapes a run besides its workload, cluster, policy and throughputs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, Self

from soroush_sched.checks import check_number, check_whole
from soroush_sched.cluster.demands import Weighting
from soroush_sched.cluster.spec import per_type_numbers
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.policies.names import MECHANISMS
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.teams import parse_team_policies, parse_team_weights


@dataclass(frozen=True)
class Settings:
    """The defaults are Gavel's. Times are in seconds. Mappings may be given as text, such as `a=2,b=1`."""

    seed: int = 0
    window: tuple[int, int] | None = None
    round_length: float = 360.0
    round_order: Literal["priority", "owed"] | None = None
    policy_interval: float = 1920.0
    allocation_delay: float = 0.0
    preemption_overhead: float = 0.0
    spanning_slowdown: bool = False
    ideal: bool = False
    speeds: Mapping[str, float] = field(default_factory=dict)
    typical_speeds: bool = False
    prices: Mapping[str, float] = field(default_factory=dict)
    weights: Weighting = "throughput"
    teams: bool = True
    team_weights: Mapping[str, float] = field(default_factory=dict)
    team_policy: Mapping[str, str] = field(default_factory=dict)
    solver: str | None = None
    iterations: int | None = None
    alpha: float | None = None
    bins: int | None = None
    skip_unrunnable: bool = False
    max_backlog: float = 10.0
    timeline_rows: int = 100_000
    mechanism: str = "rounds"
    lease: float | None = None
    half_life: float = 6 * 3600.0
    slurm: Mapping[str, Any] = field(default_factory=dict)  # the site that the policy `slurm` models

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """As the constructor, but an unknown name is an `InputError`, and None keeps the default."""
        known = [each.name for each in fields(cls)]
        for name in options:
            if name not in known:
                raise InputError(unknown_name("option", name, known))
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        self._check_numbers()
        if self.weights not in ("throughput", "drf"):
            raise InputError(unknown_name("choice of weights", self.weights, ("throughput", "drf")))
        if self.round_order not in (None, "priority", "owed"):
            raise InputError(unknown_name("round order", self.round_order, ("priority", "owed")))
        if self.mechanism not in MECHANISMS:
            raise InputError(unknown_name("mechanism", self.mechanism, MECHANISMS))
        if self.ideal and (self.allocation_delay or self.preemption_overhead):
            raise InputError("an ideal run has no rounds, so no allocation delay or preemption overhead; drop one")
        if not isinstance(self.slurm, Mapping):
            raise InputError(
                f"slurm is {self.slurm!r}; give slurm.conf's settings, as in {{'PriorityWeightAge': 1000}}"
            )
        if self.solver is not None:
            from soroush_sched.allocators.lp.solvers import check_solver

            check_solver(self.solver)
        for name in ("speeds", "prices"):
            numbers = per_type_numbers(getattr(self, name), name) if getattr(self, name) else {}
            for gpu_type, number in numbers.items():
                check_number(f"{gpu_type} in {name}", number, 1e-9, 1e12)
            object.__setattr__(self, name, numbers)
        object.__setattr__(self, "team_weights", parse_team_weights(self.team_weights))
        object.__setattr__(self, "team_policy", parse_team_policies(self.team_policy))

    def _check_numbers(self) -> None:
        check_whole("the seed", self.seed, 0)
        check_whole("timeline_rows", self.timeline_rows, 0, 10**8)
        check_number("the round length", self.round_length, 1.0, 1e9)
        check_number("the policy interval", self.policy_interval, 0.0)
        check_number("the allocation delay", self.allocation_delay, 0.0, 1e12)
        check_number("the preemption overhead", self.preemption_overhead, 0.0, 1e9)
        check_number("the half-life", self.half_life, 1.0, 1e12)
        if self.lease is not None:
            check_number("the lease", self.lease, 1.0, 1e12)
        check_number("the largest backlog", self.max_backlog, 0.0, math.inf, strict=True)
        for name in ("iterations", "bins"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 1)
        if self.alpha is not None:
            check_number("alpha", self.alpha, 1.0, strict=True)
        if self.window is not None:
            if not isinstance(self.window, tuple | list) or len(self.window) != 2:
                raise InputError(f"the window is {self.window!r}; give the numbers of its first job and past its last")
            check_whole("the window's start", self.window[0], 0)
            check_whole("the window's end", self.window[1], self.window[0] + 1)
            object.__setattr__(self, "window", (int(self.window[0]), int(self.window[1])))
        object.__setattr__(self, "seed", int(self.seed))

    def policy_options(self) -> PolicyOptions:
        tuning = {"iterations": self.iterations, "alpha": self.alpha, "bins": self.bins}
        return PolicyOptions(self.seed, self.solver, self.weights, tuning)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"window": self.window and list(self.window)}
