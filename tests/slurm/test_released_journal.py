"""A journal that release 0.2.0 wrote on a real Slurm can still be undone."""

import json
import shutil
from pathlib import Path

from tests.released.record import RELEASES


def test_undo_puts_back_every_job(fake, command):
    saved = RELEASES["0.2.0"]
    fake.config["ClusterName"] = "private"
    for job_id, fields in json.loads((saved / "queue.json").read_text()).items():
        fake.add(id=job_id, **fields)
    Path("state").mkdir()
    shutil.copy(saved / "journal.jsonl", "state")
    assert len(fake.settings()) == 4
    code, _, told = command("slurm steer --undo --state state")
    assert code == 0 and "Put back 4 jobs" in told and fake.settings() == {}


def test_undo_finds_the_factors_that_the_release_left_on_an_arrays_tasks(fake, command):
    left, changed_since = fake.add("speech", id="5_1", factor=1000), fake.add("speech", id="5_2", factor=7)
    common = {"time": 1.0, "cluster": fake.config["ClusterName"], "user": "speech1", "prefers": []}
    lines = [common | {"job": job, "factors": factors} for factors in ([1000], []) for job in fake.jobs]
    Path("state").mkdir()
    Path("state/journal.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    for _ in range(2):
        assert command("slurm steer --undo --state state")[0] == 0
    assert (left.factor, changed_since.factor, len(fake.updates)) == (0, 7, 1)
