"""Every module, name, argument and flag of each release is still there, and means the same."""

import json
from importlib import import_module

import pytest

from tests.released import record

INTERFACES = {name: json.loads((saved / "interface.json").read_text()) for name, saved in record.RELEASES.items()}


def each_released(kind):
    return [(release, name) for release, interface in INTERFACES.items() for name in interface[kind]]


@pytest.fixture(scope="module")
def today():
    return record.interface()


def test_every_module_imports():
    for _, name in each_released("modules"):
        if not name.endswith(".__main__"):  # importing it runs the command
            assert import_module(name).__name__.startswith("soroush_sched.")


@pytest.mark.parametrize("kind", ["policies", "methods", "names"])
def test_names(today, kind):
    released = {name for interface in INTERFACES.values() for name in interface.get(kind, ())}
    assert released and released <= set(today[kind])


@pytest.mark.parametrize(("release", "function"), each_released("arguments"))
def test_arguments_keep_their_places_and_defaults_and_new_ones_are_optional(today, release, function):
    released, now = INTERFACES[release]["arguments"][function], today["arguments"][function]
    assert {name: now.get(name) for name in released} == released
    assert [name for name in now if name not in released and not is_optional(now[name])] == []


def is_optional(argument):
    return "by default" in argument or "variadic" in argument


@pytest.mark.parametrize(("release", "name"), each_released("flags"))
def test_flags_keep_their_spellings_and_values_and_new_ones_are_optional(today, release, name):
    released, now = INTERFACES[release]["flags"][name], today["flags"][name]
    assert set(released) <= set(now)
    for spelling, was in released.items():
        assert now[spelling]["takes"] == was["takes"], spelling
        assert now[spelling]["flag"] == now[was["flag"]]["flag"], spelling
    required = {now[spelling]["flag"] for spelling, was in released.items() if was["required"]}
    assert {each["flag"] for each in now.values() if each["required"]} <= required
