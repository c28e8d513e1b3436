"""The links and names in the docs, and how printed output is compared. test_doc_commands.py runs the commands."""

import re

import pytest

import soroush_sched as ss
from tests.conftest import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")])
CELL = re.compile(r"\S+(?: \S+)*")
# Such as "policy (s)" or "solve time". Simulated times, such as "mean JCT (s)", are figures like any other.
MACHINE_TIME = re.compile(r"(policy|solve|solver|wall|compute|CPU)( time)? (time|seconds|\([mµ]?s\))")
TIME = re.compile(r"<?[\d.,]+( ?([mµ]?s|min))?")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def cells(text):
    """Each line's cells, exactly as printed, but with the time that this machine took blanked out."""
    lines, time_ends, kept = text.strip("\n").splitlines(), set(), []
    for number, line in enumerate(lines):
        if line.startswith("─"):
            time_ends = {end for end, heading in headings(lines[:number]).items() if MACHINE_TIME.fullmatch(heading)}
        else:
            found = CELL.finditer(line)
            kept.append(["TIME" if cell.end() in time_ends and TIME.fullmatch(cell[0]) else cell[0] for cell in found])
    return kept


def headings(lines_above_rule):
    """By where each ends, since figures and their headings are aligned to the right."""
    by_end = {}
    for line in lines_above_rule[-2:]:
        for cell in CELL.finditer(line):
            by_end[cell.end()] = f"{by_end.get(cell.end(), '')} {cell[0]}".strip()
    return by_end


def test_only_the_machines_time_may_differ():
    table = "        policy  mean\npolicy    (ms)   (s)  fairness\n─────\nfifo      12.5  3.25     0.975\n"
    assert cells(table) == cells(table.replace("12.5", " 9.0"))
    assert cells(table) != cells(table.replace("3.25", "3.26"))
    assert cells(table) != cells(table.replace("0.975", "0.974"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in titles]


def test_the_api_page_lists_the_public_names():
    listed = re.findall(r"^\| `ss\.(\w+)[(`]", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(ss.__all__) and all(getattr(ss, name) for name in listed)
