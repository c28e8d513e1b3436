"""Modules that have moved since a release. Their old paths still import, as programs and pickles need."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

PACKAGE = "soroush_sched"

MOVED = {
    "allocators.adaptive": "allocators.waterfilling.adaptive",
    "allocators.coupled_filling": "allocators.waterfilling.coupled",
    "allocators.coupling": "allocators.model.coupling",
    "allocators.exchange": "allocators.waterfilling.exchange",
    "allocators.feasible": "allocators.lp.feasible",
    "allocators.filling": "allocators.exact.filling",
    "allocators.graph": "allocators.model.graph",
    "allocators.grouping": "allocators.model.grouping",
    "allocators.levels": "allocators.exact.levels",
    "allocators.lp_oracle": "allocators.exact.lp_oracle",
    "allocators.options": "checks",
    "allocators.plans": "allocators.exact.plans",
    "allocators.prices": "allocators.exact.prices",
    "allocators.problem": "allocators.model.problem",
    "allocators.program": "allocators.lp.program",
    "allocators.simplex": "allocators.exact.simplex",
    "allocators.solvers": "allocators.lp.solvers",
    "experiments.bench": "bench",
    "experiments.charts": "reports.charts",
    "experiments.executor": "parallel.executor",
    "experiments.plots": "reports.plots",
    "experiments.report": "reports.page",
    "experiments.sources": "reports.sources",
    "experiments.summaries": "reports.summaries",
    "experiments.worker": "parallel.worker",
    "simulator.fluid": "simulator.mechanisms.fluid",
    "simulator.mechanism": "simulator.mechanisms.base",
    "simulator.picking": "simulator.mechanisms.rounds.picking",
    "simulator.round_mechanism": "simulator.mechanisms.rounds.mechanism",
    "simulator.rounds": "simulator.mechanisms.rounds.loop",
    "simulator.tables": "simulator.metrics.summary",
}
"""From the released path to today's. A package takes its modules with it."""


def keep_released_paths() -> None:
    # In front, or a module of a moved package would be found on disk and loaded a second time.
    sys.meta_path.insert(0, _MovedModules())


def _path_today(name: str) -> str | None:
    if not name.startswith(f"{PACKAGE}."):
        return None
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"{PACKAGE}.{old}."):
            return name.replace(old, new, 1)
    return None


class _MovedModules:
    """A finder and loader that answers an old path with the very module that lives at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        today = _path_today(name)
        if today is None or find_spec(today) is None:
            return None
        return ModuleSpec(name, self, loader_state=today)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An empty module will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
