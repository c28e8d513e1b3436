"""Scheduling policies, behind one protocol and one registry."""
