"""Pick an allocator and its parameters by measuring them on sample problems (paper §2.2)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from soroush_sched.allocators.methods import run_method
from soroush_sched.allocators.metrics import efficiency, fairness, worst_part
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_number, check_whole
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.errors import InputError, SolverError
from soroush_sched.jit import working_time
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.simulate import run_scenario

# Each method's settings, from the quickest to the slowest.
LADDERS: dict[str, Sequence[Mapping[str, float]]] = {
    "exact": [{}],
    "approx": [{}],
    "aw": [{"iterations": iterations} for iterations in (1, 3, 10, 30)],
    "priced": [{"iterations": iterations} for iterations in (30, 70, 300)],
    "gb": [{"alpha": alpha} for alpha in (4, 2, 1.5, 1.2)],
    "eb": [{"bins": bins} for bins in (4, 16, 64)],
    "eb_multibin": [{"bins": bins} for bins in (4, 16, 64)],
}
SAME_QUALITY = 1e-3
REPEATS, REPEAT_WITHIN_SECONDS = 3, 2.0


@dataclass(frozen=True)
class Trial:
    """Fairness and efficiency are means over the samples. The other two are the worst on any."""

    method: str
    options: Mapping[str, float]
    fairness: float
    efficiency: float
    least_share: float  # the least part of its exact utility that any demand got
    most_share: float
    seconds: float

    @property
    def flags(self) -> str:
        return " ".join([f"--method {self.method}", *(f"--{name} {value:g}" for name, value in self.options.items())])

    @property
    def bound(self) -> float | None:
        """The factor within which every demand is of its exact utility. GB's α can fail, so it is checked."""
        if self.method == "exact":
            return 1.0
        alpha = self.options["alpha"] if self.method == "gb" else np.nan
        return alpha if self.least_share * alpha >= 1 - 1e-6 and self.most_share <= alpha * (1 + 1e-6) else None

    def beats(self, other: "Trial") -> bool:
        """Efficiency above 1 is only bought with unfairness, so it earns nothing."""
        gains = (self.fairness - other.fairness, min(self.efficiency, 1) - min(other.efficiency, 1))
        return self.seconds < other.seconds and min(gains) >= -SAME_QUALITY


def try_methods(
    samples: Sequence[Graph],
    budget: float,
    methods: Sequence[str] = tuple(LADDERS),
    on_progress: Callable[[int, int, str], None] | None = None,
) -> Iterator[Trial]:
    """Climb each method's ladder until a setting takes longer than `budget` seconds on some sample."""
    check_number("the budget", budget, 0.0, strict=True)
    exact = [_timed(sample, "exact", {}) for sample in samples]
    for done, method in enumerate(methods):
        if on_progress:
            on_progress(done, len(methods), method)
        for options in LADDERS[method]:
            try:
                runs = exact if method == "exact" else [_timed(sample, method, options) for sample in samples]
            except SolverError:
                continue  # a setting that fails on a sample is no candidate
            yield (trial := _score(method, options, runs, [utility for utility, _ in exact]))
            if trial.seconds > budget:
                break


def pareto_front(trials: Sequence[Trial], need_bound: bool = False) -> list[Trial]:
    """The eligible trials that no faster one matches in both fairness and efficiency, fastest first.

    `exact` is always there, since another method can only have matched it on these samples.
    """
    front: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: trial.seconds):
        rivals = [rival for rival in front if not need_bound or (rival.bound or 0) <= (trial.bound or 0)]
        if trial.method == "exact" or (
            (trial.bound or not need_bound) and not any(rival.beats(trial) for rival in rivals)
        ):
            front.append(trial)
    return front


def pick(front: Sequence[Trial], budget: float, need_bound: bool = False) -> Trial | None:
    """Within the budget, `exact`; failing that the tightest bound if one is needed, and otherwise the fairest."""
    in_time = [trial for trial in front if trial.seconds <= budget]
    return min(
        in_time, key=lambda trial: (trial.method != "exact", need_bound and trial.bound, -trial.fairness), default=None
    )


def snapshots(scenario: Scenario, count: int) -> list[Graph]:
    """The active jobs of a simulation under exact fairness, at `count` arrivals from the busiest downwards."""
    check_whole("the number of snapshots", count, 1, 1000)
    jobs = run_scenario(scenario, "soroush_exact").jobs
    arrival, finish = jobs["arrival"].to_numpy(), jobs["finish"].fillna(np.inf).to_numpy()
    moments = np.unique(arrival)
    active = np.searchsorted(arrival, moments, "right") - np.searchsorted(np.sort(finish), moments, "right")
    busiest_first = moments[np.argsort(-active, kind="stable")][: np.count_nonzero(active)]
    if len(busiest_first) == 0:
        raise InputError(f"no job of {scenario.source} is ever active; give a trace with work in it")
    graphs, every_class = [], scenario.classes.demands()
    for moment in np.unique(busiest_first[np.arange(count) * len(busiest_first) // count]):
        job_class = scenario.classes.of_job[np.flatnonzero((arrival <= moment) & (moment < finish))]
        classes, members = np.unique(job_class, return_counts=True)
        demands = every_class.take(classes, members.astype(np.float64))
        graphs.append(PoolGraph(demands, demands.priority * demands.fair_units(scenario.settings.weights)).graph)
    return graphs


def _timed(graph: Graph, method: str, options: Mapping[str, float]) -> tuple[Floats, float]:
    """Every demand's utility, and the best time of a few runs, since the first one also pays for imports."""
    seconds: list[float] = []
    while len(seconds) < REPEATS and sum(seconds) < REPEAT_WITHIN_SECONDS:
        started = working_time()
        rates = run_method(graph, method, options)
        seconds.append(working_time() - started)
    return np.repeat(graph.utilities(rates), graph.count.astype(np.int64)), min(seconds)


def _score(
    method: str, options: Mapping[str, float], runs: Sequence[tuple[Floats, float]], exact: Sequence[Floats]
) -> Trial:
    pairs = [(utility, fair) for (utility, _), fair in zip(runs, exact, strict=True)]
    shares = np.concatenate([utility[fair > 0] / fair[fair > 0] for utility, fair in pairs])
    return Trial(
        method,
        options,
        fairness=float(np.mean([fairness(*pair) for pair in pairs])),
        efficiency=float(np.mean([efficiency(*pair) for pair in pairs])),
        least_share=min(worst_part(*pair) for pair in pairs),
        most_share=float(shares.max(initial=1.0)),
        seconds=max(seconds for _, seconds in runs),
    )
