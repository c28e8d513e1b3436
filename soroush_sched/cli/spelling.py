"""Accept command lines as Gavel's scripts spell them."""

import os
from collections.abc import Sequence

from soroush_sched.errors import InputError
from soroush_sched.policies.registry import SCHEDULERS

_NO_ESTIMATION = "throughputs are always taken as known"
_NO_CHECKPOINTS = "runs take seconds, and a sweep resumes by itself"
_NO_SPOT_PRICES = "give a fixed price for each GPU type with --prices"
UNSUPPORTED = {
    "--available-clouds": _NO_SPOT_PRICES,
    "--checkpoint-file": _NO_CHECKPOINTS,
    "--checkpoint-threshold": _NO_CHECKPOINTS,
    "--cutoff-throughputs-file": "an overloaded run stops by itself",
    "--debug": "save a run with --out and read its timeline",
    "--enable-global-queue": "GPU types are always filled one after another",
    "--num-reference-models": _NO_ESTIMATION,
    "--output-trace-file-name": "`soroush-sched generate --out FILE.trace` writes the same jobs",
    "--per-instance-type-prices-dir": _NO_SPOT_PRICES,
    "--profiling-percentage": _NO_ESTIMATION,
    "--profiling-percentages": _NO_ESTIMATION,
}
UNSUPPORTED["-d"] = UNSUPPORTED["--debug"]

# Flags that take several values in a row, as in `-p fifo isolated`.
LISTS = {
    "compare": {"-p", "--policy", "--policies"},
    "replay": {"-p", "--policy", "--policies"},
    "sweep": {
        *("-p", "--policy", "--policies", "-c", "--cluster", "--clusters", "--cluster-spec", "--seed", "--seeds"),
        *("--trace", "--traces", "--jobs-per-hour", "--lam", "--num-jobs"),
    },
}


def respell(arguments: Sequence[str]) -> list[str]:
    """Turn underscores in flags into dashes, and a flag with several values into a flag for each."""
    if not arguments or arguments[0] == "gavel":
        return list(arguments)
    respelled: list[str] = []
    list_flag = None
    for position, argument in enumerate(arguments):
        if argument == "--":
            return [*respelled, *arguments[position:]]
        if argument.startswith("-"):
            flag, equals, value = argument.partition("=")
            flag = flag.replace("_", "-") if flag.startswith("--") else flag
            if flag in UNSUPPORTED:
                raise InputError(f"Gavel's {argument.partition('=')[0]} is not supported; {UNSUPPORTED[flag]}")
            list_flag = flag if flag in LISTS.get(arguments[0], ()) else None
            argument = flag + equals + value
        elif list_flag and respelled[-1] != list_flag and not _is_own_argument(arguments[0], list_flag, argument):
            respelled.append(list_flag)
        respelled.append(argument)
    return respelled


def _is_own_argument(command: str, flag: str, argument: str) -> bool:
    """After a list of anything but clusters, a TOML file can only be the sweep's own. Nor is a path a policy."""
    if command == "replay":
        return os.path.exists(argument) and argument not in SCHEDULERS
    return command == "sweep" and argument.endswith(".toml") and not flag.startswith(("-c", "--cluster"))
