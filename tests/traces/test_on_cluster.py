import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.simulator.simulate import make_scenario
from tests.scenarios import servers

JOBS = pd.DataFrame({"arrival": 0, "duration": 1, "workers": [8, 4, 2], "gpus_per_node": [4, 4, None]})


def test_a_logs_node_counts_keep_no_job_off_a_cluster_given_as_counts():
    with pytest.warns(ss.InputWarning, match="1 of 3 jobs cannot keep their GPUs per node"):
        scenario = make_scenario(JOBS, "a100=8", None, None, {})
    assert scenario.jobs["gpus_per_node"].fillna(0).tolist() == [0, 4, 0]
    assert make_scenario(JOBS, "a100=16", None, None, {}).jobs["gpus_per_node"].fillna(0).tolist() == [4, 4, 0]


def test_real_servers_hold_a_job_to_its_node_count():
    with pytest.raises(ss.InputError, match="1 of 3 jobs can never run"):
        make_scenario(JOBS, servers(("a100", 8, 64, 512)), None, None, {})
