"""Compile on two cores. A child process compiles the mechanisms into the cache while its parent does the policies."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

import numpy as np
import pandas as pd

from soroush_sched.jit import say_compiling
from soroush_sched.parallel.executor import usable_cores
from soroush_sched.policies.names import MECHANISMS, parse_name
from soroush_sched.policies.protocol import Policy, PolicyOptions
from soroush_sched.policies.registry import BUILT_IN, make_policy
from soroush_sched.simulator.engine import Engine
from soroush_sched.simulator.mechanisms.choice import mechanism_class, mechanism_name
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.simulate import make_scenario


@contextmanager
def compiling_ahead(scenario: Scenario, policies: list[str]) -> Iterator[Callable[[str], None]]:
    """Yields a function to call before running each policy. It returns once that one's mechanism is compiled.

    This only saves time: whatever is not in the cache by then is compiled when it is needed.
    """
    made = {name: make_policy(name, PolicyOptions()) for name in policies if parse_name(name).name in BUILT_IN}
    needs = {name: mechanism_name(scenario.settings, policy) for name, policy in made.items()}
    cold = [name for name in dict.fromkeys(needs.values()) if name in MECHANISMS and mechanism_class(name).is_cold()]
    # A fork has its parent's imports, which take as long as a small kernel. Elsewhere than on Linux it is not safe.
    if not cold or sys.platform != "linux" or usable_cores() < 2:
        yield lambda _: None
        return

    say_compiling()
    tiny = _tiny_scenario()
    news, childs_end = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_compile, args=(tiny, cold, childs_end), daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
        child.start()
    childs_end.close()

    def wait_for(policy: str) -> None:
        with suppress(EOFError):
            while needs.get(policy) in cold:
                cold.remove(news.recv())

    try:
        _call_once(tiny, made)
        yield wait_for
    finally:
        child.kill()
        child.join()
        news.close()


def _tiny_scenario() -> Scenario:
    """Crowded, with unlike speeds, so that the allocators go the whole way."""
    jobs = pd.DataFrame({"arrival": 0, "duration": 100, "workers": 1, "gpu_types": ["", "", "", "fast", "fast"]})
    return make_scenario(jobs.assign(priority=[1, 2, 3, 4, 5]), "fast=1,slow=1", None, None, {"speeds": "fast=2"})


def _compile(tiny: Scenario, mechanisms: list[str], news: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stderr__.fileno())  # type: ignore[union-attr]
    for name in mechanisms:
        Engine(tiny, Policy(lambda now: np.zeros(now.throughputs.shape), mechanism=name)).run()
        news.send(name)


def _call_once(tiny: Scenario, policies: Mapping[str, Policy]) -> None:
    jobs = np.arange(len(tiny.jobs))
    snapshot = tiny.snapshot(tiny.classes.demands(), jobs, tiny.classes.steps, 0.0)
    # Every run is rated against the exact shares, so those are always needed.
    for policy in (make_policy("soroush_exact", PolicyOptions()), *policies.values()):
        policy.shares(snapshot)
