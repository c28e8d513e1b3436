"""Slurm cannot make an update depend on what a job has now, so a late one is preceded by another look."""

import time
from collections.abc import Collection

from soroush_sched.slurm.commands import Slurm
from soroush_sched.slurm.steering.jobs import Jobs, look_at

FRESH_SECONDS = 2.0


class Watch:
    """Over some of the `jobs`, which were read at `read_at` on the monotonic clock."""

    def __init__(self, slurm: Slurm, jobs: Jobs, read_at: float, job_ids: Collection[str]) -> None:
        self._slurm, self._job_ids = slurm, job_ids
        self._first = self._latest = _grounds(jobs, job_ids)
        self._fresh_until = read_at + FRESH_SECONDS

    def is_as_read(self, job_id: str) -> bool:
        if (began := time.monotonic()) > self._fresh_until:
            self._latest = _grounds(look_at(self._slurm, self._job_ids), self._job_ids)
            now = time.monotonic()
            # On a slow controller, looking takes no more than half of the time.
            self._fresh_until = now + max(FRESH_SECONDS, now - began)
        return self._latest.get(job_id) == self._first[job_id]


def _grounds(jobs: Jobs, job_ids: Collection[str]) -> dict[str, str]:
    """For each job, all that a change to it rests on. As text, since a factor that does not show is NaN."""
    requests = jobs.requests.loc[jobs.requests["job_id"].isin(list(job_ids)), ["job_id", "user", "partition"]]
    grounds = requests.join(jobs.status[["state", "restricted", "prefer", "factor"]])
    return {row[0]: repr(row) for row in grounds.itertuples(index=False, name=None)}
