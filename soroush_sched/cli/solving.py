"""What `solve` and `wan` have in common: the flags that choose an allocator, and reporting its rates."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from soroush_sched.cli import run_options as flags
from soroush_sched.cli.console import records, stop_at_once, tell
from soroush_sched.errors import InputError

if TYPE_CHECKING:
    from soroush_sched.allocators.model.problem import Problem
    from soroush_sched.allocators.solve import Allocation

_POP = "POP"

RatesFile = Annotated[Path | None, flags.flag(None, "Save the rates by demand and path as CSV.", "--out", "-o")]


@dataclass(frozen=True)
class Solving:
    solver: flags.Solver = None
    iterations: flags.Iterations = None
    alpha: flags.Alpha = None
    bins: flags.Bins = None
    epsilon: Annotated[
        float | None, flags.flag("Fairness", "The ratio between the weights of bins, or of ranks.", "--epsilon")
    ] = None
    U: Annotated[float | None, flags.flag("Fairness", "Where the first bin of gb_paper or swan ends.", "--U")] = None
    slack: Annotated[float | None, flags.flag("Fairness", "How far EB lets a demand pass its bin.", "--slack")] = None
    algorithm: Annotated[int | None, flags.flag("Fairness", "AW's waterfilling: 1 or 2.", "--algorithm")] = None
    pop: Annotated[int | None, flags.flag(_POP, "Solve this many random parts side by side.", "--pop")] = None
    split: Annotated[
        float | None, flags.flag(_POP, "Extra pieces per demand, cut from the largest. By default 0.75.", "--split")
    ] = None
    processes: Annotated[int | None, flags.flag(_POP, "By default one for each core.", "--processes", "-j")] = None
    scheduler: Annotated[str | None, flags.flag(_POP, "The address of a Dask scheduler.", "--scheduler")] = None

    def check(self, method: str) -> None:
        from soroush_sched.allocators.methods import check_options

        check_options(
            method, self._given("solver", "iterations", "alpha", "bins", "epsilon", "U", "slack", "algorithm")
        )
        if self.pop is None and self._given("split", "processes", "scheduler"):
            raise InputError("--split, --processes and --scheduler are for POP; give the number of parts with --pop")

    def solve(self, problem: "Problem", method: str, seed: int) -> "Allocation":
        import soroush_sched as ss

        options = self._given(*vars(self))
        if self.pop is None:
            with stop_at_once():
                return ss.solve(problem, method, **options)
        return ss.solve_pop(problem, options.pop("pop"), method, seed=seed, **options)

    def _given(self, *names: str) -> dict:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def allocation_json(allocation: "Allocation") -> dict[str, Any]:
    problem = allocation.problem
    return {
        "utility": dict(zip(problem.demand_names, allocation.utility.tolist(), strict=True)),
        "load": dict(zip(problem.resource_names, allocation.load.tolist(), strict=True)),
        "rates": records(allocation.rates),
    }


def save_rates(allocation: "Allocation", out: Path | None) -> None:
    if out is not None:
        from soroush_sched.files.write import write_csv

        write_csv(allocation.rates, out)
        tell(f"Saved to {out}")
