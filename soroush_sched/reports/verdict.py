"""A few sentences on who did better, and by how much."""

from collections.abc import Mapping
from typing import Any

from soroush_sched.reports.summaries import STARVED, duration
from soroush_sched.simulator.result import Result

SAME_TIME, SAME_FAIRNESS = 0.01, 0.005
Summaries = Mapping[str, Mapping[str, Any]]


def verdict(results: Mapping[str, Result]) -> list[str]:
    summaries = {name: result.summary for name, result in results.items() if result.summary["avg_jct"]}
    if not summaries:
        return ["No job finished."]
    if len(summaries) == 1:
        return [_alone(*next(iter(summaries.items())))]
    sentences = [_completion(summaries), _fairness(summaries), _worst_off(summaries), _preemptions(summaries)]
    if len({summary["jobs_completed"] for summary in summaries.values()}) > 1:
        sentences.append("They did not all finish the same number of jobs, and these figures cover only finished ones.")
    return list(filter(None, sentences))


def _alone(name: str, summary: Mapping[str, Any]) -> str:
    text = f"Under {name} a job took {duration(summary['avg_jct'])} on average"
    if summary.get("avg_wait") is not None:
        text += f", of which it waited {duration(summary['avg_wait'])}"
    if summary.get("worst_received") is not None:
        text += (
            f". The worst-off job received {_percent(summary['worst_received'])} of the work that it was entitled to"
        )
    return f"{text}."


def _ranked(summaries: Summaries, figure: str) -> list[tuple[float, str]]:
    """From the least up, or nothing unless two or more have the figure."""
    known = [(summary[figure], name) for name, summary in summaries.items() if summary.get(figure) is not None]
    return sorted(known) if len(known) > 1 else []


def _completion(summaries: Summaries) -> str:
    ranked = _ranked(summaries, "avg_jct")
    least = ranked[0][0]
    best = [name for time, name in ranked if least > time * (1 - SAME_TIME)]
    if not (others := ranked[len(best) :]):
        return f"Jobs finished in about the same time under all of them: {duration(least)} on average."
    rivals = dict.fromkeys([others[0], others[-1]])
    margins = " and ".join(f"{1 - least / time:.1%} less than under {name}" for time, name in rivals)
    winners = best[0] if len(best) == 1 else f"{', '.join(best[:-1])} and {best[-1]} about equally"
    return f"Jobs finished soonest under {winners}, in {duration(least)} on average. That is {margins}."


def _fairness(summaries: Summaries) -> str:
    if not (ranked := _ranked(summaries, "received_fairness")):
        return ""
    (least, worst), (most, best) = ranked[0], ranked[-1]
    if most - least < SAME_FAIRNESS:
        return f"What jobs received was about equally fair under all of them: {most:.3f}, where 1 is exactly fair."
    return (
        f"What jobs received was fairest under {best}, at {most:.3f} where 1 is exactly fair, "
        f"and least fair under {worst}, at {least:.3f}."
    )


def _worst_off(summaries: Summaries) -> str:
    ranked = _ranked(summaries, "worst_received")
    if not ranked or ranked[-1][0] - ranked[0][0] < SAME_FAIRNESS:
        return ""
    (least, worst), (most, best) = ranked[0], ranked[-1]
    return (
        f"The worst-off job received {_percent(most)} of its entitlement under {best}, "
        f"and {_percent(least)} under {worst}."
    )


def _percent(part: float) -> str:
    return f"{part:.2%}" if part < STARVED else f"{part:.0%}"


def _preemptions(summaries: Summaries) -> str:
    ranked = _ranked(summaries, "preemptions_per_job")
    if not ranked or f"{ranked[0][0]:.1f}" == f"{ranked[-1][0]:.1f}":
        return ""
    (least, calmest), (most, busiest) = ranked[0], ranked[-1]
    return f"A job was preempted {least:,.1f} times on average under {calmest}, and {most:,.1f} under {busiest}."
