"""A policy in a form that another machine can run, with a digest of what it is made of."""

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from soroush_sched.errors import InputError
from soroush_sched.policies.protocol import Policy, PolicyOptions
from soroush_sched.policies.registry import BUILT_IN, make_policy, policy_name
from soroush_sched.simulator.simulate import PolicyLike

_INSTALLED = {"site-packages", "dist-packages"}


class PortablePolicy(NamedTuple):
    name: str
    digest: str
    pickled: bytes


def portable_policy(policy: PolicyLike) -> PortablePolicy:
    """The module that defines a user's policy travels with it, unless that module is installed."""
    name = policy_name(policy)
    if isinstance(policy, str) and policy in BUILT_IN:
        return PortablePolicy(name, name, cloudpickle.dumps(name))
    made = make_policy(policy, PolicyOptions())
    home = sys.modules.get(getattr(made.allocate, "__module__", ""))
    try:
        with _by_value(home):
            digest = _source_digest(policy, home) if isinstance(policy, str) else _object_digest(made)
            return PortablePolicy(name, digest, cloudpickle.dumps(made))
    except Exception as error:
        raise InputError(
            f"policy {name} cannot be sent to another process ({error}); open files and locks when it is called"
        ) from error


@contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    file = getattr(module, "__file__", None)
    if module is None or not file or _INSTALLED & set(Path(file).parts) or module.__name__.startswith("soroush_sched."):
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _source_digest(name: str, home: ModuleType | None) -> str:
    """Of the file that the name points to and of the one that defines the function, which may be another."""
    where, _, attribute = name.rpartition(":")
    named = where if where.endswith(".py") else getattr(sys.modules.get(where.lstrip(".")), "__file__", None)
    digest = hashlib.sha256(attribute.encode())
    for file in filter(None, (named, getattr(home, "__file__", None))):
        digest.update(Path(file).read_bytes())
    return digest.hexdigest()


def _object_digest(policy: Policy) -> str:
    stream = io.BytesIO()
    _StablePickler(stream).dump(policy)
    return hashlib.sha256(stream.getvalue()).hexdigest()


class _StablePickler(cloudpickle.Pickler):
    """For hashing only. It leaves out what changes when a notebook restarts: file names, and ids of classes."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return tuple, ((obj.co_code, obj.co_consts, obj.co_names),)
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            return str, (obj.__qualname__,), (obj.__bases__, reduced[2])
        return reduced
