"""The mechanisms by name. Each is imported when a run needs it."""

from importlib import import_module

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.policies.names import MECHANISMS
from soroush_sched.policies.protocol import Policy
from soroush_sched.simulator.mechanisms.base import Mechanism
from soroush_sched.simulator.settings import Settings

_HOMES = {
    "rounds": "simulator.mechanisms.rounds.mechanism:RoundMechanism",
    "leases": "simulator.mechanisms.leases.mechanism:LeaseMechanism",
    "batch": "simulator.mechanisms.batch.mechanism:BatchMechanism",
    "fcfs": "simulator.mechanisms.classic.in_order:FcfsMechanism",
    "easy": "simulator.mechanisms.classic.in_order:EasyMechanism",
    "recorded": "simulator.mechanisms.classic.recorded:RecordedMechanism",
    "slurm": "slurm.model.mechanism:SlurmMechanism",
    "ideal": "simulator.mechanisms.fluid:FluidMechanism",
}


def mechanism_name(settings: Settings, policy: Policy) -> str:
    """A policy's own mechanism goes before the run's."""
    name = policy.mechanism or settings.mechanism
    if name not in _HOMES:
        raise InputError(f"policy {policy.name}: {unknown_name('mechanism', name, MECHANISMS)}")
    if settings.ideal and (policy.mechanism or name != "rounds"):
        raise InputError(f"an ideal run has no mechanism, so {policy.name} cannot run under {name}; drop --ideal")
    return "ideal" if settings.ideal else name


def mechanism_class(name: str) -> type[Mechanism]:
    module, attribute = _HOMES[name].split(":")
    found: type[Mechanism] = getattr(import_module(f"soroush_sched.{module}"), attribute)
    return found
