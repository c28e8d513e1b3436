"""A cluster from GPU counts or from a file, and the lists of one number per GPU type."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

from soroush_sched.cluster.servers import MAX_SERVERS, Cluster, Server
from soroush_sched.errors import InputError, unknown_name

GAVEL_GPU_TYPES = ("v100", "p100", "k80")
DEFAULT_GPUS_PER_SERVER = 8
_FILE_NAME = re.compile(r"[/\\]|\.[a-z]+$", re.IGNORECASE)


def read_cluster(spec: str | Path | Cluster | Mapping[str, int], gpus_per_server: str | int | None = None) -> Cluster:
    """A cluster from `V100:P100:K80` counts, from `a100=16,t4=32`, or from a file of servers.

    A mapping of any CSV's columns follows its name, as in `nodes.csv:gpus=cards,memory_gib=ram:MiB`.
    """
    mapping = None
    if isinstance(spec, str):
        spec, mapping = split_mapping(spec)
    if not isinstance(spec, Cluster | os.PathLike) and not _names_a_file(spec):
        return _from_counts(_whole_numbers(spec, "the cluster", least=0), gpus_per_server)
    if gpus_per_server is not None:
        raise InputError("GPUs per server apply only to a cluster given as counts; this one lists its servers")
    if isinstance(spec, Cluster):
        return spec
    # Imported here because counts need none of the table machinery.
    from soroush_sched.cluster.server_file import read_servers

    return read_servers(str(spec), mapping)


def split_mapping(spec: str) -> tuple[str, str | None]:
    """A cluster's file or counts, and the column mapping that follows a file's name, if any."""
    mapped = re.fullmatch(r"([^=]+):(\s*\w[\w ]*=.*)", spec, re.DOTALL)
    return (mapped[1], mapped[2]) if mapped and not os.path.isfile(spec) and _names_a_file(mapped[1]) else (spec, None)


def per_type_numbers(text_or_mapping: str | Mapping[str, float], what: str) -> dict[str, float]:
    """Read `a100=1.5,t4=2`, or `1:2:3` for V100, P100 and K80. `what` names the list in errors."""
    if isinstance(text_or_mapping, Mapping):
        items: list[tuple[object, object]] = list(text_or_mapping.items())
    else:
        items = _items(str(text_or_mapping), what)
    numbers: dict[str, float] = {}
    for key, value in items:
        name = str(key).strip().lower()
        if not name or name in numbers:
            raise InputError(f"{what} has a blank or repeated GPU type {name!r}; name each type once")
        numbers[name] = _number(value, f"{what} has {value!r} for {name}")
    return numbers


def _items(text: str, what: str) -> list[tuple[object, object]]:
    if "=" not in text and text.count(":") == len(GAVEL_GPU_TYPES) - 1:
        return list(zip(GAVEL_GPU_TYPES, text.split(":"), strict=True))
    parts = [part.split("=") for part in text.strip().rstrip(",").split(",")]
    if any(len(part) != 2 for part in parts):
        raise InputError(
            f"cannot read {text!r} as {what}; write TYPE=NUMBER,TYPE=NUMBER with decimal points, as in a100=16,t4=32, "
            "or three numbers as V100:P100:K80"
        )
    return [(name, value) for name, value in parts]


def _number(value: object, context: str) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{context}; give a finite number, 0 or more")
    return number


def _whole_numbers(spec: object, what: str, least: int) -> dict[str, int]:
    numbers = per_type_numbers(spec if isinstance(spec, Mapping) else str(spec), what)
    for name, number in numbers.items():
        if number % 1 or number < least:
            raise InputError(f"{what} has {number:g} for {name}; give a whole number, {least} or more")
    return {name: int(number) for name, number in numbers.items()}


def _names_a_file(spec: object) -> bool:
    return isinstance(spec, str) and (os.path.isfile(spec) or bool(_FILE_NAME.search(spec)))


def _from_counts(counts: dict[str, int], gpus_per_server: str | int | None) -> Cluster:
    sizes = _server_sizes(counts, gpus_per_server)
    if not any(counts.values()):
        raise InputError("the cluster has no GPUs; give at least one type a count above 0")
    if sum(count / sizes[name] for name, count in counts.items()) > MAX_SERVERS:
        raise InputError(f"the cluster has more than the limit of {MAX_SERVERS:,} servers; give fewer GPUs")
    return Cluster(
        tuple(
            Server(f"{name}-{index}", name, min(sizes[name], count - first))
            for name, count in counts.items()
            for index, first in enumerate(range(0, count, sizes[name]))
        )
    )


def _server_sizes(counts: dict[str, int], gpus_per_server: str | int | None) -> dict[str, int]:
    sizes = dict.fromkeys(counts, DEFAULT_GPUS_PER_SERVER)
    if gpus_per_server is None:
        return sizes
    text = str(gpus_per_server)
    by_type = ":" in text or "=" in text
    given = _whole_numbers(text if by_type else dict.fromkeys(counts, text), "GPUs per server", least=1)
    # Gavel's form always lists three types, of which the cluster may have only some.
    strangers = [name for name in given if name not in counts]
    if strangers and ("=" in text or len(strangers) == len(given)):
        raise InputError(f"GPUs per server: {unknown_name('GPU type', strangers[0], counts)}")
    return sizes | given
