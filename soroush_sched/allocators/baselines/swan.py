"""SWAN (equation 9): one LP for each geometric bin, each starting from the last one's answer."""

import numpy as np

from soroush_sched.allocators.baselines.precision import precision_of, solve_with_floors
from soroush_sched.allocators.binners import estimate, geometric_boundaries
from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.paper import geometric_binner as published
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_number

REACHED = 1 - 1e-6
# The fastest measured: no scaling on top of ours, and the primal method wherever the last basis is still feasible.
TUNING = {"simplex_scale_strategy": 0, "simplex_strategy": 0}


def swan(graph: Graph, *, alpha: float = 2.0, U: float | None = None, solver: str | None = None) -> Floats:
    """Maximize the total level under a cap of U, αU, α²U and so on. Whoever misses a cap stays where it is.

    With a `U`, the bins are those of the published GB. Without one they are drawn as our GB's are, often more fairly.
    """
    check_number("alpha", alpha, 1.0, strict=True)
    guess = estimate(graph)
    program = FeasibleProgram(graph, guess.utility, solver)
    program.highs_options |= TUNING
    rows = program.add_demand_rows(guess.routed)
    earning = graph.count * program.unit / graph.weight
    program.objective[program.route_columns] = (earning / np.median(earning[guess.routed]))[graph.route_demand]

    rising, precision = np.ones(len(rows), np.bool_), precision_of(program)
    if U is None:
        boundaries = geometric_boundaries(guess, alpha)
    else:
        boundaries = published.geometric_boundaries(graph, guess.utility / graph.weight, alpha, None, U)
    for boundary in (*boundaries, np.inf):
        cap = boundary / guess.level
        program.row_upper[rows[rising]] = cap[rising]
        rates = program.rates(solve_with_floors(program, rows).values)
        held = np.minimum((graph.utilities(rates) / program.unit)[guess.routed], program.row_upper[rows])
        # A floor alone freezes a demand under its cap: if it could rise, the total would not have been the most.
        program.row_lower[rows[rising]] = held[rising] * (1 - precision.slack)
        # A solver's error is absolute, and with weights far apart a cap can be hardly larger.
        rising &= (held >= cap * REACHED - precision.shortfall) & (guess.ceiling_level > boundary)
        if not rising.any():
            break
    return rates
