from soroush_sched.bench import against_slurm
from soroush_sched.bench.inputs import Inputs


def test_slurm_is_raced_with_its_best_settings():
    generated, philly = against_slurm.batch_against_slurm(Inputs(quick=True))
    assert "mean JCT" in generated.measured and generated.measured.endswith(tuple(against_slurm.SLURM_SETTINGS))
    assert "needs --reference" in philly.measured
