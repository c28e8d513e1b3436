"""What a version of the package offers, and what it makes of the files beside this one.

`0.1.0/` is what this script wrote under commit 9d1e9d2, and `0.2.0/` under commit 2f37b9c. Run as a script, it writes
the folder of the installed version, which must not exist. It starts a private Slurm, so it needs root.
"""

import inspect
import json
import os
import pickle
import pkgutil
import shutil
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import typer.main

import soroush_sched as ss
from soroush_sched import gavel
from soroush_sched.allocators.methods import METHODS
from soroush_sched.bench.private_slurm import private_slurm
from soroush_sched.cli import _app
from soroush_sched.cluster.events import read_events
from soroush_sched.policies.in_order import run_in_order
from soroush_sched.policies.registry import BUILT_IN

HERE = Path(__file__).parent
FILES = HERE / "files"
RELEASES = {name: HERE / name for name in ("0.1.0", "0.2.0")}
TABLES = ("jobs", "usage", "allocations", "timeline", "teams", "holdings")
COMMANDS = [
    "convert ../files/jobs.csv -o trace.csv",
    "generate -n 3 -l 600 -m --generate-multi-priority-jobs --assign-slos -o generated.trace",
    "simulate -t trace.csv -c ../files/servers.csv --events ../files/events.csv --prices v100=3,p100=2,k80=1 -o result",
    "sweep ../files/sweep.toml -j 1 -o sweep",
    "convert export/sacct.txt -o export.csv",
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
    commands |= {f"slurm {name}": command for name, command in commands["slurm"].commands.items()}
    modules = pkgutil.walk_packages(ss.__path__, "soroush_sched.")
    return {
        "modules": sorted(module.name for module in modules),
        "names": [*ss.__all__, *(f"plots.{name}" for name in ss.plots.__all__)],
        "policies": list(BUILT_IN),
        "methods": list(METHODS),
        "arguments": {name: arguments(function) for name, function in public_functions().items()},
        "flags": {name: flags(command) for name, command in commands.items()},
    }


def public_functions():
    homes = {"ss": ss, "ss.plots": ss.plots, "gavel": gavel}
    found = {f"{prefix}.{name}": getattr(home, name) for prefix, home in homes.items() for name in home.__all__}
    found["get_allocation"] = gavel.get_policy("soroush_exact").get_allocation
    found["run_in_order"] = run_in_order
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


def readings(saved):
    result, cluster = ss.read_result(saved / "result"), ss.read_cluster(FILES / "servers.csv")
    table = ss.read_throughputs(FILES / "throughputs.csv")
    found = {
        **{name: columns(ss.read_trace(saved / name).jobs) for name in ("trace.csv", "generated.trace")},
        **{path.name: [dict(vars(each)) for each in ss.read_cluster(path).servers] for path in FILES.glob("servers.*")},
        "events.csv": [
            [each.time, each.kind, vars(each.server)] for each in read_events(FILES / "events.csv", cluster)
        ],
        "throughputs.csv": [table.speeds("bert", workers, across).tolist() for workers in (1, 4) for across in (0, 1)],
        "result": {"summary": result.summary, "config": result.config},
        "result tables": {name: columns(getattr(result, name)) for name in TABLES},
    }
    if (saved / "export").exists():
        with warnings.catch_warnings(action="ignore", category=ss.InputWarning):
            recorded = ss.replay(saved / "export", policies=["recorded"]).results["recorded"]
        found["export"] = columns(recorded.jobs[["job_id", "team", "workers", "arrival", "jct"]])
        found["export.csv"] = columns(ss.read_trace(saved / "export.csv").jobs)
    return found


def columns(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


def run(line, **options):
    subprocess.run([sys.executable, "-m", "soroush_sched", *line.split()], check=True, **options)


def write_saved():
    saved = HERE / version("soroush-sched")
    saved.mkdir()
    os.chdir(saved)
    with private_slurm() as cluster:
        write_export(cluster)
        write_journal(cluster)
    for line in COMMANDS:
        run(line)
    for name in ("soroush_aw", "soroush_exact_packed"):
        policy = gavel.get_policy(name)
        policy.get_allocation(**GAVEL_JOBS)  # as in a checkpoint, it has state by now
        Path(f"{name}.pickle").write_bytes(pickle.dumps(policy))
    for name, content in (("interface", interface()), ("readings", readings(saved))):
        Path(f"{name}.json").write_text(one_entry_a_line(content) + "\n")


def write_export(cluster):
    cluster.submit("vision1", "sleep 6", "--gres=gpu:a100:4", "--nodes=2", "--time=2")
    cluster.submit("speech1", "sleep 3", "--gres=gpu:2", "--constraint=a100", "--time=1")
    cluster.submit("language2", "sleep 2", "--gres=gpu:1", "--partition=t4", "--array=1-2", "--time=1")
    states = ("sacct", "--allusers", "-XnP", "--format=State")
    cluster.wait_until(lambda: cluster.slurm.run(*states).split() == ["COMPLETED"] * 4)
    run("slurm export export --days 1 --pseudonyms", env=os.environ | cluster.variables)


def write_journal(cluster):
    """With `queue.json`, the pending jobs as steering left them."""
    for _ in range(4):
        cluster.submit("vision1", "sleep 600", "--gres=gpu:4", "--time=11")
    cluster.wait_until(lambda: len(cluster.slurm.run("squeue", "--noheader", "--states=RUNNING").splitlines()) == 4)
    cluster.submit("speech1", "true", "--gres=gpu:1", "--time=1")
    cluster.submit("language1", "true", "--gres=gpu:2", "--constraint=t4", "--time=1")
    cluster.submit("speech1", "true", "--gres=gpu:1", "--array=1-2", "--time=1")
    run("slurm steer --once --apply --state state --speeds a100=1,t4=0.4", env=os.environ | cluster.variables)
    shutil.move("state/journal.jsonl", ".")
    shutil.rmtree("state")

    factors = dict(line.split() for line in cluster.slurm.run("sprio", "--noheader", "--format=%i %S").splitlines())
    layout = "--Format=JobArrayID:|,JobID:|,Account:|,Prefer:"
    queue = {}
    for line in cluster.slurm.run("squeue", "--noheader", "--array", "--states=PENDING", layout).splitlines():
        job_id, record, account, prefer = line.replace("(null)", "").split("|")
        queue[job_id] = {"account": account, "factor": int(factors[record]), "prefer": prefer}
    Path("queue.json").write_text(one_entry_a_line(queue, depth=2) + "\n")


def one_entry_a_line(content, depth=0):
    if not isinstance(content, dict) or not content or depth == 3:
        return json.dumps(content)
    entries = (
        f"{' ' * (depth + 1)}{json.dumps(name)}: {one_entry_a_line(each, depth + 1)}" for name, each in content.items()
    )
    return "{\n" + ",\n".join(entries) + "\n" + " " * depth + "}"


if __name__ == "__main__":
    write_saved()
