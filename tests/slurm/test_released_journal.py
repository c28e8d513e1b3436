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
