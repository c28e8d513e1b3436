import json
import time

import pytest


@pytest.mark.slurm
def test_jobs_are_run_exported_and_replayed(real_slurm, command):
    time.sleep(1)  # so that the period holds no job of an earlier test
    began = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
    users = ["vision1", "speech1", "language2", "vision2"] * 2
    jobs = [real_slurm.submit(user, "sleep 8", "--gres=gpu:4", "--time=1") for user in users]
    states = ("sacct", "--noheader", "--allocations", "--format=State", f"--jobs={','.join(jobs)}")
    real_slurm.wait_until(lambda: real_slurm.slurm.run(*states).split() == ["COMPLETED"] * len(jobs))

    waits = []
    for folder, flags in {"plain": "", "hidden": "--pseudonyms"}.items():
        assert command(f"slurm export {folder} --start {began} {flags}")[0] == 0
        code, printed, _ = command(f"replay {folder} --json")
        rows = json.loads(printed)
        assert code == 0 and [row["jobs_completed"] for row in rows.values()] == [len(jobs)] * 4
        assert len(rows["recorded"]["teams"]) == 3 and rows["slurm"]["not_modelled"] == []
        # Four jobs fit at once, so the other four wait for one run.
        assert rows["recorded"]["avg_wait"] > 2
        assert rows["slurm"]["avg_wait"] == pytest.approx(rows["recorded"]["avg_wait"], abs=2)
        waits.append(rows["recorded"]["avg_wait"])
    assert waits[0] == waits[1]
