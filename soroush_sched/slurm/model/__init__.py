"""The `slurm` policy: a model of Slurm's scheduler, written from its documentation."""
