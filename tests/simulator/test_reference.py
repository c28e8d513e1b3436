"""Against Gavel's recorded results, and on every public trace."""

import pytest

import soroush_sched as ss
from soroush_sched.allocators.lp import solvers
from soroush_sched.bench.fidelity import reference_runs, repeat_run

pytestmark = [pytest.mark.reference, pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")]


@pytest.mark.parametrize("block", range(4))
def test_mean_completion_times_are_within_tolerance(shared, block):
    runs = reference_runs(shared)[block::4]
    assert runs
    for run in runs:
        # Gavel's results are ECOS's. Its stand-in picks other optima, which moves the multi-GPU run by 5.4%.
        tolerance = 0.06 if run.multi_gpu and solvers.ecos is None else run.tolerance
        assert repeat_run(shared, run).summary["avg_jct"] == pytest.approx(run.avg_jct, rel=tolerance), run


@pytest.mark.parametrize("policy", ["soroush_aw", "soroush_exact"])
@pytest.mark.parametrize(
    ("trace", "cluster", "rows"),
    [
        ("gavel/traces/max_min_fairness.trace", "8:8:8", 96),
        ("gavel/traces/medium_test.trace", "8:8:8", 20),
        ("gavel/traces/minimize_makespan.trace", "8:8:8", 100),
        ("gavel/traces/msr_0e4a51.trace", "64:64:64", 1181),
        ("gavel/traces/msr_11cb48.trace", "64:64:64", 2000),
        ("gavel/traces/msr_ed69ec.trace", "64:64:64", 951),
        ("shockwave/120_jobs.trace", "8:8:8", 120),
        ("philly/philly.csv", "v100=2048", 82_247),
        ("alibaba/openb_pod_list_gpuspec33.csv", "alibaba/openb_node_list_gpu_node.csv", 8152),
        ("slurm/sacct_hb_jobinfo.txt", "v100=4,a100=4", 242),
    ],
)
def test_every_row_of_a_public_trace_is_completed_or_counted(shared, trace, cluster, rows, policy):
    data = shared / "data"
    columns = str(data / "slurm/columns.txt") if trace.startswith("slurm") else None
    cluster = data / cluster if cluster.endswith(".csv") else cluster
    result = ss.simulate(ss.read_trace(data / trace, columns=columns), cluster, policy, timeline_rows=0)
    assert result.summary["jobs_completed"] == len(result.jobs) == rows - sum(result.summary["skipped"].values())
