from soroush_sched.bench import reading
from soroush_sched.bench.inputs import Inputs


def test_the_reading_parts_run_at_a_small_size():
    read, refused = (row for part in (reading.ten_million_jobs, reading.refusals) for row in part(Inputs(quick=True)))
    assert read.work.startswith("Read 2,000 jobs") and refused.work == "Refuse too many bytes"
