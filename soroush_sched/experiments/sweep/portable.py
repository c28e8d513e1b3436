"""A policy in a form that another machine can run, with a digest of what it is made of."""

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from soroush_sched.errors import InputError
from soroush_sched.parallel.pickling import PlainTablePickler, dumps
from soroush_sched.policies.names import parse_name
from soroush_sched.policies.neighbours import (
    Neighbour,
    find_neighbours,
    imported_names,
    importing_from,
    is_users_own,
)
from soroush_sched.policies.protocol import Policy, PolicyOptions
from soroush_sched.policies.registry import BUILT_IN, SCHEDULERS, make_policy, policy_name
from soroush_sched.simulator.simulate import PolicyLike


class PortablePolicy(NamedTuple):
    name: str
    digest: str
    pickled: bytes
    neighbours: dict[str, Neighbour]  # to unpickle and run it, import from these


def portable_policy(policy: PolicyLike) -> PortablePolicy:
    """The module that defines a user's policy travels with it, and so do those it imports, unless installed."""
    name = policy_name(policy)
    made = make_policy(policy, PolicyOptions())
    if isinstance(policy, str) and parse_name(policy).name in BUILT_IN | SCHEDULERS:
        return PortablePolicy(name, name, dumps(name), {})
    try:
        return _named(policy, made) if isinstance(policy, str) else _given(made)
    except InputError:
        raise
    except SyntaxError as error:
        raise InputError(f"policy {name} imports {error.filename}, which has an error: {error}; correct it") from error
    except Exception as error:
        raise InputError(
            f"policy {name} cannot be sent to another process ({error}); open files and locks when it is called"
        ) from error


def _named(name: str, made: Policy) -> PortablePolicy:
    """It counts by its files: the one that its name points to, the one that defines it, and their neighbours."""
    where, _, attribute = name.rpartition(":")
    named_file: str | None
    if where.endswith(".py"):
        named_file, imports = where, list(imported_names(compile(Path(where).read_bytes(), where, "exec"), None))
    else:
        named_file, imports = getattr(sys.modules.get(where.lstrip(".")), "__file__", None), [where.lstrip(".")]
    digest = hashlib.sha256(attribute.encode())
    for file in filter(None, (named_file, getattr(_home(made), "__file__", None))):
        digest.update(Path(file).read_bytes())
    neighbours = find_neighbours(filter(None, [*imports, *_modules_used(made)]))
    # Made again, since this process may have imported a neighbour before it was edited.
    with importing_from(neighbours):
        made = make_policy(name, PolicyOptions())
        with _by_value(_home(made)):
            return PortablePolicy(name, digest.hexdigest() + _sources_digest(neighbours), dumps(made), neighbours)


def _given(made: Policy) -> PortablePolicy:
    """It counts by its code, the values that this uses, and the neighbours that it calls."""
    neighbours = find_neighbours(_modules_used(made))
    with _by_value(_home(made)):
        return PortablePolicy(made.name, _object_digest(made) + _sources_digest(neighbours), dumps(made), neighbours)


def _home(policy: Policy) -> ModuleType | None:
    return sys.modules.get(getattr(policy.allocate, "__module__", ""))


@contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    file = getattr(module, "__file__", None)
    if module is None or not file or not is_users_own(module.__name__, file):
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _modules_used(policy: Policy) -> set[str]:
    """Those that its pickle only refers to, and those that the functions inside the pickle import when they run."""
    used: set[str] = set()

    class Watcher(PlainTablePickler):
        def reducer_override(self, obj: Any) -> Any:
            reduced = super().reducer_override(obj)
            if isinstance(obj, ModuleType):
                used.add(obj.__name__)
            elif isinstance(obj, FunctionType | type) and reduced is NotImplemented:
                used.add(obj.__module__)
            elif isinstance(obj, FunctionType):
                used.update(imported_names(obj.__code__, obj.__globals__.get("__package__")))
            return reduced

    with _by_value(_home(policy)):
        Watcher(io.BytesIO()).dump(policy)
    return used


def _sources_digest(neighbours: dict[str, Neighbour]) -> str:
    return hashlib.sha256(repr(sorted((name, each.source) for name, each in neighbours.items())).encode()).hexdigest()


def _object_digest(policy: Policy) -> str:
    stream = io.BytesIO()
    _StablePickler(stream).dump(policy)
    return hashlib.sha256(stream.getvalue()).hexdigest()


class _StablePickler(PlainTablePickler):
    """For hashing only. It leaves out what changes when a notebook restarts: file names, and ids of classes."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return tuple, ((obj.co_code, obj.co_consts, obj.co_names),)
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            return str, (obj.__qualname__,), (obj.__bases__, reduced[2])
        return reduced
