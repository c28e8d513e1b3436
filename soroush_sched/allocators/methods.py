"""The allocators by name."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib import import_module

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats
from soroush_sched.errors import InputError, unknown_name

METHODS = {
    "aw": "waterfilling.adaptive:adaptive_waterfill",
    "gb": "binners.geometric:geometric_binner",
    "eb": "binners.equi_depth:equi_depth_binner",
    "exact": "exact:exact",
    "priced": "priced:priced",
    "approx": "waterfilling.adaptive:approximate_waterfill",
    "eb_multibin": "binners.equi_depth:multi_bin_binner",
    "swan": "baselines.swan:swan",
    "danna": "baselines.danna:danna",
    "k_waterfilling": "baselines.k_waterfilling:k_waterfilling",
    "b4": "baselines.b4:b4",
    "one_shot": "baselines.one_shot:one_shot",
}


def run_method(graph: Graph, method: str, options: Mapping[str, object]) -> Floats:
    """A feasible rate for each route. An option that is None keeps its default."""
    options = {name: value for name, value in options.items() if value is not None}
    check_options(method, options)
    if len(graph.routes.utility) == 0:
        return np.zeros(0)
    return graph.trim(_allocator(method)(graph, **options))


def check_options(method: str, names: Iterable[str]) -> None:
    known = method_options(method)
    for name in names:
        if name not in known:
            raise InputError(f"{method} has no option {name!r}; it takes {', '.join(known) or 'none'}")


@cache
def method_options(method: str) -> tuple[str, ...]:
    return tuple(inspect.signature(_allocator(method)).parameters)[1:]


def _allocator(method: str) -> Callable[..., Floats]:
    if method not in METHODS:
        raise InputError(unknown_name("method", method, METHODS))
    module, function = METHODS[method].split(":")
    allocator: Callable[..., Floats] = getattr(import_module(f"soroush_sched.allocators.{module}"), function)
    return allocator
