"""A cycle as a line for the log, and as metrics in Prometheus's text format."""

import time
from collections import Counter
from pathlib import Path

from soroush_sched.files.text import write_atomically
from soroush_sched.slurm.commands import time_text
from soroush_sched.slurm.steering.jobs import PENDING, RUNNING
from soroush_sched.slurm.steering.steerer import Cycle

PREFIX = "soroush_steer_"
_ACCOUNT_GAUGES = {
    "due": "An account's fair share now",
    "holding": "What an account's running jobs hold",
    "entitled": "The fading mean of an account's fair share",
    "received": "The fading mean of what an account held",
}
Samples = dict[str, float]
"""By their labels, as written."""


def log_line(cycle: Cycle, applying: bool) -> str:
    fields: dict[str, object] = {"mode": "apply" if applying else "dry-run"}
    if cycle.plan or not cycle.failure:
        fields |= _job_counts(cycle) | {"changes": len(cycle.changes)}
    if applying:
        fields |= {"sent": cycle.sent, "too_late": cycle.too_late, "refused": cycle.refused, "put_off": cycle.put_off}
    line = " ".join(f"{name}={value}" for name, value in (fields | {"seconds": f"{cycle.seconds:.2f}"}).items())
    return f"{time_text(time.time())}Z {line}" + (f" failed: {cycle.failure}" if cycle.failure else "")


def _job_counts(cycle: Cycle) -> dict[str, int]:
    return {
        state: int((cycle.plan.jobs.status["state"] == state).sum()) if cycle.plan else 0
        for state in (PENDING, RUNNING)
    }


class Metrics:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._totals: Counter[str] = Counter()
        self._last_success = 0.0

    def write(self, cycle: Cycle, steered_jobs: int) -> None:
        self._totals.update(
            cycles=1, failures=bool(cycle.failure), sent=cycle.sent, too_late=cycle.too_late, refused=cycle.refused
        )
        self._last_success = self._last_success if cycle.failure else time.time()
        calls = {f'{{result="{name}"}}': float(self._totals[name]) for name in ("sent", "too_late", "refused")}
        families: list[tuple[str, str, Samples]] = [
            ("cycles_total", "Cycles begun", {"": self._totals["cycles"]}),
            ("failed_cycles_total", "Cycles that could not read or reach Slurm", {"": self._totals["failures"]}),
            ("calls_total", "Calls that change a job", calls),
            ("last_success_timestamp_seconds", "When a cycle last went well", {"": self._last_success}),
            ("cycle_duration_seconds", "How long the last cycle took", {"": cycle.seconds}),
            ("unsent_changes", "Changes that the last cycle wanted and did not send", {"": cycle.put_off}),
            ("journal_jobs", "Jobs that may carry a site factor or Prefer of ours", {"": steered_jobs}),
        ]
        if not cycle.failure:
            jobs = {f'{{state="{state}"}}': float(count) for state, count in _job_counts(cycle).items()}
            families.append(("jobs", "Jobs that run, or could", jobs))
        for name, meaning in _ACCOUNT_GAUGES.items() if cycle.plan else ():
            families.append((f"account_{name}_gpus", f"{meaning}, in average GPUs", _by_account(cycle, name)))
        write_atomically(self.path, "".join(_family(*family) for family in families))


def _by_account(cycle: Cycle, field: str) -> Samples:
    assert cycle.plan
    amounts = zip(cycle.plan.demand.accounts, cycle.plan.accounts[field].tolist(), strict=True)
    return {f'{{account="{_escaped(key.team)}"}}': amount for key, amount in amounts if not key.cpu_only}


def _escaped(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def _family(name: str, meaning: str, samples: Samples) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    lines = [f"{PREFIX}{name}{labels} {value:.12g}\n" for labels, value in samples.items()]
    return f"# HELP {PREFIX}{name} {meaning}.\n# TYPE {PREFIX}{name} {kind}\n" + "".join(lines)
