"""Steering, on what a private Slurm 25.11.7 printed. Its four nodes were full, and t2 was reserved from an hour on.

Job 5 requires t1, and Slurm holds it for `Prefer=a100`. Job 7 requires t1, 8 excludes the A100s, and 9 asks for a T4
for each task. Job 10 and the array 11 ask for any GPU. squeue's column NODES is not recorded, but copied from the TRES.
"""

from pathlib import Path
from types import SimpleNamespace

import pytest

from soroush_sched.slurm.steering import jobs, steerer
from soroush_sched.slurm.steering.journal import Change, Journal

pytestmark = pytest.mark.slurm

RECORDED, RECORDED_AT = Path(__file__).parent / "output_25_11", 1_798_137_462.0
ONCE = "slurm steer --state state --once --apply"


@pytest.fixture
def recorded(fake, monkeypatch):
    def answer(line):
        if line[1] == "update":
            return 0, ""
        words = ["excluded"] if "--states=PENDING" in line else line
        return next(path.read_text() for path in RECORDED.iterdir() if path.stem in words)

    fake.meddle = answer
    monkeypatch.setattr(jobs, "_new_mark", lambda: "<mark>")
    monkeypatch.setattr(steerer, "time", SimpleNamespace(time=lambda: RECORDED_AT, monotonic=lambda: 0.0))
    return fake


def test_only_jobs_that_leave_the_nodes_open_get_a_prefer(recorded, command):
    assert command(f"{ONCE} --speeds a100=1,t4=0.4")[0] == 0
    prefers = {job.removeprefix("JobId="): rest[-1].startswith("Prefer=") for job, *rest in recorded.updates}
    assert prefers == {"7": False, "8": False, "9": False, "10": True, "11_1": True, "11_2": True}


def test_our_prefer_is_cleared_first_from_the_job_that_it_holds(recorded, command):
    Path("state").mkdir()
    journal = Journal(Path("state"))
    journal.belong_to("private")
    journal.intend(Change("5", "speech1", 1_000_000, "a100"))
    assert command(f"{ONCE} --speeds a100=1,t4=0.4")[0] == 0
    assert recorded.updates[0] == ["JobId=5", "SiteFactor=0", "Prefer="]


def test_a_user_who_gives_speeds_is_told_that_a_prefer_does_not_wait(recorded, command):
    assert "starts on any others at once" in command(f"{ONCE} --speeds a100=1,t4=0.4")[2]
    assert "warning" not in command(ONCE)[2]
