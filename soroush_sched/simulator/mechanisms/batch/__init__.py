"""No preemption: a job runs to its end where it started, and the shares decide who starts next, and where."""
