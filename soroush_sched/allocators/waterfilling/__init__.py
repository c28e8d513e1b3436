"""Waterfilling: the paper's algorithms 1 and 2 in `single_path`, and the adaptive waterfiller (AW) in `adaptive`."""

from soroush_sched.allocators.waterfilling.single_path import Waterfiller

__all__ = ["Waterfiller"]
