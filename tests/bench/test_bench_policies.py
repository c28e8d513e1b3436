from soroush_sched.bench import policies
from soroush_sched.bench.inputs import Inputs


def test_each_part_times_its_calls():
    parts = (policies.packed_minimum, policies.nested_teams, policies.equal_types)
    rows = [row for part in parts for row in part(Inputs(quick=True))]
    assert len(rows) == 4 and all(row.seconds > 0 for row in rows)
