"""The allocators by name."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib import import_module

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_option_names
from soroush_sched.errors import InputError, unknown_name

METHODS = {
    "aw": "waterfilling.adaptive:adaptive_waterfill",
    "gb": "binners.geometric:geometric_binner",
    "eb": "binners.equi_depth:equi_depth_binner",
    "exact": "exact:exact",
    "priced": "priced:priced",
    "approx": "waterfilling.adaptive:approximate_waterfill",
    "eb_multibin": "binners.equi_depth:multi_bin_binner",
    "aw_paper": "paper.adaptive_waterfiller:adaptive_waterfiller",
    "gb_paper": "paper.geometric_binner:geometric_binner",
    "eb_paper": "paper.equi_depth_binner:equi_depth_binner",
    "eb_multibin_paper": "paper.equi_depth_binner:multi_bin_binner",
    "swan": "baselines.swan:swan",
    "danna": "baselines.danna:danna",
    "k_waterfilling": "baselines.k_waterfilling:k_waterfilling",
    "b4": "baselines.b4:b4",
    "one_shot": "baselines.one_shot:one_shot",
}
EXACT_METHODS = ("exact", "danna", "one_shot")


def run_method(graph: Graph, method: str, options: Mapping[str, object]) -> Floats:
    """A feasible rate for each route. An option that is None keeps its default."""
    options = {name: value for name, value in options.items() if value is not None}
    check_options(method, options)
    if len(graph.routes.utility) == 0:
        return np.zeros(0)
    return graph.trim(_allocator(method)(graph, **options))


def check_options(method: str, names: Iterable[str]) -> None:
    check_option_names(method, names, method_options(method))


def check_values(method: str, options: Mapping[str, object]) -> None:
    """Before any long run: each allocator checks its own options, here on two demands that share an edge."""
    routes = Routes(np.arange(3), np.ones(2), np.arange(3), np.zeros(2, np.int64), np.ones(2))
    run_method(Graph(np.ones(1), np.ones(2), np.ones(2), np.ones(2), routes), method, options)


@cache
def method_options(method: str) -> tuple[str, ...]:
    return tuple(inspect.signature(_allocator(method)).parameters)[1:]


def _allocator(method: str) -> Callable[..., Floats]:
    if method not in METHODS:
        raise InputError(unknown_name("method", method, METHODS))
    module, function = METHODS[method].split(":")
    allocator: Callable[..., Floats] = getattr(import_module(f"soroush_sched.allocators.{module}"), function)
    return allocator
