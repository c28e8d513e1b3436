"""Random problems, and an oracle for them that shares no code with the package."""

import numpy as np
from scipy.optimize import linprog

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def random_problem(seed, demands=None):
    """The arguments of `Problem`. Seeds take turns among servers and networks, with and without ties."""
    rng = np.random.default_rng(seed)
    tied, servers = seed % 4 < 2, seed % 2 == 0

    def number(low, high):
        return float(rng.integers(low, high + 1)) if tied else float(rng.uniform(low / 2, high))

    if servers:
        kinds = ["gpu", "cpu", "mem"][: rng.integers(1, 4)]
        paths = {f"s{s}": [f"s{s}/{kind}" for kind in kinds] for s in range(rng.integers(1, 6))}
        edges = [edge for path in paths.values() for edge in path]
    else:
        edges = [f"e{e}" for e in range(rng.integers(1, 9))]
        paths = {f"p{p}": rng.permutation(edges)[: rng.integers(1, 4)].tolist() for p in range(rng.integers(1, 9))}
    count = demands or int(rng.integers(1, 14))
    roominess = rng.choice([0.1, 0.3, 1.0]) * count if demands else 1
    resources = {edge: 0.0 if rng.random() < 0.03 else number(1, 6) * roominess for edge in edges}
    equal_utilities, listed = rng.random() < 0.3, []
    while len(listed) < count:
        need = {kind: number(1, 3) for kind in ("gpu", "cpu", "mem")}
        chosen = rng.permutation(list(paths))[: rng.integers(1, 6)].tolist()
        demand = {
            "weight": number(1, 3),
            "volume": number(1, 2) if servers or rng.random() < 0.5 else None,
            "paths": {path: 1.0 if equal_utilities else number(1, 4) * (rng.random() > 0.05) for path in chosen},
            "usage": {edge: need[edge[-3:]] if servers else number(1, 2) for edge in edges},
        }
        listed += [demand] * int(rng.choice([1, 1, 1, 2]))
    return {"resources": resources, "paths": paths, "demands": listed[:count]}


def as_matrices(spec):
    """`rows @ rates <= bounds` and `utility @ rates`, with a column for each demand and path."""
    columns = [(k, path) for k, demand in enumerate(spec["demands"]) for path in demand["paths"]]
    edges, count = list(spec["resources"]), len(spec["demands"])
    rows, utility = np.zeros((len(edges) + count, len(columns))), np.zeros((count, len(columns)))
    for column, (k, path) in enumerate(columns):
        demand = spec["demands"][k]
        utility[k, column], rows[len(edges) + k, column] = demand["paths"][path], 1
        for edge in spec["paths"][path]:
            rows[edges.index(edge), column] = demand.get("usage", {}).get(edge, 1)
    volumes = [np.inf if demand.get("volume") is None else demand["volume"] for demand in spec["demands"]]
    bounds = np.array([*spec["resources"].values(), *volumes], float)
    return columns, rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)], utility


def lexicographic(rows, bounds, utility, weight):
    """One LP per level. A demand whose row has a positive dual cannot rise any further."""
    level, frozen = np.zeros(len(weight)), np.zeros(len(weight), bool)
    while not frozen.all():
        matrix = np.block([[rows, np.zeros((len(rows), 1))], [-utility / weight[:, None], ~frozen[:, None]]])
        limits = np.concatenate([bounds, -level * frozen * (1 - 1e-13)])
        answer = linprog(-np.eye(matrix.shape[1])[-1], matrix, limits, options=TIGHT)
        assert answer.success, answer.message
        stuck = ~frozen & (answer.ineqlin.marginals[len(rows) :] < -1e-9)
        level[stuck], frozen = answer.x[-1], frozen | stuck
    return level * weight


def oracle(spec):
    _, rows, bounds, utility = as_matrices(spec)
    return lexicographic(rows, bounds, utility, np.array([demand.get("weight", 1.0) for demand in spec["demands"]]))


def assert_feasible(spec, allocation):
    columns, rows, bounds, utility = as_matrices(spec)
    names = list(allocation.problem.demand_names)
    given = {(names.index(row.demand), row.path): row.rate for row in allocation.rates.itertuples()}
    rates = np.array([given.get(column, 0.0) for column in columns])
    assert (rates >= 0).all()
    assert (rows @ rates <= bounds * (1 + 1e-12)).all()
    np.testing.assert_allclose(utility @ rates, allocation.utility, rtol=1e-12)
