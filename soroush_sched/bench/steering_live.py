"""One contended workload on three real Slurms side by side: as it comes, billing GPUs, and steered.

The GPUs are fake. Each job sleeps for as long as its speed on the GPU that it got implies.
"""

import math
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from soroush_sched.bench import private_slurm_files
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.private_slurm import PrivateSlurm, obstacle, private_slurm
from soroush_sched.bench.rows import Row
from soroush_sched.bench.steering import planning
from soroush_sched.cluster.servers import Cluster, Server
from soroush_sched.errors import RunError
from soroush_sched.files.slurm_text import parse_time
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.simulator.metrics.entitlement import entitlement
from soroush_sched.simulator.metrics.jobs import received_fairness
from soroush_sched.simulator.simulate import make_scenario, simulate

SHARES = {"vision": 2, "speech": 1, "language": 1}
PART_OF_THE_JOBS = {"vision": 0.4, "speech": 0.4, "language": 0.2}
SPEEDS = {"transformer": (4.0, 1.0), "resnet": (2.0, 1.0), "recommender": (1.2, 1.0)}
"""Made up: steps a second for each GPU, on an A100 and on a T4."""
SIZES = {1: 0.8, 2: 0.15, 4: 0.05}
A100_SECONDS = (15.0, 50.0)
LOAD = 14.0
"""The A100s that the arrivals would keep busy. With each job on the type that suits it, the cluster is worth 13.7."""
JOBS = 320
"""With half as many, two runs of the same Slurm can differ by more than the gain that is to be shown."""
HALF_LIFE_MINUTES = 5
STEER_SECONDS = 0.5

_QUICK_TIMERS = "sched_interval=1,batch_sched_delay=0,bf_resolution=1"
_AS_IT_COMES = {
    "SchedulerParameters": f"{_QUICK_TIMERS},bf_interval=1",
    "PriorityDecayHalfLife": str(HALF_LIFE_MINUTES),
}
SETTINGS = {
    "default": _AS_IT_COMES,
    "billing GPUs": _AS_IT_COMES | {"PartitionName": "DEFAULT TRESBillingWeights=GRES/gpu:a100=24,GRES/gpu:t4=10"},
    # Backfill gives an idle GPU to any job, whatever it prefers, so it must run far less often than steering.
    "steered": _AS_IT_COMES | {"SchedulerParameters": f"{_QUICK_TIMERS},bf_interval=10"},
}
_TABLE = ThroughputTable(
    ("a100", "t4"), {(name, gpus): np.multiply(speeds, gpus) for name, speeds in SPEEDS.items() for gpus in SIZES}
)
_OPTIONS: dict[str, Any] = {
    "team_weights": SHARES,
    "half_life": HALF_LIFE_MINUTES * 60.0,
    "policy_interval": STEER_SECONDS,
}
_CLUSTER = Cluster(
    tuple(Server(name, gpu, private_slurm_files.GPUS_PER_NODE) for name, gpu in private_slurm_files.NODES.items())
)


class Outcome(NamedTuple):
    mean_jct: float
    received_fairness: float


def real_slurm(inputs: Inputs) -> Iterator[Row]:
    if reason := obstacle():
        yield Row("steering a real Slurm", f"not run: {reason}")
        return
    jobs = workload(inputs.seed, inputs.size(JOBS, 6))
    predicted = simulate(jobs, _CLUSTER, "soroush_exact@batch", throughputs=_TABLE, **_OPTIONS).summary["avg_jct"]
    list(planning(Inputs(quick=True)))  # compiles what steering needs, which would otherwise hold up its first cycles
    with ThreadPoolExecutor(len(SETTINGS)) as threads:
        finishes = list(threads.map(lambda way: run(jobs, way), SETTINGS))
    outcomes = {way: rate(jobs, finish) for way, finish in zip(SETTINGS, finishes, strict=True)}
    for way, outcome in outcomes.items():
        figures = f"mean JCT {outcome.mean_jct:.1f} s, received fairness {outcome.received_fairness:.3f}"
        yield Row(f"{len(jobs)} jobs on a real Slurm, {way}", figures)

    steered = outcomes.pop("steered")
    fairest = max(outcome.received_fairness for outcome in outcomes.values())
    against = f"{steered.received_fairness:.3f} against {fairest:.3f}"
    yield Row("steered: received fairness", against, "the best", steered.received_fairness > fairest)
    gain = 1 - steered.mean_jct / min(outcome.mean_jct for outcome in outcomes.values())
    yield Row("steered: mean JCT", f"{gain:.1%} below the better other", "15%", gain >= 0.15)
    error = predicted / steered.mean_jct - 1
    measured = f"{predicted:.1f} s, {error:+.1%}"
    yield Row("steered: mean JCT as soroush_exact@batch predicts it", measured, "within 20%", abs(error) <= 0.2)


