"""Soroush's policies in the form that Gavel's own scheduler calls. Nothing here imports Gavel."""

from soroush_sched.gavel.adapter import get_available_policies, get_policy

__all__ = ["get_available_policies", "get_policy"]
