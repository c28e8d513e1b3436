"""A fixed colour, line and marker for each policy. The colours are Okabe and Ito's and Paul Tol's."""

import zlib
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from soroush_sched.policies.registry import BUILT_IN
from soroush_sched.simulator.result import Result

_DASHED, _DOTTED, _DASH_DOT, _LONG, _DASH_DOTS = (0, (4, 2)), (0, (1, 1.5)), "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1))
# By the start of a name, and the first that fits.
_FAMILIES = {
    "soroush_aw": ("#E69F00", _DASHED, "^"),
    "soroush_gb": ("#009E73", _DASH_DOT, "D"),
    "soroush_eb": ("#CC79A7", _LONG, "s"),
    "soroush_exact": ("#0072B2", "-", "o"),
    "max_min_fairness_water_filling": ("#56B4E9", _DASHED, "h"),
    "max_min_fairness_perf": ("#D55E00", _DASH_DOTS, "v"),
    "max_min_fairness": ("#333333", "-", "X"),
    "fifo": ("#882255", "-", "<"),
    "finish_time_fairness": ("#332288", _DASHED, ">"),
    "min_total_duration": ("#999933", _DASH_DOT, "p"),
    "max_sum_throughput_normalized": ("#CC6677", "-", "d"),
    "max_sum_throughput": ("#44AA99", _LONG, "d"),
    "allox": ("#117733", "-", "*"),
    "gandiva": ("#AA4499", _DASH_DOT, "P"),
    "srtf": ("#117733", _DASH_DOT, "<"),
    "las": ("#999933", _DASHED, ">"),
    "tiresias": ("#AA4499", _LONG, "h"),
    "isolated": ("#888888", _DASHED, "8"),
}
# A policy keeps its colour under every mechanism.
_MECHANISMS: dict[str, dict[str, Any]] = {
    "rounds": {},
    "leases": {"linestyle": _DASHED, "marker": "P", "fillstyle": "full"},
    "batch": {"linestyle": _DOTTED, "marker": "s", "markerfacecolor": "white", "fillstyle": "full"},
}
# Other policies keep off the colours of those that they are most often compared with.
_OTHER_COLOURS = ("#882255", "#332288", "#999933", "#44AA99", "#117733", "#AA4499", "#56B4E9", "#888888")
_LINES = ("-", _DASHED, _DOTTED, _DASH_DOT, _LONG, _DASH_DOTS)
_MARKERS = ("P", "*", "p", "d", "<", ">", "h")


def style(policy: str) -> dict[str, Any]:
    """Keyword arguments for `Axes.plot` that depend on nothing but the policy's name."""
    planner, _, mechanism = policy.rpartition("@")
    if planner.partition("(")[0] in BUILT_IN and mechanism in _MECHANISMS:
        return style(planner) | _MECHANISMS[mechanism]
    if policy not in BUILT_IN:
        choices = list(product(_OTHER_COLOURS, _LINES, _MARKERS))
        colour, line, marker = choices[zlib.crc32(policy.encode(errors="replace")) % len(choices)]
        return {"color": colour, "linestyle": line, "marker": marker}
    family = next((start for start in _FAMILIES if policy.startswith(start)), "isolated")
    colour, line, marker = _FAMILIES[family]
    variant = policy.removeprefix(family)
    if variant == "_paper":
        return {"color": colour, "linestyle": "-", "marker": marker, "markerfacecolor": "white"}
    if "packed" in variant:
        return {"color": colour, "linestyle": _DOTTED, "marker": marker, "markerfacecolor": "white"}
    if variant.endswith(("_perf", "_SLOs")):
        line = _LONG if variant.endswith("_perf") else _DASH_DOTS
        return {"color": colour, "linestyle": line, "marker": marker, "fillstyle": "left"}
    return {"color": colour, "linestyle": line, "marker": marker}


def marks_only(own: Mapping[str, Any], **changes: Any) -> dict[str, Any]:
    return {**own, "linestyle": "none", **changes}


def styles_together(policies: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each policy's style, except that one with options gives way if its colour is taken and another is free."""
    styles = {policy: style(policy) for policy in policies}
    taken = {own["color"] for policy, own in styles.items() if "(" not in policy}
    colours: dict[str, str] = {}
    for policy in sorted(each for each in styles if "(" in each):
        planner, wanted = policy.rpartition(")")[0], styles[policy]["color"]
        if planner not in colours:
            colours[planner] = next((each for each in (wanted, *_OTHER_COLOURS) if each not in taken), wanted)
            taken.add(colours[planner])
        styles[policy]["color"] = colours[planner]
    return styles


def styles_of(results: Mapping[str, Result]) -> dict[str, dict[str, Any]]:
    """Further results of one policy keep its colour, and take other lines and markers."""
    styles, policies = {}, [result.summary["policy"] for result in results.values()]
    by_policy = styles_together(policies)
    for position, (name, policy) in enumerate(zip(results, policies, strict=True)):
        styles[name] = own = dict(by_policy[policy])
        if repeats := policies[:position].count(policy):
            own["linestyle"] = _LINES[(_LINES.index(own["linestyle"]) + repeats) % len(_LINES)]
            own["marker"] = [marker for marker in _MARKERS if marker != own["marker"]][repeats % (len(_MARKERS) - 1)]
    return styles
