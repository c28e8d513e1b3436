"""What a version of the package offers, and what it makes of the files beside this one.

`saved/` is what this script wrote under release 0.1.0 (commit 9d1e9d2). Never write it again with a later version:
give a later release a folder of its own.
"""

import inspect
import json
import os
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import typer.main

import soroush_sched as ss
from soroush_sched import gavel
from soroush_sched.allocators.methods import METHODS
from soroush_sched.cli import _app
from soroush_sched.cluster.events import read_events
from soroush_sched.policies.registry import BUILT_IN

HERE = Path(__file__).parent
FILES, SAVED = HERE / "files", HERE / "saved"
TABLES = ("jobs", "usage", "allocations", "timeline")
COMMANDS = [
    "convert ../files/jobs.csv -o trace.csv",
    "generate -n 3 -l 600 -m --generate-multi-priority-jobs --assign-slos -o generated.trace",
    "simulate -t trace.csv -c ../files/servers.csv --events ../files/events.csv --prices v100=3,p100=2,k80=1 -o result",
    "sweep ../files/sweep.toml -j 1 -o sweep",
]
# Two jobs on one GPU, which go faster together than by turns.
GAVEL_JOBS = {
    "throughputs": {0: {"v100": 4.0}, 1: {"v100": 2.0}, (0, 1): {"v100": [3.0, 1.5]}},
    "scale_factors": {0: 1, 1: 1},
    "priority_weights": {0: 1.0, 1: 1.0},
    "cluster_spec": {"v100": 1},
}


def interface():
    program = typer.main.get_command(_app())
    commands = {"": program, **program.commands}
    modules = pkgutil.walk_packages(ss.__path__, "soroush_sched.")
    return {
        "modules": sorted(module.name for module in modules),
        "policies": list(BUILT_IN),
        "methods": list(METHODS),
        "arguments": {name: arguments(function) for name, function in public_functions().items()},
        "flags": {name: flags(command) for name, command in commands.items()},
    }


def public_functions():
    homes = {"ss": ss, "ss.plots": ss.plots, "gavel": gavel}
    found = {f"{prefix}.{name}": getattr(home, name) for prefix, home in homes.items() for name in home.__all__}
    found["get_allocation"] = gavel.get_policy("soroush_exact").get_allocation
    del found["ss.Snapshot"]  # only the simulator makes one
    return {name: each for name, each in found.items() if callable(each) and not name.endswith(("Error", "Warning"))}


def arguments(function):
    """Each argument's position, if it has one, and its default, if it has one."""
    described = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = f"position {position}" if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.description
        described[each.name] = place if each.default is each.empty else f"{place}, by default {each.default!r}"
    return described


def flags(command):
    """For each spelling, what it takes and the spelling whose meaning it shares."""
    described = {}
    positional = [each for each in command.params if not each.opts[0].startswith("-")]
    for each in command.params:
        takes = "no value" if getattr(each, "is_flag", False) else "a value"
        takes = "several values" if each.multiple or each.nargs == -1 else takes
        names = [f"argument {positional.index(each)}"] if each in positional else each.opts + each.secondary_opts
        described |= {name: {"takes": takes, "required": each.required, "flag": names[0]} for name in names}
    return described


def readings():
    result, cluster = ss.read_result(SAVED / "result"), ss.read_cluster(FILES / "servers.csv")
    table = ss.read_throughputs(FILES / "throughputs.csv")
    return {
        **{name: columns(ss.read_trace(SAVED / name).jobs) for name in ("trace.csv", "generated.trace")},
        **{path.name: [dict(vars(each)) for each in ss.read_cluster(path).servers] for path in FILES.glob("servers.*")},
        "events.csv": [
            [each.time, each.kind, vars(each.server)] for each in read_events(FILES / "events.csv", cluster)
        ],
        "throughputs.csv": [table.speeds("bert", workers, across).tolist() for workers in (1, 4) for across in (0, 1)],
        "result": {"summary": result.summary, "config": result.config},
        "result tables": {name: columns(getattr(result, name)) for name in TABLES},
    }


def columns(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


def write_saved():
    SAVED.mkdir()
    os.chdir(SAVED)
    for line in COMMANDS:
        subprocess.run([sys.executable, "-m", "soroush_sched", *line.split()], check=True)
    for name in ("soroush_aw", "soroush_exact_packed"):
        policy = gavel.get_policy(name)
        policy.get_allocation(**GAVEL_JOBS)  # as in a checkpoint, it has state by now
        Path(f"{name}.pickle").write_bytes(pickle.dumps(policy))
    for name, content in (("interface", interface()), ("readings", readings())):
        Path(f"{name}.json").write_text(one_entry_a_line(content) + "\n")


def one_entry_a_line(content, depth=0):
    if not isinstance(content, dict) or not content or depth == 3:
        return json.dumps(content)
    entries = (
        f"{' ' * (depth + 1)}{json.dumps(name)}: {one_entry_a_line(each, depth + 1)}" for name, each in content.items()
    )
    return "{\n" + ",\n".join(entries) + "\n" + " " * depth + "}"


if __name__ == "__main__":
    write_saved()