def workload(seed: int, count: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    job_type = random.choice(list(SPEEDS), count)
    workers = random.choice(list(SIZES), count, p=list(SIZES.values()))
    seconds = random.uniform(*A100_SECONDS, count)
    on_a100, on_t4 = np.array([SPEEDS[name] for name in job_type]).T
    return pd.DataFrame(
        {
            "arrival": np.sort(random.uniform(0, seconds @ workers / LOAD, count)),
            "team": random.choice(list(PART_OF_THE_JOBS), count, p=list(PART_OF_THE_JOBS.values())),
            "job_type": job_type,
            "workers": workers,
            "gpus_per_node": workers,
            "steps": seconds * on_a100 * workers,
            "time_limit": np.ceil(seconds * on_a100 / on_t4 / 60) * 60,  # as tight as a user could make it
        }
    )


def run(jobs: pd.DataFrame, way: str) -> pd.DataFrame:
    """When each job was submitted and when it ended, by Slurm's record."""
    with private_slurm(SETTINGS[way], SHARES) as cluster, ExitStack() as stack:
        if way == "steered":
            stack.enter_context(_steering(cluster))
        began, job_ids = time.monotonic(), []
        for job in jobs.itertuples():
            time.sleep(max(began + job.arrival - time.monotonic(), 0.0))
            on_a100, on_t4 = job.steps / _TABLE.speeds(job.job_type, job.workers)
            script = f"case $SLURMD_NODENAME in a*) sleep {on_a100:.2f};; *) sleep {on_t4:.2f};; esac"
            request = (f"--gres=gpu:{job.workers}", "--nodes=1", f"--time={math.ceil(job.time_limit / 60)}")
            user = private_slurm_files.users_of([job.team])[job.Index % 2]
            job_ids.append(cluster.submit(user, script, f"--job-name={job.job_type}-{job.Index}", *request))
        while cluster.queued():
            time.sleep(5)

        def records() -> list[list[str]]:
            listing = ("--allusers", "-XnP", f"--jobs={','.join(job_ids)}", "--format=JobID,State,Submit,End")
            return [line.split("|") for line in cluster.slurm.run("sacct", *listing).splitlines()]

        cluster.wait_until(lambda: [record[1] for record in records()] == ["COMPLETED"] * len(jobs), patience=30)
        times = {job_id: (parse_time(submit), parse_time(end)) for job_id, _, submit, end in records()}
    return pd.DataFrame([times[job_id] for job_id in job_ids], columns=["submit", "end"])


@contextmanager
def _steering(cluster: PrivateSlurm) -> Iterator[None]:
    """The command itself, with its clock as much faster than usual as the jobs are shorter."""
    speeds, log = cluster.folder / "speeds.csv", cluster.folder / "steer.log"
    rows = [f"{name},{gpus},{a100 * gpus},{t4 * gpus}\n" for name, (a100, t4) in SPEEDS.items() for gpus in SIZES]
    speeds.write_text("job_type,workers,a100,t4\n" + "".join(rows))
    command = [sys.executable, "-m", "soroush_sched", "slurm", "steer", f"--throughputs={speeds}"]
    command += [f"--state={cluster.folder}/steer", f"--half-life={_OPTIONS['half_life']}"]
    environment = os.environ | cluster.variables
    with log.open("w") as file:
        flags = ["--apply", f"--interval={STEER_SECONDS}", "--max-calls=1200"]
        process = subprocess.Popen([*command, *flags], env=environment, stdout=file, stderr=file)

    def has_begun() -> bool:
        if process.poll() is not None:
            raise RunError(f"steering stopped: {log.read_text()[-500:]}")
        return "pending=" in log.read_text()

    try:
        cluster.wait_until(has_begun)
        yield
        has_begun()
    finally:
        process.terminate()
        process.wait()


def rate(jobs: pd.DataFrame, record: pd.DataFrame) -> Outcome:
    arrival, finish = (record[name].to_numpy() - record["submit"].min() for name in ("submit", "end"))
    scenario = make_scenario(jobs.assign(arrival=arrival), _CLUSTER, _TABLE, None, _OPTIONS)
    received = jobs["steps"].to_numpy() / entitlement(scenario, finish, np.array([0.0, finish.max()])).steps
    return Outcome(float(np.mean(finish - arrival)), received_fairness(pd.Series(received)))
