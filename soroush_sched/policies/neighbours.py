"""The user's own modules that a policy imports: found here, carried as source, and imported from that on a worker."""

import dis
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

from soroush_sched.errors import InputError

_INSTALLED = {"site-packages", "dist-packages"}


class Neighbour(NamedTuple):
    source: bytes
    file: str | None  # None for a package that is only a folder
    folders: list[str] | None  # of a package


def is_users_own(name: str, place: str) -> bool:
    """Whether a module is one that another machine cannot be expected to have."""
    if name.partition(".")[0] == "soroush_sched" or _INSTALLED & set(Path(place).parts):
        return False
    return not Path(place).is_relative_to(sysconfig.get_path("stdlib"))


def imported_names(code: CodeType, package: str | None) -> Iterator[str]:
    """What the import statements name, those inside functions too. `from a import b` gives `a` and `a.b`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for dots, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and dots.argval <= len(package.split(".") if package else ()):
            name = resolve_name("." * dots.argval + step.argval, package)
            yield from (name, *(f"{name}.{member}" for member in members.argval or ()))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from imported_names(constant, package)


def check_neighbours(policy_file: Path) -> None:
    """Python has one module of each name, so another folder's would stand in for a neighbour without a word."""
    unread = [policy_file]
    seen: set[str] = set()
    while unread:
        file = unread.pop()
        try:
            code = compile(file.read_bytes(), file, "exec")
        except SyntaxError:  # whatever imports it says so
            continue
        names = {name.partition(".")[0] for name in imported_names(code, None)}
        for name in sorted(names - seen):
            neighbour = PathFinder.find_spec(name, [str(policy_file.parent)])
            if neighbour is None or not neighbour.origin or not neighbour.origin.endswith(".py"):
                continue
            found = find_spec(name)
            if found is None or not found.has_location or not found.origin:
                continue
            own, other = Path(neighbour.origin).resolve(), Path(found.origin).resolve()
            if own == other:
                unread.append(own)
            elif is_users_own(name, found.origin):
                raise InputError(f"{policy_file} would import {other} in place of its neighbour {own}; rename one")
        seen |= names


def find_neighbours(names: Iterable[str]) -> dict[str, Neighbour]:
    """The user's own modules among `names`, and all that those import in turn."""
    found: dict[str, Neighbour] = {}
    unread = list(names)
    while unread:
        parts = unread.pop().split(".")
        for name in (".".join(parts[: length + 1]) for length in range(len(parts))):
            if name not in found and (neighbour := _read(name)) is not None:
                found[name] = neighbour
                package = name if neighbour.folders is not None else name.rpartition(".")[0]
                unread += imported_names(compile(neighbour.source, neighbour.file or name, "exec"), package)
            if name not in found or found[name].folders is None:
                break
    return found


def _read(name: str) -> Neighbour | None:
    try:
        spec = None if name == "__main__" else find_spec(name)
    except (ImportError, ValueError):  # an import that the policy only tries, or a module made in memory
        return None
    if spec is None:
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if spec.origin is None:
        return Neighbour(b"", None, folders) if folders and all(is_users_own(name, each) for each in folders) else None
    if not spec.origin.endswith(".py") or not is_users_own(name, spec.origin):
        return None
    # Compiled code cannot travel, nor be imported twice.
    if any(path.suffix in (".so", ".pyd") for folder in folders or () for path in Path(folder).rglob("*")):
        return None
    return Neighbour(Path(spec.origin).read_bytes(), spec.origin, folders)


@contextmanager
def importing_from(neighbours: Mapping[str, Neighbour]) -> Iterator[None]:
    """Import these modules afresh from their source. A process lives on, and may hold them from before an edit."""
    earlier = {name: sys.modules.pop(name) for name in neighbours if name in sys.modules}
    finder = _CarriedModules(neighbours)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        for name in neighbours:
            sys.modules.pop(name, None)
        sys.modules.update(earlier)


class _CarriedModules:
    """A finder and loader. Modules keep their paths, so that data beside them is found where the disk is shared."""

    def __init__(self, neighbours: Mapping[str, Neighbour]) -> None:
        self._neighbours = neighbours

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._neighbours:
            return None
        neighbour = self._neighbours[name]
        spec = ModuleSpec(name, self, origin=neighbour.file)  # type: ignore[arg-type]
        spec.has_location, spec.submodule_search_locations = neighbour.file is not None, neighbour.folders
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        neighbour = self._neighbours[module.__name__]
        exec(compile(neighbour.source, neighbour.file or module.__name__, "exec"), vars(module))
