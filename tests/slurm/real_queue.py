"""Looking at a real Slurm's queue, filling it, and steering it from another process."""

import subprocess
import sys
from contextlib import contextmanager

STEER = "slurm steer --state state"


def show(cluster, fields, *flags):
    """By job id. The first field is the id."""
    lines = cluster.slurm.run("squeue", "--noheader", "--array", f"--Format={fields}", *flags).splitlines()
    return {line.split("|")[0]: tuple(line.split("|")[1:-1]) for line in lines}


def steered(cluster):
    """The site factor and Prefer of each pending job that has either."""
    factors = dict(line.split() for line in cluster.slurm.run("sprio", "--noheader", "--format=%i %S").splitlines())
    jobs = show(cluster, "JobArrayID:|,JobID:|,Prefer:|", "--states=PENDING").items()
    found = {job: (int(factors.get(record, 0)), prefer.replace("(null)", "")) for job, (record, prefer) in jobs}
    return {job: values for job, values in found.items() if values != (0, "")}


def fill(cluster):
    """A job on each whole node, by node."""
    jobs = {
        node: cluster.submit("vision1", "sleep 600", "--gres=gpu:4", f"--nodelist={node}", "--time=11")
        for node in ("a1", "a2", "t1", "t2")
    }
    cluster.wait_until(lambda: len(show(cluster, "JobID:|", "--states=RUNNING")) == 4)
    return jobs


def wait_until_ranked(cluster, job):
    """An array has no priority until the scheduler has first seen it."""
    cluster.wait_until(lambda: job in cluster.slurm.run("sprio", "--noheader", "--format=%i").split())


def wait_for_all_to_complete(cluster, jobs):
    listing = ("--allusers", "-XnP", "--duplicates", "--format=State", f"--jobs={','.join(jobs)}")
    cluster.wait_until(lambda: not cluster.queued())
    cluster.wait_until(lambda: set(cluster.slurm.run("sacct", *listing).split()) == {"COMPLETED"}, patience=20)


@contextmanager
def steering(folder, *flags):
    log = folder / "steer.log"
    line = [sys.executable, "-m", "soroush_sched", *STEER.split(), "--apply", "--interval=1", *flags]
    with log.open("w") as file, subprocess.Popen(line, cwd=folder, stderr=file) as process:
        try:
            yield process, log
        finally:
            process.kill()
