import numpy as np
import pytest

from soroush_sched.job_types.catalog import JOB_TYPES, default_needs
from soroush_sched.job_types.modelled import MODEL_NOTE, modelled_table
from soroush_sched.job_types.readers import read_throughputs

SIZES = [(job.name, workers) for job in JOB_TYPES for workers in job.worker_counts]


def test_every_type_runs_and_is_no_faster_when_spanning_or_sharing():
    table = modelled_table()
    assert len(table.job_types) == 26
    for size in SIZES:
        assert np.all((table.speeds(*size, spanning=True) > 0) & (table.speeds(*size, True) <= table.speeds(*size)))
    for job in JOB_TYPES:
        assert np.all(table.pair_speeds(job.name, "A3C", 1) < table.speeds(job.name, 1))


def test_default_needs_scale_with_gpus():
    assert default_needs("ResNet-50 (batch size 64)", 2) == (16, 64)
    assert default_needs("", 0.5) == (2, 8)
    assert default_needs("", 0) == (1, 4)


def alone(table):
    return [table.speeds(*size) for size in SIZES]


def spanning(table):
    return [table.speeds(name, workers, spanning=True) for name, workers in SIZES if workers > 1]


def sharing(table):
    return [table.pair_speeds(job.name, other.name, 1) for job in JOB_TYPES for other in JOB_TYPES]


@pytest.mark.reference
@pytest.mark.parametrize(
    ("speeds", "stated_percent", "cannot_run"),
    [(alone, [10, 40, 130], 3), (spanning, [11, 33, 57], 3), (sharing, [13, 41, 432], 147)],
)
def test_the_stated_error_holds(shared, speeds, stated_percent, cannot_run):
    table = read_throughputs(shared / "data/gavel/simulation_throughputs.json")
    order = [table.gpu_types.index(name) for name in modelled_table().gpu_types]
    measured, modelled = np.array(speeds(table))[:, order], np.array(speeds(modelled_table()))
    errors = 100 * abs(modelled[measured > 0] / measured[measured > 0] - 1)
    assert np.percentile(errors, [50, 90, 100]).round().tolist() == stated_percent
    assert (measured == 0).sum() == cannot_run
    assert speeds is not alone or f"{stated_percent[0]}%" in MODEL_NOTE
