"""Each plot takes results, a sweep or their folder, draws on `ax` or on a new figure, and returns the axes."""

from soroush_sched.reports.plots.cdf import completion_cdf
from soroush_sched.reports.plots.load import against_load
from soroush_sched.reports.plots.over_time import fairness_over_time, utilization_over_time
from soroush_sched.reports.plots.slowdowns import slowdown
from soroush_sched.reports.plots.solve_time import fairness_against_solve_time
from soroush_sched.reports.plots.stays import timeline
from soroush_sched.reports.plots.styles import style
from soroush_sched.reports.plots.teams import team_gpus

__all__ = [
    "against_load",
    "completion_cdf",
    "fairness_against_solve_time",
    "fairness_over_time",
    "slowdown",
    "style",
    "team_gpus",
    "timeline",
    "utilization_over_time",
]
