"""What a replay has to say beside its table, the same in the terminal and on the page."""

from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.experiments.replay.run import UNCHANGED, Replay
from soroush_sched.reports.summaries import Cells, duration, team_cells

MOST_ACCOUNTS = 12
# Two runs of one workload on a real Slurm can differ by nearly this much.
CLOSE_MEAN, CLOSE_TEAM = 0.2, 0.3


def replay_notes(replay: Replay) -> list[str]:
    notes = []
    if changes := str(replay.changes):
        unchanged = [name for name in ("recorded", UNCHANGED) if name in replay.results]
        listed = " and ".join(f"`{name}`" for name in unchanged)
        exception = f" The row{'s' * (len(unchanged) > 1)} {listed} ran without that." if unchanged else ""
        applies = UNCHANGED in replay.results or replay.has_site or replay.changes.nodes
        notes.append(f"What if: {changes}.{exception}" if applies else f"Supposed: {changes}.")
    if replay.error is not None:
        notes.append(_error_note(replay.error))
        if not replay.has_site:
            notes.append("There is no export, so `slurm` has the model's default settings, and not this cluster's.")
        elif replay.unmodelled:
            notes.append(f"Not modelled: {'; '.join(replay.unmodelled)}.")
        else:
            notes.append("No setting in the export that bears on scheduling is left out of the model.")
        if replay.has_partitions:
            notes.append("A job that named several partitions is held to the one that it got: sacct has no other.")
    others = {name: result for name, result in replay.results.items() if name not in ("recorded", "slurm", UNCHANGED)}
    if replay.has_limits and others:
        notes.append(f"The site's limits on accounts, users and QOS do not hold under {', '.join(others)}.")
    if any(each.summary["mechanism"] in ("leases", "rounds") for each in others.values()):
        notes.append("A preempted job is taken to keep its work; --preemption-overhead sets what a resume costs.")
    if replay.unknown_gpus:
        notes.append(
            "This cluster has several GPU types, but here a job takes as long on any of them. Give the speed of "
            f"{', '.join(replay.unknown_gpus)} with --speeds; --typical-speeds adds those of any others."
        )
    elif replay.needs_speeds:
        notes.append(
            "This cluster's GPUs differ in speed, but here a job takes as long on any of them. "
            "Add --typical-speeds, or give your own with --speeds."
        )
    return notes


def _error_note(error: dict[str, Any]) -> str:
    if error["avg_wait"] is None:
        return "No job finished under the Slurm model, so its error is not known."
    model, record, off = duration(error["avg_wait"]), duration(error["recorded_avg_wait"]), error["error"]
    text = f"The Slurm model's error: its mean wait is {model} against a recorded {record}"
    text += "." if off is None else f" ({off:+.0%})."
    team_errors = error["team_errors"]
    if len(team_errors) > 1:
        worst = max(team_errors, key=lambda team: abs(team_errors[team]))
        text += f" The account that it misses most is {worst or '(none)'} ({team_errors[worst]:+.0%})."
    if error["rank_correlation"] is not None:
        text += f" The rank correlation of the jobs' waits is {error['rank_correlation']:.2f}."
    if off is not None and abs(off) > CLOSE_MEAN:
        return f"{text} That is far off, so something that shaped the record is missing here, in every simulated row."
    if any(abs(each) > CLOSE_TEAM for each in team_errors.values()):
        return f"{text} Trust the totals more than the figures of single accounts."
    return f"{text} Trust no smaller difference between rows."


def audit(replay: Replay) -> tuple[Cells, str]:
    """A row for each of the largest accounts under each policy, and a note if there are more."""
    hours = pd.concat([result.teams for result in replay.results.values()]).groupby("team")["gpu_hours"].sum()
    cells = team_cells(replay.results, sorted(hours.nlargest(MOST_ACCOUNTS).index))
    more = f"The {MOST_ACCOUNTS} largest of {len(hours):,} accounts; --json and --out give them all."
    return cells._replace(headings=["account", *cells.headings[1:]]), more if len(hours) > MOST_ACCOUNTS else ""


def write_replay_report(replay: Replay, path: Path) -> None:
    from soroush_sched.reports.page import write_report

    notes = [*(f"{warning}." for warning in replay.false_gains), *replay_notes(replay)]
    write_report(replay.results, path, preface=[note.replace("`", "") for note in notes])
