"""Paths kept on disk: one file for each set of links and K, which grows as more pairs are asked for."""

import contextlib
import hashlib
import io
import os
import zipfile
from pathlib import Path

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.errors import InputError
from soroush_sched.files.text import write_atomically
from soroush_sched.wan.paths import OnProgress, Paths, shortest_paths
from soroush_sched.wan.topology import Topology

VERSION = 1


def cached_paths(topology: Topology, pairs: Ints, k: int, on_progress: OnProgress | None = None) -> Paths:
    """A cache that is damaged or cannot be written only costs time."""
    file = _cache_file(topology, k)
    known = _load(file, len(topology.capacity)) or shortest_paths(topology, pairs[:0], k)
    if len(missing := np.setdiff1d(pairs, known.pair)):
        known = known.joined(shortest_paths(topology, missing, k, on_progress))
        _save(file, known)
    return known.of(pairs)


def _cache_file(topology: Topology, k: int) -> Path:
    digest = hashlib.sha256(np.append([VERSION, len(topology.names)], topology.link_pair).tobytes()).hexdigest()
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(folder, "soroush-sched", f"paths-{digest[:32]}-{k}.npz")


def _save(file: Path, paths: Paths) -> None:
    narrow = [part.astype(np.min_scalar_type(part.max(initial=0))) for part in paths]
    np.savez(content := io.BytesIO(), *narrow)
    with contextlib.suppress(InputError):
        write_atomically(file, content.getvalue())


def _load(file: Path, links: int) -> Paths | None:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            paths = Paths(*(arrays[name].astype(np.int64) for name in arrays.files))
    except (OSError, ValueError, TypeError, EOFError, RuntimeError, AttributeError, zipfile.BadZipFile):
        return None
    return paths if _is_sound(paths, links) else None


def _is_sound(paths: Paths, links: int) -> bool:
    """The allocators' kernels trust every index."""
    return (
        all(part.ndim == 1 and part.min(initial=0) >= 0 for part in paths)
        and _divides(paths.start, len(paths.pair), len(paths.hop_start) - 1)
        and _divides(paths.hop_start, len(paths.hop_start) - 1, len(paths.link))
        and bool(paths.link.max(initial=0) < links)
    )


def _divides(start: Ints, ranges: int, elements: int) -> bool:
    return len(start) == ranges + 1 > 0 and (start[0], start[-1]) == (0, elements) and bool((np.diff(start) >= 0).all())
